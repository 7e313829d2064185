"""Who is who in the bag of a team (docs/recordings.md)."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from navest_ros.arrays import Array
from navest_ros.recordings.bags.ranges import Ranges
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.topics import lies_in, path_of, short_type
from navest_ros.recordings.recording import RESULT_BAG
from navest_ros.tables import Table, joined, length, selected

_SENSORS = ('Imu', 'Odometry', 'NavSatFix')
_ECHO_S = 0.01  # both ends of one exchange report it within this time


@dataclass
class BagRobot:
    name: str  # as the ranges call it
    namespace: str  # '' is all that lies in no other robot's
    ranges: Ranges | None = None


def find_robots(
    topics: Collection[Topic], ranges: Mapping[str, Ranges], own_tags: Collection[str]
) -> list[BagRobot]:
    """Two or more robots, or none. `own_tags` are known to be on one body."""
    sensors = [topic.name for topic in topics if short_type(topic) in _SENSORS]
    robots = [BagRobot(space.rpartition('/')[2], space, own) for space, own in ranges.items()]
    if len(robots) == 1:
        robots = _by_tag(next(iter(ranges.values())), own_tags) or robots
    targets = {target for own in ranges.values() for target in _ids(own.table, 'target')}
    robots += _passive(robots, targets, topics, sensors)
    owners = _owners(robots)
    linked = any(
        owners.get(target, robot.name) != robot.name
        for robot in robots
        for target in (_ids(robot.ranges.table, 'target') if robot.ranges else ())
    )
    equipped = any(lies_in(name, r.namespace) for r in robots if r.namespace for name in sensors)
    # Otherwise these are several radios on the one robot that has the sensors.
    return robots if len(robots) > 1 and (linked or equipped or not sensors) else []


def with_silent_tags(robots: list[BagRobot]) -> list[BagRobot]:
    """With a robot for each target that is nobody's: with no anchors, all belong to the shape."""
    targets = {t for robot in robots if robot.ranges for t in _ids(robot.ranges.table, 'target')}
    return robots + [BagRobot(name, f'/{name}') for name in sorted(targets - set(_owners(robots)))]


def _ids(table: Table, column: str) -> set[str]:
    return set(np.unique(table.get(column, ())).tolist()) - {''}


def _by_tag(ranges: Ranges, own_tags: Collection[str]) -> list[BagRobot]:
    """A robot for each tag, if the tags range to each other."""
    table, sources = ranges.table, _ids(ranges.table, 'source')
    if len(sources) < 2 or not (sources & _ids(table, 'target')) - set(own_tags):
        return []
    return [
        BagRobot(tag, f'/{tag}', replace(ranges, table=selected(table, table['source'] == tag)))
        for tag in sorted(sources)
    ]


def _passive(
    robots: list[BagRobot], targets: set[str], topics: Iterable[Topic], sensors: list[str]
) -> list[BagRobot]:
    """Those beside `robots` that have sensors and are ranged to, but give no ranges themselves."""
    taken = {robot.namespace for robot in robots}
    paths = {path_of(topic.name) for topic in topics}
    named = {target.partition('/')[0] for target in targets}
    found = {}
    for parent in {namespace.rpartition('/')[0] for namespace in taken}:
        for path in (path_of(name) for name in sensors if lies_in(name, parent)):
            name, slash, _ = path[len(parent) + 1 :].partition('/')
            space = f'{parent}/{name}'
            if slash and space not in taken and (name in named or f'{space}/radio/tags' in paths):
                found[space] = BagRobot(name, space)
    return [found[space] for space in sorted(found)]


def _owners(robots: list[BagRobot]) -> dict[str, str]:
    """The robot of each name and tag."""
    tags = {tag: r.name for r in robots if r.ranges for tag in _ids(r.ranges.table, 'source')}
    return tags | {robot.name: robot.name for robot in robots}


def folder_names(robots: list[BagRobot]) -> list[str]:
    """A name for each that can be a folder's and a topic's, whatever the bag calls it."""
    names: list[str] = []
    for robot in robots:
        shared = sum(other.name == robot.name for other in robots) > 1
        plain = robot.namespace.lstrip('/') if shared else robot.name
        name = re.sub(r'[^\w-]', '_', plain)[:60] or 'robot'
        while name.lower() in (RESULT_BAG, *map(str.lower, names)):
            name += '_'
        names.append(name)
    return names


def shared_out(robots: list[BagRobot], names: list[str]) -> tuple[list[Table], int]:
    """Each robot's ranges, with `names` as the targets, and how many echoes were left out."""
    tables = [robot.ranges.table if robot.ranges else {} for robot in robots]
    every, owners = joined(tables), _owners(robots)
    index = {robot.name: k for k, robot in enumerate(robots)}
    targets, which = np.unique(every['target'], return_inverse=True)
    own = np.repeat(np.arange(len(robots)), [length(table) for table in tables])
    other = np.array([index[owners[t]] if t in owners else -1 for t in targets.tolist()])[which]
    kept = ~_echoes(every, own, other)
    renamed = np.array([names[index[t]] if t in index else t for t in targets.tolist()])
    every['target'] = renamed[which]
    return [selected(every, kept & (own == k)) for k in range(len(robots))], int((~kept).sum())


def _echoes(table: Table, own: Array, other: Array) -> Array:
    """The rows that repeat the range which the other end has just given: it would count twice."""
    keys = table['t'], table['range'], np.minimum(own, other), np.maximum(own, other)
    order = np.lexsort(keys)
    step_s, *changes = (np.diff(key[order]) for key in keys)
    echoes = np.zeros(len(order), bool)
    echoes[order[1:]] = (step_s < _ECHO_S) & ~np.any(changes, axis=0) & (np.diff(own[order]) != 0)
    return echoes & np.isnan(table.get('bearing', np.nan))  # a bearing is that end's own
