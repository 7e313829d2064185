"""A team's messages over DDS: one topic on which all greet, and an inbox for each."""

from functools import partial

from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2, PointField

from navest_ros.nodes.base import BaseNode
from navest_ros.team import wire
from navest_ros.team.messages import Malformed, Message
from navest_ros.team.station import Station

_GREETING_S = 1.0
# Fusion repeats what it needs. DDS would also repeat what has gone stale, and hold up the rest.
_QOS = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


def team_topic(node: BaseNode, *parts: str) -> str:
    return '/'.join((node.settings.team.namespace.rstrip('/'), *parts))


class Post:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._publishers: dict[str, Publisher] = {}
        self._sent = self._sent_bytes = 0

    def serve(self, station: Station) -> None:
        node = self._node
        for topic in self._topic(''), self._topic(station.peers.name):
            receive = node.guarded(topic, partial(self._receive, station))
            node.create_subscription(PointCloud2, topic, receive, _QOS)

        def greet() -> None:
            station.greet(node.now_s())

        node.every(_GREETING_S, greet)

    def send(self, message: Message) -> None:
        if message.receiver not in self._publishers:
            topic = self._topic(message.receiver)
            self._publishers[message.receiver] = self._node.create_publisher(
                PointCloud2, topic, _QOS
            )
        cloud = PointCloud2(**wire.encode(message, PointField))
        cloud.header.stamp = self._node.get_clock().now().to_msg()
        cloud.header.frame_id = message.sender
        self._publishers[message.receiver].publish(cloud)
        self._sent, self._sent_bytes = self._sent + 1, self._sent_bytes + cloud.row_step

    def figures(self) -> dict[str, str]:
        return {'team messages sent': str(self._sent), 'team bytes sent': str(self._sent_bytes)}

    def _topic(self, receiver: str) -> str:
        return team_topic(self._node, *((receiver, 'inbox') if receiver else ('hello',)))

    def _receive(self, station: Station, cloud: PointCloud2) -> None:
        try:
            message = wire.decode(cloud)
        except Malformed as fault:
            station.refuse(cloud.header.frame_id, str(fault))
        else:
            station.receive(message, self._node.now_s())
