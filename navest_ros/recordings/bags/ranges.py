"""The ranges of a bag: the tables on radio/ranges, or else what a driver published."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from posixpath import commonpath

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.radio.range_drivers import DRIVER_COLUMNS, read_range_message
from navest_ros.recordings.bags.bag import Bag
from navest_ros.recordings.bags.collectors import Collector
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.storage import Decoder, unpacked
from navest_ros.recordings.bags.topics import LEFT_OUT, listing, path_of
from navest_ros.recordings.messages import stamp_s
from navest_ros.recordings.point_table import table_from_cloud
from navest_ros.recordings.range_rows import RangeRows
from navest_ros.recordings.transforms import plain_frame
from navest_ros.settings import Settings
from navest_ros.tables import Row, Table, joined, length, rows, selected

_RANGE, _CLOUD = 'sensor_msgs/msg/Range', 'sensor_msgs/msg/PointCloud2'


@dataclass
class Ranges:
    """Those of one namespace."""

    table: Table
    topics: list[Topic]
    notes: list[str] = field(default_factory=list)

    @property
    def source(self) -> str:
        names = [topic.name for topic in self.topics]
        return names[0] if len(names) == 1 else f'{commonpath(map(path_of, names)).rstrip("/")}/*'


class DriverCollector(Collector):
    """`ids` are the source and target that the topic's name gives."""

    def __init__(self, topic: Topic, settings: Settings, ids: Row, convert: RangeRows) -> None:
        super().__init__('ranges', topic, settings)
        self._ids, self._convert = ids, convert

    def add(self, data: bytes, received_s: float, decoder: Decoder) -> None:
        try:
            t, frame, found = self._read(data, decoder)
        except NavestError as error:
            self._faults[str(error)] += 1
            return
        for given in found:
            row = self._convert.row(t or received_s, plain_frame(frame), self._ids | given)
            if row and row['target']:
                self._append(row)
            elif row:
                self._faults[
                    'nothing names the target. Set uwb.topics to a pattern with groups, such as '
                    r"'uwb/(?P<source>\w+)/(?P<target>\w+)'."
                ] += 1

    def _read(self, data: bytes, decoder: Decoder) -> tuple[float, str, list[Row]]:
        if self.topic.type == _RANGE and not decoder.is_ros1:
            t, frame, row = read_range_message(unpacked(data))
            return t, frame, [row]
        if (message := decoder.message(self.topic, data)) is None:
            raise NavestError('the bytes are damaged, and left out.')
        if self.topic.type == _CLOUD:
            found = list(rows(table_from_cloud(message, DRIVER_COLUMNS)))
        else:
            least_m, most_m = message.min_range, message.max_range
            valid = most_m <= least_m or least_m <= message.range <= most_m
            found = [{'range': message.range if valid else np.nan}]
        return stamp_s(message), message.header.frame_id, found


def read_ranges(bag: Bag, settings: Settings, notes: list[str]) -> dict[str, Ranges]:
    """By namespace, as '' or '/robot'."""
    if settings.topics.ranges.lower() == LEFT_OUT:
        return {}
    collectors = _tables(bag, settings)
    if not settings.topics.ranges:
        collectors = _drivers(bag, settings, notes) | collectors
    elif not collectors:
        clouds = [topic for topic in bag.counts if topic.type == _CLOUD]
        raise NavestError(
            f'the bag has no PointCloud2 messages on {settings.topics.ranges!r}. Set topics.ranges '
            f"to one that has ({listing(clouds)}), or uwb.topics to a driver's Range topics."
        )
    bag.feed(collector for group in collectors.values() for collector in group)
    found = {}
    for namespace, group in sorted(collectors.items()):
        remarks: list[str] = []
        table = joined(collector.table(remarks) for collector in group)
        remarks = remarks[:3] + [f'{len(remarks) - 3} more remarks on ranges.'] * (len(remarks) > 3)
        if length(table):
            table = selected(table, np.argsort(table['t'], kind='stable'))
            found[namespace] = Ranges(table, [collector.topic for collector in group], remarks)
        else:
            notes += remarks[:1]
    return found


def _tables(bag: Bag, settings: Settings) -> dict[str, list[Collector]]:
    name = settings.topics.ranges or 'radio/ranges'
    pattern = re.compile(f'({"" if name.startswith("/") else ".*"}){re.escape(path_of(name))}')
    return {
        match[1]: [Collector('ranges', topic, settings)]
        for topic in bag.counts
        if topic.type == _CLOUD and (match := pattern.fullmatch(path_of(topic.name)))
    }


def _drivers(bag: Bag, settings: Settings, notes: list[str]) -> dict[str, list[Collector]]:
    """A relative pattern is tried in every namespace, as if each ran the uwb_ranging node."""
    pattern, absolute = re.compile(settings.uwb.topics), settings.uwb.topics.startswith('/')
    collectors: dict[str, list[Collector]] = defaultdict(list)
    converters: dict[str, RangeRows] = defaultdict(lambda: RangeRows(settings.uwb))
    foreign = []
    for topic in sorted(bag.counts):
        path = path_of(topic.name)
        starts = [0] if absolute else [slash.end() for slash in re.finditer('/', path)]
        match = next(filter(None, (pattern.fullmatch(path[start:]) for start in starts)), None)
        if match and topic.type in (_RANGE, _CLOUD):
            namespace = _first_step(match) if absolute else path[: -len(match[0]) - 1]
            ids = {key: match.groupdict().get(key) for key in ('source', 'target')}
            ids = {key: name for key, name in ids.items() if name}
            collectors[namespace].append(
                DriverCollector(topic, settings, ids, converters[namespace])
            )
        elif match:
            foreign.append(topic)
    if foreign and not collectors and not _tables(bag, settings):
        notes.append(
            f'Only Range and PointCloud2 are read of a ranging driver, so not {listing(foreign)}. '
            'Play the bag to the uwb_ranging node, and record radio/ranges.'
        )
    return collectors


def _first_step(match: re.Match[str]) -> str:
    """The namespace of a topic matched in full; none if that part of its name is the target's."""
    step = '/' + match[0].split('/')[1]
    return '' if match.groupdict().get('target') and match.start('target') < len(step) else step
