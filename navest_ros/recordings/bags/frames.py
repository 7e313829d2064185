"""The transforms of a bag that never change: those of /tf_static, and the steady ones of /tf."""

import math
from collections.abc import Iterable
from typing import Any

from navest_ros.recordings.bags.bag import Bag
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.storage import OLD_TF_TYPE, Decoder
from navest_ros.recordings.bags.topics import lies_in, path_of
from navest_ros.recordings.transforms import TransformTree, plain_frame
from navest_ros.settings import Settings

_MOST_DECODED = 2000  # of /tf: so many from its start, and so many spread over the rest
_STEADY_M, _STEADY_RAD = 1e-3, 2e-3


class TransformCollector:
    def __init__(self, topic: Topic, count: int) -> None:
        self.topic, self.static = topic, topic.name.endswith('tf_static')
        self.transforms: dict[str, Any] = {}  # by child; None for one that moved
        # A stride that shared a factor with the publishers' rhythm would never meet some of them.
        self._seen, self._share = 0, _MOST_DECODED / count

    def add(self, data: bytes, received_s: float, decoder: Decoder) -> None:
        self._seen += 1
        sampled = self._seen <= _MOST_DECODED or self._seen * math.sqrt(2) % 1 < self._share
        if (self.static or sampled) and (message := decoder.message(self.topic, data)):
            for transform in message.transforms:
                child = plain_frame(transform.child_frame_id)
                first = self.transforms.setdefault(child, transform)
                if self.static:
                    self.transforms[child] = transform
                elif first and _differ(first, transform):
                    self.transforms[child] = None


def _differ(first: Any, second: Any) -> bool:
    (p, q), (r, s) = ((t.transform.translation, t.transform.rotation) for t in (first, second))
    a, b = (q.x, q.y, q.z, q.w), (s.x, s.y, s.z, s.w)
    turn_rad = 2 * min(math.dist(a, b), math.dist(a, [-value for value in b]))
    shift_m = math.dist((p.x, p.y, p.z), (r.x, r.y, r.z))
    same_parent = first.header.frame_id == second.header.frame_id
    return not (same_parent and shift_m < _STEADY_M and turn_rad < _STEADY_RAD)


class Frames:
    """/tf is large, so it is read only once a tree with it is asked for."""

    def __init__(self, bag: Bag, settings: Settings) -> None:
        self._bag = bag
        collectors = [
            TransformCollector(topic, count)
            for topic, count in bag.counts.items()
            if topic.type in ('tf2_msgs/msg/TFMessage', OLD_TF_TYPE)
        ]
        self._static = [collector for collector in collectors if collector.static]
        bag.feed(self._static)
        self._moving = [c for c in collectors if path_of(c.topic.name).endswith('/tf')]
        self._unread = list(self._moving)
        ros = settings.ros
        self._fixed = {ros.earth_frame, ros.map_frame, ros.odom_frame, 'world', 'utm'}

    def tree(self, others: Iterable[str], *, with_tf: bool = False) -> TransformTree:
        """From the topics outside the namespaces `others`."""
        tree, others = TransformTree(), list(others)
        if with_tf:
            self._bag.feed(self._unread)
            self._unread = []
        for collector in self._moving * with_tf + self._static:
            if not any(lies_in(collector.topic.name, namespace) for namespace in others):
                for transform in filter(None, collector.transforms.values()):
                    # The pose of a robot that happens to stand is no mounting.
                    parent = transform.header.frame_id.rpartition('/')[2]
                    if collector.static or parent not in self._fixed:
                        tree.add(transform)
        return tree
