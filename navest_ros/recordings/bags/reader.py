"""The tables and mountings that a bag holds."""

import importlib.util
import math
from array import array
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.storage import BagFile, Decoder
from navest_ros.recordings.bags.topics import choose_topics, listing, short_type, unused_inputs
from navest_ros.recordings.messages import driver_fault, rows_from_message, stamp_s
from navest_ros.recordings.ordering import in_time_order
from navest_ros.recordings.recording import Recording
from navest_ros.recordings.transforms import TransformTree, failed_lookups, with_mountings
from navest_ros.settings import Settings
from navest_ros.tables import TABLES, Row, Table

_LARGEST_CLOCK_GAP_S = 2.0  # more than any receiver takes to send a fix


class _Collector:
    """Gathers the messages of one topic into one table."""

    def __init__(self, table_name: str, topic: Topic, settings: Settings) -> None:
        self.table_name, self.topic, self._settings = table_name, topic, settings
        self.frame = ''
        self.delays_s = array('d')  # receipt minus stamp
        self._faults: Counter[str] = Counter()
        self._columns: dict[str, Any] = {}
        self._text = TABLES[table_name].text

    def add(self, message: Any, received_s: float) -> None:
        if message is None:
            self._faults['they are damaged, and left out.'] += 1
            return
        self.frame = self.frame or message.header.frame_id
        self.delays_s.append(received_s - (stamp_s(message) or received_s))
        if fault := driver_fault(message):
            self._faults[fault] += 1
        try:
            for row in rows_from_message(self.table_name, message, self._settings, received_s):
                self._append(row)
        except NavestError as error:
            self._faults[str(error)] += 1

    def _append(self, row: Row) -> None:
        if row.keys() != self._columns.keys():  # the fields of a PointCloud2 may change
            count = len(self._columns.get('t', ()))
            for name in row:
                if name not in self._columns:
                    blank = [''] if name in self._text else array('d', [math.nan])
                    self._columns[name] = blank * count
            row = {name: '' if name in self._text else math.nan for name in self._columns} | row
        for name, value in row.items():
            self._columns[name].append(value)

    def table(self, notes: list[str]) -> Table:
        remarks = [f'in {count} messages, {fault}' for fault, count in self._faults.most_common(5)]
        table = {name: np.array(values) for name, values in self._columns.items()}
        if table:
            table = in_time_order(table, remarks)
        notes += [f'{self.topic.name}: {remark}' for remark in remarks]
        return table


def read_bags(paths: list[Path], recording: Recording) -> None:
    """Add what the files of one bag hold to `recording`."""
    if importlib.util.find_spec('rosbags') is None:
        raise NavestError(f'reading {recording.path} needs rosbags: pip install rosbags.')
    tree = TransformTree()
    with ExitStack() as stack:
        files = [BagFile(path, stack) for path in paths]
        counts = sum((file.counts for file in files), Counter[Topic]())
        if not counts and all(file.damaged for file in files):
            raise NavestError(f'{paths[0]} is no ROS bag, or too damaged to read. Check the file.')
        chosen = choose_topics(counts, recording.settings, recording.notes)
        if not (chosen or recording.tables):
            raise NavestError(
                f'{recording.path} has no topic to navigate by. Record Imu and NavSatFix, or '
                f'name one of these in a topics setting: {listing(list(counts))}.'
            )
        collectors = {name: _Collector(name, chosen[name], recording.settings) for name in chosen}
        for file in files:
            _collect(file, list(collectors.values()), tree)

    recording.notes += [
        f'{file.path.name} is cut short or damaged, and was read as far as it is whole.'
        for file in files
        if file.damaged
    ]
    if unused := unused_inputs(counts, chosen):
        recording.notes.append(f'Not used unless a topics setting names them: {listing(unused)}.')
    for name, collector in collectors.items():
        if name not in recording.tables:
            recording.frames[name] = collector.frame
        recording.add(name, collector.table(recording.notes), collector.topic.name)
    base_frame = recording.settings.input.base_frame
    recording.notes += failed_lookups(recording.settings, tree, base_frame, recording.frames)
    recording.settings = with_mountings(recording.settings, tree, base_frame, recording.frames)
    recording.notes += _doubts(collectors, recording.settings)


def _collect(file: BagFile, collectors: list[_Collector], tree: TransformTree) -> None:
    decoder = Decoder(file.is_ros1)
    takers = {
        c.topic: [other for other in collectors if other.topic == c.topic] for c in collectors
    }
    static = {
        topic
        for topic in file.counts
        if topic.type == 'tf2_msgs/msg/TFMessage' and topic.name.endswith('tf_static')
    }
    for topic, received_ns, data in file.entries(takers.keys() | static):
        message = decoder.message(topic, data)
        for collector in takers.get(topic, ()):
            collector.add(message, received_ns / 1e9)
        if topic in static and message is not None:
            for transform in message.transforms:
                tree.add(transform)


def _doubts(collectors: dict[str, _Collector], settings: Settings) -> list[str]:
    doubts = []
    delays_s = {name: np.median(c.delays_s) for name, c in collectors.items() if c.delays_s}
    if 'imu' in delays_s and 'fix' in delays_s:
        offset_s = delays_s['fix'] - delays_s['imu']
        if abs(offset_s - settings.gnss.time_offset) > _LARGEST_CLOCK_GAP_S:
            doubts.append(
                f'IMU and fixes that arrived together are stamped {abs(offset_s):.2f} s apart. '
                f'If their clocks differ, set gnss.time_offset={offset_s:.2f}.'
            )
    heading = collectors.get('heading')
    as_yaw = settings.input.heading_convention == 'yaw'
    if heading and as_yaw and short_type(heading.topic) == 'QuaternionStamped':
        doubts.append(
            f'{heading.topic.name} is read as yaw from east. If it comes from '
            'nmea_navsat_driver, set input.heading_convention=bearing.'
        )
    return doubts
