"""Anchors and tags for the navigator, from files, latched topics and /tf_static."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2

from navest_ros.nodes import tf
from navest_ros.nodes.base import BaseNode
from navest_ros.nodes.messages import CHANNELS
from navest_ros.recordings.point_table import table_from_cloud
from navest_ros.recordings.range_site import read_site, tags_from_tree
from navest_ros.recordings.transforms import TransformTree
from navest_ros.tables import TABLES, Row, Table, rows

_MOST_TAGS = 64


class LiveSite:
    """A file wins over a topic, and that over TF."""

    def __init__(self, node: BaseNode, add_row: Callable[[str, Row], None]) -> None:
        """`add_row` hears of each row that comes after the start."""
        self._add_row, self._base = add_row, node.settings.input.base_frame
        self._tree = TransformTree()
        self._sources: set[str] = set()
        self._rows: dict[tuple[str, str], tuple[int, Row]] = {
            (name, row['id']): (2, row)
            for name, table in read_site(node.settings).items()
            for row in rows(table)
        }
        latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for name in 'anchors', 'tags':
            topic = CHANNELS[name].topic
            receive = node.guarded(topic, partial(self._receive, name))
            node.create_subscription(PointCloud2, topic, receive, latched)
        tf.listen(node, self._add_transform, static=True)

    def rows(self) -> list[tuple[str, Row]]:
        return [(name, row) for (name, _), (_, row) in self._rows.items()]

    def see(self, ranges: Iterable[Row]) -> None:
        new = {row.get('source', '') for row in ranges} - self._sources
        if new and len(self._sources) < _MOST_TAGS:
            self._sources |= new
            self._take('tags', tags_from_tree(self._tree, self._base, new), rank=0)

    def _receive(self, name: str, message: PointCloud2) -> None:
        self._take(name, table_from_cloud(message, TABLES[name]), rank=1)

    def _add_transform(self, transform: Any) -> None:
        self._tree.add(transform)
        self._take('tags', tags_from_tree(self._tree, self._base, self._sources), rank=0)

    def _take(self, name: str, table: Table, rank: int) -> None:
        for row in rows(table):
            if rank >= self._rows.get((name, row['id']), (0, row))[0]:
                self._rows[name, row['id']] = rank, row
                self._add_row(name, row)
