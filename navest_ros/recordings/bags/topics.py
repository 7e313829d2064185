"""Which topic of a bag fills which table."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from navest_ros.errors import NavestError
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.gnss.drivers import OBSERVATION_TYPES
from navest_ros.recordings.messages import message_types
from navest_ros.settings import Settings

_LEFT_OUT = 'none'
# Estimates, ours and those of other filters, and truth: fed back, they would count twice.
_OUTPUTS = re.compile(
    r'filtered|estimated|truth|/odometry/(local|global|gps)$|/(local|global)_position/(?!raw/)'
)


@dataclass(frozen=True)
class Rule:
    """Patterns, searched in a topic's name in lower case, for what its type does not tell."""

    needs: str = ''
    never: str = '$^'
    prefers: tuple[str, ...] = ()  # best first; after these, the topic with most messages


# By table name; each has the setting `topics.<name>`.
RULES = {
    'imu': Rule(never='heading', prefers=('/imu/data_raw$', 'raw$', '/imu/data$')),
    'mag': Rule(never='calibrated', prefers=('/imu/mag$',)),
    'fix': Rule(never='origin|datum', prefers=('/gps/fix$', '/fix$')),
    # A twist is more often a command than a measurement.
    'velocity': Rule('gps|gnss|fix|navsat|ublox|^/vel$', 'cmd', ('/gps/vel$',)),
    'satellites': Rule('satellites$|rxm_?raw', prefers=('/gnss/satellites$', 'satellites$')),
    'heading': Rule('heading', prefers=('/gps/heading$',)),
    'pressure': Rule(never='diff', prefers=('/pressure$',)),
    # The twist of visual, lidar and GNSS odometry is not that of wheels.
    'odom': Rule(
        never='visual|stereo|camera|vio|vins|zed|t265|lidar|laser|lio|slam|icp|gps|gnss|novatel',
        prefers=('wheel', '^/odom$', 'controller/odom$', '/odom$'),
    ),
    # Most poses are goals, or in a map of their own.
    'pose': Rule('^/pose$'),
    'ranges': Rule('/radio/ranges$'),
    'anchors': Rule('/radio/anchors$'),
    'tags': Rule('/radio/tags$'),
    'scans': Rule('(wifi|wlan|radio).*scans?$', prefers=('/wifi/scan$',)),
    'radio_position': Rule('/radio/position$'),
    'start': Rule('/set_pose$'),
    'truth': Rule('$^'),
}


def short_type(topic: Topic) -> str:
    return topic.type.rpartition('/')[2]


def _path(name: str) -> str:
    return '/' + name.lstrip('/')


def _carries(topic: Topic, table_name: str) -> bool:
    if topic.type in OBSERVATION_TYPES:
        return table_name == 'satellites'
    standard = topic.type.startswith(('sensor_msgs/', 'geometry_msgs/', 'nav_msgs/'))
    return standard and short_type(topic) in message_types(table_name)


def listing(topics: list[Topic]) -> str:
    names = [f'{topic.name} ({short_type(topic)})' for topic in sorted(topics)]
    return ', '.join(names[:12] + ['...'] * (len(names) > 12)) or 'none'


def choose_topics(
    counts: Mapping[Topic, int], settings: Settings, notes: list[str]
) -> dict[str, Topic]:
    """The topic of each table that the bag can fill."""
    topics = [topic for topic, count in counts.items() if count]
    given = {name: getattr(settings.topics, name) for name in RULES}
    chosen = {
        name: _named(name, given[name], topics)
        for name in RULES
        if given[name] and given[name].lower() != _LEFT_OUT
    }
    free = [topic for topic in topics if topic not in chosen.values()]
    for name, rule in RULES.items():
        if given[name]:
            continue
        # One Imu topic may give both the heading, by a setting, and the rates.
        fitting = [t for t in (topics if name == 'imu' else free) if _fits(t, name, rule)]
        fitting.sort(key=lambda t: (_rank(t, rule, chosen), -counts[t], t.name))
        if fitting:
            chosen[name] = fitting[0]
        if len(fitting) > 1:
            notes.append(
                f'{fitting[0].name} is taken as {name}. Set topics.{name} to take another: '
                f'{listing(fitting[1:])}.'
            )
    return chosen


def unused_inputs(counts: Mapping[Topic, int], chosen: Mapping[str, Topic]) -> list[Topic]:
    """The topics that a setting could add to the run."""
    open_tables = [name for name in RULES if name not in chosen and name not in ('start', 'truth')]
    return [
        topic
        for topic, count in counts.items()
        if count
        and topic not in chosen.values()
        and not _OUTPUTS.search(_path(topic.name).lower())
        and short_type(topic) not in ('Imu', 'PointCloud2')
        and any(_carries(topic, name) for name in open_tables)
    ]


def _fits(topic: Topic, table_name: str, rule: Rule) -> bool:
    name = _path(topic.name).lower()
    barred = _OUTPUTS.search(name) or re.search(rule.never, name)
    return _carries(topic, table_name) and not barred and bool(re.search(rule.needs, name))


def _rank(topic: Topic, rule: Rule, chosen: Mapping[str, Topic]) -> list[bool]:
    """Lowest for the best name, then for a namespace in use: a bag may hold several robots."""
    name = _path(topic.name)
    namespaces = {_path(other.name).split('/')[1] for other in chosen.values()}
    misses = [not re.search(pattern, name.lower()) for pattern in rule.prefers]
    return [*misses, name.split('/')[1] not in namespaces]


def _named(table_name: str, name: str, topics: list[Topic]) -> Topic:
    fitting = [topic for topic in topics if _carries(topic, table_name)]
    for topic in fitting:
        if _path(topic.name) == _path(name):
            return topic
    raise NavestError(
        f'the bag has no {" or ".join(message_types(table_name))} messages on {name!r}. '
        f'Set topics.{table_name} to one that has: {listing(fitting)}.'
    )
