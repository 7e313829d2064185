"""Results as a ROS 2 bag in MCAP, written without ROS."""

import heapq
import re
from collections.abc import Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, Final

import numpy as np

from navest_ros.recordings.exports.bag_topics import (
    Mounting,
    Stream,
    mountings,
    robot_streams,
    site_streams,
)
from navest_ros.recordings.exports.tracks import Result
from navest_ros.tables import Table, length, selected

_LATEST_STAMP = 2**31
_BAG_VERSION: Final = 8  # the newest whose QoS Humble reads as well


def write_bag(folder: Path, results: Sequence[Result]) -> bool:
    """False, and nothing written, if no time of the results can be a ROS stamp."""
    streams: list[Stream] = []
    edges, firsts, taken = list[Mounting](), [], set[str]()
    for result in results:
        tracks = {k: kept for k, v in result.tracks.items() if length(kept := _as_stamped(v))}
        if 'filtered' in tracks:
            prefix = _prefix(result.name, taken)
            streams += robot_streams(prefix, tracks, result.settings)
            edges += mountings(prefix, result.settings)
            firsts += [tracks[name]['t'][0] for name in tracks.keys() - {'truth'}]
    if streams:
        site = site_streams(np.array([min(firsts)]), edges, results[0].settings)
        _write(folder, [*site, *streams])
    return bool(streams)


def _as_stamped(track: Table) -> Table:
    """On the IMU's clock, as the nodes and so the recorded sensors are."""
    t = track.get('t_imu', track['t'])
    valid = (t >= 0) & (t < _LATEST_STAMP)
    return track | {'t': t} if valid.all() else selected(track | {'t': t}, valid)


def _prefix(name: str, taken: set[str]) -> str:
    """A ROS name has letters, digits and single underscores, and starts with a letter."""
    if not name:
        return ''
    plain = '_'.join(re.findall('[A-Za-z0-9]+', name))
    plain = plain if plain[:1].isalpha() else f'robot{plain}'
    unique = next(
        n for k in range(1, len(taken) + 2) if (n := plain + f'_{k}' * (k > 1)) not in taken
    )
    taken.add(unique)
    return f'{unique}/'


def _write(folder: Path, streams: list[Stream]) -> None:
    from rosbags import rosbag2
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)
    writer = rosbag2.Writer(folder, version=_BAG_VERSION, storage_plugin=rosbag2.StoragePlugin.MCAP)
    writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {
            topic: writer.add_connection(
                topic, stream.type, typestore=store, offered_qos_profiles=[_qos(stream.latched)]
            )
            for topic, stream in {stream.topic: stream for stream in streams}.items()
        }
        named = (zip(stream.messages, repeat(stream.topic)) for stream in streams)
        for (time_ns, data), topic in heapq.merge(*named, key=lambda entry: entry[0][0]):
            writer.write(connections[topic], time_ns, data)


def _qos(latched: bool) -> Any:
    from rosbags import interfaces as qos

    unlimited = qos.QosTime(0, 0)
    return qos.Qos(
        qos.QosHistory.KEEP_LAST,
        1 if latched else 100,
        qos.QosReliability.RELIABLE,
        qos.QosDurability.TRANSIENT_LOCAL if latched else qos.QosDurability.VOLATILE,
        unlimited,
        unlimited,
        qos.QosLiveliness.AUTOMATIC,
        unlimited,
        False,
    )
