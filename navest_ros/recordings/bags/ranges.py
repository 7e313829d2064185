"""The ranges of a bag: the tables on radio/ranges, or else what a driver published."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from posixpath import commonpath
from typing import Any

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.recordings.bags.bag import Bag
from navest_ros.recordings.bags.collectors import Collector
from navest_ros.recordings.bags.packing import unpacked
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.storage import Decoder
from navest_ros.recordings.bags.topics import LEFT_OUT, listing, path_of
from navest_ros.recordings.range_rows import CLOUD, RangeRows, ids_in
from navest_ros.settings import Settings
from navest_ros.tables import Row, Table, joined, length, selected

# What the uwb_ranging node publishes, and so does not read.
_OWN_TOPICS = tuple(f'/radio/{name}' for name in ('ranges', 'anchors', 'tags', 'markers'))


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
            message = self._message(data, decoder)
            found = self._convert.rows(self.topic.type, message, self._ids, received_s)
        except NavestError as error:
            self._faults[str(error)] += 1
            return
        for row in found:
            if row and row['target']:
                self._append(row)
            elif row:
                self._faults[
                    'nothing names the target. Set uwb.topics to a pattern with groups, such as '
                    r"'uwb/(?P<source>\w+)/(?P<target>\w+)'."
                ] += 1

    def _message(self, data: bytes, decoder: Decoder) -> Any:
        kind = self.topic.type
        if self._convert.wants_bytes(kind) and not decoder.is_ros1:
            return unpacked(data)
        if kind != CLOUD and not decoder.learn(kind):
            raise NavestError(
                f'the bag does not define {kind}. Play it to the uwb_ranging node, and record '
                'radio/ranges.'
            )
        if (message := decoder.message(self.topic, data)) is None:
            raise NavestError('the bytes are damaged, and left out.')
        return message


def read_ranges(bag: Bag, settings: Settings, notes: list[str]) -> dict[str, Ranges]:
    """By namespace, as '' or '/robot'."""
    if settings.topics.ranges.lower() == LEFT_OUT:
        return {}
    collectors = _tables(bag, settings)
    if not settings.topics.ranges:
        collectors = _drivers(bag, settings, notes) | collectors
    elif not collectors:
        clouds = [topic for topic in bag.counts if topic.type == CLOUD]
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
        if topic.type == CLOUD and (match := pattern.fullmatch(path_of(topic.name)))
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
        if not match or path.endswith(_OWN_TOPICS):
            continue
        namespace = _first_step(match) if absolute else path[: -len(match[0]) - 1]
        if (convert := converters[namespace]).reads(topic.type):
            collectors[namespace].append(DriverCollector(topic, settings, ids_in(match), convert))
        else:
            foreign.append(topic)
    if foreign and not collectors and not _tables(bag, settings):
        notes.append(f'Not read: {listing(foreign)}. Set uwb.fields to read ranges of such a type.')
    return collectors


def _first_step(match: re.Match[str]) -> str:
    """The namespace of a topic matched in full; none if that part of its name is the target's."""
    step = '/' + match[0].split('/')[1]
    return '' if match.groupdict().get('target') and match.start('target') < len(step) else step
