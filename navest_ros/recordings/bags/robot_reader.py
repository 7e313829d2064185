"""One robot's topics of a bag, as its tables and mountings."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from navest_ros.recordings.bags.collectors import Collector, ImuCollector
from navest_ros.recordings.bags.frames import Frames
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.topics import path_of, short_type
from navest_ros.recordings.bags.ublox import RawCollector
from navest_ros.recordings.gnss.drivers import OBSERVATION_TYPES
from navest_ros.recordings.range_site import tags_from_tree
from navest_ros.recordings.recording import Recording
from navest_ros.recordings.transforms import TransformTree, failed_lookups, with_mountings
from navest_ros.settings import Settings

_LARGEST_CLOCK_GAP_S = 2.0  # more than any receiver takes to send a fix


class RobotReader:
    """Feed its `collectors`, then add the tables, then the mountings. Ranges are read apart."""

    def __init__(
        self, recording: Recording, chosen: Mapping[str, Topic], topics: Collection[Topic]
    ) -> None:
        self.recording = recording
        self._by_table = {
            name: _collector(name, topic, recording.settings)
            for name, topic in chosen.items()
            if name != 'ranges'
        }
        own = list(self._by_table.values())
        self.collectors = own + [other for c in own for other in c.companions(topics)]

    def add_tables(self) -> None:
        recording = self.recording
        for name, collector in self._by_table.items():
            if name not in recording.tables:
                recording.frames[name] = collector.frame
            recording.add(name, collector.table(recording.notes), collector.topic.name)
        if antenna := recording.frames.get('satellites'):
            recording.frames.setdefault('fix', antenna)
        recording.notes += _doubts(self._by_table, recording.settings)

    def add_mountings(self, frames: Frames, others: list[str], tags: Iterable[str] = ()) -> None:
        """From the TF outside the namespaces `others`. `tags` are its own, beside its sources."""
        recording, settings = self.recording, self.recording.settings
        sources = np.unique(recording.tables.get('ranges', {}).get('source', ())).tolist()
        tags = [] if 'tags' in recording.tables else sorted({*sources, *tags} - {''})
        for source in '/tf_static', '/tf':
            tree = frames.tree(others, with_tf=source == '/tf')
            base_frame = self._base_frame(tree, tags)
            failed = failed_lookups(settings, tree, base_frame, recording.frames)
            placed = tags_from_tree(tree, base_frame, tags)
            if not failed and len(placed.get('id', ())) == len(tags):
                break
        if placed:
            recording.add('tags', placed, source)
        recording.notes += failed
        recording.settings = with_mountings(settings, tree, base_frame, recording.frames)

    def _base_frame(self, tree: TransformTree, tags: list[str]) -> str:
        """With the prefix that the robot's own frames or topics have, if the tree knows it so."""
        plain = self.recording.settings.input.base_frame
        topics = [path_of(collector.topic.name) for collector in self.collectors]
        for name in [*self.recording.frames.values(), *tags, *topics]:
            steps = name.strip('/').split('/')
            for count in range(1, len(steps)):
                if (prefixed := '/'.join([*steps[:count], plain])) in tree:
                    return prefixed
        return plain


def _collector(table_name: str, topic: Topic, settings: Settings) -> Collector:
    if topic.type in OBSERVATION_TYPES:
        return RawCollector(topic, settings)
    return (ImuCollector if table_name == 'imu' else Collector)(table_name, topic, settings)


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
