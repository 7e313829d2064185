"""The uwb_ranging node: any driver's ranges or timestamps in, the ranges table out."""

import importlib
import math
import re
import time
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2, Range

from navest_ros.navigation.aids.ranges.screening import Screen
from navest_ros.navigation.aids.ranges.site import Site
from navest_ros.navigation.results import Finding
from navest_ros.nodes.base import BaseNode
from navest_ros.nodes.inputs import type_name
from navest_ros.nodes.messages import CHANNELS, message_from_row
from navest_ros.nodes.range_markers import RangeMarkers
from navest_ros.radio.range_drivers import DRIVER_COLUMNS, FieldMap, read_range_message
from navest_ros.radio.two_way import TwoWay
from navest_ros.recordings.messages import stamp_s
from navest_ros.recordings.point_table import table_from_cloud
from navest_ros.recordings.range_site import read_site
from navest_ros.recordings.transforms import plain_frame
from navest_ros.samples import SAMPLES_OF_ROW
from navest_ros.settings import Settings
from navest_ros.tables import TABLES, Row, rows

_QOS = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)
_METRES = {'m': 1.0, 'cm': 0.01, 'mm': 0.001}
_RADIANS = {'rad': 1.0, 'deg': math.pi / 180}
_SILENCE_S = 3.0


class UwbRangingNode(BaseNode):
    def __init__(self, settings: Settings) -> None:
        super().__init__('uwb_ranging', settings)
        uwb = self.settings.uwb
        self._fields = FieldMap(uwb.fields) if uwb.fields else None
        self._two_way = TwoWay(uwb.tick, uwb.counter_bits)
        self._publisher = self.publisher(CHANNELS['ranges'].topic, PointCloud2)
        self._site = Site()
        for name, table in read_site(self.settings).items():
            for row in rows(table):
                self._site.add(name, row)
            message = message_from_row(name, {**table, 't': 0.0}, self.settings)
            self.publisher(CHANNELS[name].topic, PointCloud2, latched=True).publish(message)
        self._screen = Screen(self._site, self.settings.ranging.robots, relay=True)
        self._markers = RangeMarkers(self, self._site)
        self._counts: Counter[str] = Counter()
        self._topics: dict[str, str] = {}  # each matching topic, with what is wrong with it
        self._heard_s = -math.inf
        prefix = '' if uwb.topics.startswith('/') else self.get_namespace().rstrip('/') + '/'
        self._pattern = re.compile(f'{re.escape(prefix)}(?:{uwb.topics})')
        self.every(0.2, self._find_topics)

    def _find_topics(self) -> None:
        own = {publisher.topic_name for publisher in self.publishers}
        for topic, types in self.get_topic_names_and_types():
            match = self._pattern.fullmatch(topic)
            if match and topic not in own and topic not in self._topics:
                ids = {key: match.groupdict().get(key) for key in ('source', 'target')}
                self._topics[topic] = self._listen(
                    topic, types[0], {k: v for k, v in ids.items() if v}
                )

    def _listen(self, topic: str, kind: str, ids: Row) -> str:
        """Returns why not, if it cannot."""
        raw = kind == type_name(Range) and not self._fields
        if not (raw or self._fields or kind == type_name(PointCloud2)):
            return f'{topic} has the type {kind}. Set uwb.fields to read it.'
        package, _, name = kind.rpartition('/')
        try:
            message_type = getattr(importlib.import_module(package.replace('/', '.')), name)
        except (ImportError, AttributeError):
            return f'The type {kind} of {topic} is not installed here. Source its workspace.'
        receive = self.guarded(topic, partial(self._receive, ids))
        self.create_subscription(message_type, topic, receive, _QOS, raw=raw)
        return ''

    def _receive(self, ids: Row, message: Any) -> None:
        self._heard_s = time.monotonic()
        if isinstance(message, bytes):
            t, frame, row = read_range_message(message)
            found = [row]
        else:
            stamped = hasattr(message, 'header')
            t, frame = (stamp_s(message), message.header.frame_id) if stamped else (0.0, '')
            if self._fields and not isinstance(message, PointCloud2):
                found = self._fields.rows(message)
            else:
                found = list(rows(table_from_cloud(message, DRIVER_COLUMNS)))
        t = t or self.now_s()
        ranges = (self._as_range(t, plain_frame(frame), ids | row) for row in found)
        if kept := [row for row in ranges if row and self._admit(row)]:
            table = {name: np.array([row[name] for row in kept]) for name in kept[0]}
            self._publisher.publish(message_from_row('ranges', table | {'t': t}, self.settings))

    def _as_range(self, t: float, frame: str, row: Row) -> Row | None:
        """The frame names the target if nothing else does, and otherwise the tag."""
        uwb, tag = self.settings.uwb, self.settings.uwb.tag
        named = {'source': tag or frame} if 'target' in row else {'source': tag, 'target': frame}
        row = {'t': t, **named, **row}
        if 'poll_tx' in row:
            range_m = self._two_way.range_m((row['source'], row['target']), t, row)
            if range_m is None:
                self._counts['exchanges with the drift unknown'] += 1
                return None
        else:
            range_m = row.get('range', math.nan) * _METRES[uwb.range_unit]
        # Zero is a driver's "no range", and must not pass for one once a delay is taken off.
        row['range'] = range_m - uwb.antenna_delay * (range_m > 0 and not row.get('reference'))
        for name in row.keys() & {'sd', 'bearing', 'sd_bearing'}:
            row[name] *= _METRES[uwb.range_unit] if name == 'sd' else _RADIANS[uwb.bearing_unit]
        columns = TABLES['ranges']
        return {name: row[name] for name in columns.required + columns.optional if name in row}

    def _admit(self, row: Row) -> bool:
        sample: Any = SAMPLES_OF_ROW['ranges'](row)[0]
        admitted = self._screen.admit(sample)
        self._counts['ranges' if admitted else 'ranges left out'] += 1
        if admitted:
            self._markers.see(sample)
        return admitted

    def diagnose(self) -> tuple[str, list[Finding], dict[str, str]]:
        findings = self._screen.findings()
        read = [topic for topic, fault in self._topics.items() if not fault]
        level = 'info' if read else 'error'
        findings += [Finding(level, 'topics', fault) for fault in self._topics.values() if fault]
        if not self._topics:
            text = (
                f'Waiting for a topic that matches {self.settings.uwb.topics}. Start the driver, '
                'or set uwb.topics.'
            )
            findings.append(Finding('warning', 'topics', text))
        elif read and time.monotonic() - self._heard_s > _SILENCE_S:
            text = f'Nothing comes on {", ".join(read[:8])}. Check the driver and the radios.'
            findings.append(Finding('warning', 'topics', text))
        state = 'Passing on ranges.' if self._counts['ranges'] else 'No ranges yet.'
        values = {name: str(count) for name, count in self._counts.items()}
        return state, findings, values | {'topics': ' '.join(read)}
