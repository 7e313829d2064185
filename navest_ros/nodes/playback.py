"""Publish the tables of a recording at the pace of their stamps, with /clock."""

import heapq
import math
import time
from collections.abc import Iterator, Mapping

import numpy as np
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from navest_ros.errors import NavestError
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.rotations import matrix_from_rpy, quat_from_matrix
from navest_ros.navigation.results import Finding
from navest_ros.nodes import tf
from navest_ros.nodes.base import BaseNode
from navest_ros.nodes.messages import CHANNELS, message_from_row, to_stamp
from navest_ros.settings import Settings
from navest_ros.tables import Row, Table, by_time, length, rows

_TICK_S = 0.005
_BURST = 100  # messages a tick; beyond that, playback slows down rather than flood its readers
_CHUNK_ROWS = 2000
_MATCHING_S = 1.5  # from the first subscriber until the others have surely been found too
_LATEST_STAMP = 2**31


class PlaybackNode(BaseNode):
    """Call `load` once."""

    def load(self, tables: Mapping[str, Table], settings: Settings) -> None:
        """`settings` are those that came with the tables: they hold origin and mountings."""
        self._tables = _playable(tables, settings)
        for name in self._tables.keys() & {'anchors', 'tags'}:
            message = message_from_row(name, {**self._tables.pop(name), 't': 0.0}, self.settings)
            self.publisher(CHANNELS[name].topic, PointCloud2, latched=True).publish(message)
        self._first_t = min(table['t'][0] for table in self._tables.values())
        self._last_t = max(table['t'][-1] for table in self._tables.values())
        if self._first_t < 0 or self._last_t >= _LATEST_STAMP:
            raise NavestError(
                f'stamps run from {self._first_t:.0f} to {self._last_t:.0f} s, and ROS takes 0 to '
                f'{_LATEST_STAMP}. Shift t, or set input.time_unit.'
            )
        self._topics = {
            name: self.publisher(CHANNELS[name].topic, CHANNELS[name].message_type)
            for name in self._tables
        }
        self._clock_topic = self.publisher('/clock', Clock)
        self._send_mountings(settings)
        self._start_s = math.inf if self.settings.playback.wait else time.monotonic()
        self._ticked_s = time.monotonic()
        self.hold_at_t = math.inf  # a reader that must miss nothing moves this ahead of itself
        self.finished = False
        self._rewind()
        self._timer = self.every(_TICK_S, self._play)

    @property
    def progress(self) -> float:
        return 1.0 if self.finished else (self._t - self._first_t) / (self.duration_s or 1.0)

    @property
    def duration_s(self) -> float:
        return self._last_t - self._first_t

    def diagnose(self) -> tuple[str, list[Finding], dict[str, str]]:
        if self._start_s == math.inf:
            topics = ', '.join(p.topic_name for n, p in self._topics.items() if n != 'truth')
            state = f'Waiting for a subscriber of one of {topics}; playback.wait=false skips this.'
        else:
            state = 'Finished.' if self.finished else f'Playing {self.duration_s:.0f} s of data.'
        return state, [], {'progress': f'{self.progress:.3f}'}

    def _rewind(self) -> None:
        streams = [_entries(name, table) for name, table in self._tables.items()]
        self._entries = heapq.merge(*streams, key=lambda entry: entry[1]['t'])
        self._next = next(self._entries, None)
        self._t = self._first_t

    def _play(self) -> None:
        now_s = time.monotonic()
        elapsed_s, self._ticked_s = now_s - self._ticked_s, now_s
        if now_s >= self._start_s:
            until_t = min(self._t + elapsed_s * self.settings.playback.rate, self.hold_at_t)
            self._play_until(max(until_t, self._t))
            return
        self._clock_topic.publish(Clock(clock=to_stamp(self._t)))
        if any(p.get_subscription_count() for n, p in self._topics.items() if n != 'truth'):
            self._start_s = min(self._start_s, now_s + _MATCHING_S)

    def _play_until(self, t: float) -> None:
        due: list[tuple[str, Row]] = []
        while self._next and self._next[1]['t'] <= t and len(due) < _BURST:
            due.append(self._next)
            self._next = next(self._entries, None)
        self._t = due[-1][1]['t'] if len(due) == _BURST else min(t, self._last_t)
        self._clock_topic.publish(Clock(clock=to_stamp(self._t)))
        for name, row in due:
            if name != 'truth' or self._topics[name].get_subscription_count():
                self._topics[name].publish(message_from_row(name, row, self.settings))
        if self._next is None and self.settings.playback.loop:
            self._rewind()
        elif self._next is None:
            self.finished = True
            self._timer.cancel()

    def _send_mountings(self, settings: Settings) -> None:
        mountings = {
            'imu': (settings.imu.position, settings.imu.rotation_deg),
            'fix': (settings.gnss.lever_arm, None),
            'satellites': (None if 'fix' in self._tables else settings.gnss.lever_arm, None),
            'mag': (None, settings.mag.rotation_deg),
        }
        transforms = [
            tf.transform(
                to_stamp(self._first_t),
                settings.input.base_frame,
                CHANNELS[name].frame(settings),
                position_m or (0, 0, 0),
                quat_from_matrix(matrix_from_rpy(np.radians(rotation_deg or (0, 0, 0)))),
            )
            for name, (position_m, rotation_deg) in mountings.items()
            if name in self._tables and (position_m or rotation_deg)
        ]
        tf.Broadcaster(self, static=True).send(transforms)


def _playable(tables: Mapping[str, Table], settings: Settings) -> dict[str, Table]:
    """In the order of CHANNELS, which decides between equal stamps."""
    tables = dict(tables)
    if 've' in tables.get('fix', {}) and 'velocity' not in tables:
        given = np.isfinite(tables['fix']['ve'])
        tables['velocity'] = {name: column[given] for name, column in tables['fix'].items()}
    truth = tables.pop('truth', {})
    if 'x' not in truth and 'lat' in truth and settings.origin:
        geodetic = truth['lat'], truth['lon'], truth.get('alt', settings.origin[2])
        position_m = MapFrame(*settings.origin).from_geodetic(*geodetic)
        truth = truth | dict(zip('xyz', position_m.T, strict=True))
    if 'x' in truth:
        tables['truth'] = truth
    playable = {name: tables[name] for name in CHANNELS if length(tables.get(name, {}))}
    if not playable.keys() - {'truth', 'anchors', 'tags'}:
        names = ', '.join(name for name in CHANNELS if name != 'truth')
        raise NavestError(f'the recording has nothing to publish: it needs one of {names}.')
    return playable


def _entries(name: str, table: Table) -> Iterator[tuple[str, Row]]:
    if CHANNELS[name].message_type is PointCloud2:
        yield from ((name, epoch) for epoch in by_time(table))
        return
    for start in range(0, length(table), _CHUNK_ROWS):
        chunk = {key: column[start : start + _CHUNK_ROWS] for key, column in table.items()}
        yield from ((name, row) for row in rows(chunk))
