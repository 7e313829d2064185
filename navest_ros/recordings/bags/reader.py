"""The tables and mountings that a bag holds."""

import importlib.util
import re
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.recordings.bags.collectors import Collector, ImuCollector
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.storage import BagFile, Decoder
from navest_ros.recordings.bags.topics import choose_topics, listing, short_type, unused_inputs
from navest_ros.recordings.bags.ublox import RawCollector
from navest_ros.recordings.gnss.drivers import OBSERVATION_TYPES
from navest_ros.recordings.range_site import tags_from_tree
from navest_ros.recordings.recording import Recording
from navest_ros.recordings.transforms import TransformTree, failed_lookups, with_mountings
from navest_ros.settings import Settings

_LARGEST_CLOCK_GAP_S = 2.0  # more than any receiver takes to send a fix
# The parts of a split bag are NAME_0, NAME_1 and so on; ROS 1 puts each part's date between.
_PART_NAME = re.compile(r'(.*?)(?:_?\d{4}(?:-\d\d){5}(?=_\d))?(?:_(\d+))?(?:\.[a-z]\w*)*', re.S)


def read_bags(paths: list[Path], recording: Recording) -> None:
    """Add what the files of one bag hold to `recording`."""
    if importlib.util.find_spec('rosbags') is None:
        raise NavestError(f'reading {recording.path} needs rosbags: pip install rosbags.')
    tree = TransformTree()
    with ExitStack() as stack:
        files = [BagFile(path, stack) for path in _parts_in_order(paths, recording)]
        counts = sum((file.counts for file in files), Counter[Topic]())
        if not counts and all(file.damaged for file in files):
            raise NavestError(f'{paths[0]} is no ROS bag, or too damaged to read. Check the file.')
        chosen = choose_topics(counts, recording.settings, recording.notes)
        if not (chosen or recording.tables):
            raise NavestError(
                f'{recording.path} has no topic to navigate by. Record Imu and NavSatFix, or '
                f'name one of these in a topics setting: {listing(list(counts))}.'
            )
        collectors = {n: _collector(n, topic, recording.settings) for n, topic in chosen.items()}
        companions = [other for c in collectors.values() for other in c.companions(counts)]
        for file in files:
            _collect(file, [*collectors.values(), *companions], tree)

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
    if antenna := recording.frames.get('satellites'):
        recording.frames.setdefault('fix', antenna)
    base_frame = recording.settings.input.base_frame
    sources = np.unique(recording.tables.get('ranges', {}).get('source', ())).tolist()
    if 'tags' not in recording.tables and (tags := tags_from_tree(tree, base_frame, sources)):
        recording.add('tags', tags, '/tf_static')
    recording.notes += failed_lookups(recording.settings, tree, base_frame, recording.frames)
    recording.settings = with_mountings(recording.settings, tree, base_frame, recording.frames)
    recording.notes += _doubts(collectors, recording.settings)


def _collector(table_name: str, topic: Topic, settings: Settings) -> Collector:
    if topic.type in OBSERVATION_TYPES:
        return RawCollector(topic, settings)
    return (ImuCollector if table_name == 'imu' else Collector)(table_name, topic, settings)


def _parts_in_order(paths: list[Path], recording: Recording) -> list[Path]:
    parts = {path: found for path in paths if (found := _PART_NAME.fullmatch(path.name))}
    if len({found[1] for found in parts.values()}) > 1:
        raise NavestError(
            f'{recording.path} holds several bags ({paths[0].name} to {paths[-1].name}): give '
            'one or, if they are one recording, name them NAME_0, NAME_1 and so on.'
        )
    if len(paths) > 1:
        recording.notes.append(f'{len(paths)} files are read as the parts of one bag.')
    return sorted(paths, key=lambda path: int(parts[path][2] or 0))


def _collect(file: BagFile, collectors: list[Collector], tree: TransformTree) -> None:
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
        for collector in takers.get(topic, ()):
            collector.add(data, received_ns / 1e9, decoder)
        if topic in static and (message := decoder.message(topic, data)):
            for transform in message.transforms:
                tree.add(transform)


def _doubts(collectors: dict[str, Collector], settings: Settings) -> list[str]:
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
