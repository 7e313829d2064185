"""What `simulator` does beside Gazebo: it makes the sensors that Gazebo lacks, from true poses."""

import math
import zlib
from functools import partial

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.publisher import Publisher
from sensor_msgs.msg import PointCloud2

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.rotations import matrix_from_quat
from navest_ros.nodes import tf
from navest_ros.nodes.base import BaseNode
from navest_ros.nodes.messages import CHANNELS, message_from_row
from navest_ros.nodes.playback import frames_of, mountings
from navest_ros.recordings.messages import stamp_s
from navest_ros.recordings.range_site import read_site
from navest_ros.recordings.wifi_site import transmitters_of
from navest_ros.simulation.following import Body, Receiver, Scanner, Tag, is_access_point
from navest_ros.tables import Table, length

_TABLE_OF = {'uwb': 'ranges', 'wifi': 'scans', 'satellites': 'satellites'}
_PERIODS_S = {'ranges': 0.2, 'scans': 1.0}
_PEER_LASTS_S = 0.2


class Follower:
    def __init__(self, node: BaseNode) -> None:
        settings, options = node.settings, node.settings.simulation
        self.tables = [_TABLE_OF[sensor] for sensor in options.followed]
        if 'satellites' in self.tables and not settings.origin:
            raise NavestError("satellites need origin: give it the world's spherical_coordinates.")
        self.site = read_site(settings)
        placed = transmitters_of(settings, self.site)
        self.anchors_m = {name: at for name, at in placed.items() if not is_access_point(name)}
        points_m = {name: at for name, at in placed.items() if is_access_point(name)}
        names = options.names.replace(',', ' ').split() or ['']
        if 'ranges' in self.tables and not self.anchors_m and len(names) < 2:
            raise NavestError('uwb needs something to range to: set ranging.anchors_file.')
        if 'scans' in self.tables and not points_m:
            raise NavestError(
                'wifi needs access points: rows of ranging.anchors_file whose id is a MAC address.'
            )
        self.scanner = Scanner(points_m, options.roof, options.seed) if points_m else None
        self.static = tf.Broadcaster(node, static=True)
        self.bodies: dict[str, Body] = {}
        for name in names:
            robot = _Robot(node, self, name)
            topic = f'{name}/truth'.lstrip('/')
            node.subscribe(topic, Odometry, partial(self._receive, robot), required=True)

    def peers_m(self, name: str, t: float) -> dict[str, Array]:
        """Where the other robots are at that time, which their newest pose may not be of."""
        return {
            peer: body.position_m + body.velocity_m_s * (t - body.t)
            for peer, body in self.bodies.items()
            if peer != name and abs(t - body.t) < _PEER_LASTS_S
        }

    def _receive(self, robot: '_Robot', message: Odometry) -> None:
        self.bodies[robot.name] = body = _body(message)
        robot.measure(body)


class _Robot:
    def __init__(self, node: BaseNode, world: Follower, name: str) -> None:
        settings, options = node.settings, node.settings.simulation
        self.name, self._world, self._frames = name, world, frames_of(settings, name)
        self._rng = np.random.default_rng([options.seed, zlib.crc32(name.encode())])
        self._tag = Tag(self._rng)
        if settings.origin:
            lever_arm_m = np.array(options.lever_arm or settings.gnss.lever_arm or (0.0, 0.0, 0.0))
            frame = MapFrame(*settings.origin)
            self._receiver = Receiver(frame, lever_arm_m, options.roof, self._rng)
        self._periods_s = _PERIODS_S | {'satellites': 1 / options.gnss_rate}
        self._slots: dict[str, int] = {}

        def publisher(table: str, latched: bool = False) -> Publisher:
            topic = f'{name}/{CHANNELS[table].topic}'.lstrip('/')
            return node.publisher(topic, PointCloud2, latched=latched)

        self._topics = {table: publisher(table) for table in world.tables}
        if anchors := world.site.get('anchors'):
            message = message_from_row('anchors', {**anchors, 't': 0.0}, self._frames)
            publisher('anchors', latched=True).publish(message)
        world.static.send(mountings(('imu', 'mag', 'fix'), settings, self._frames))

    def measure(self, body: Body) -> None:
        for table, topic in self._topics.items():
            # By slots of the clock, so that it goes on when the simulator is reset.
            slot = math.floor(body.t / self._periods_s[table] + 1e-6)
            if slot != self._slots.get(table):
                self._slots[table] = slot
                rows = self._read(table, body)
                if length(rows) or table == 'scans':  # hearing nothing is a scan too
                    topic.publish(message_from_row(table, {**rows, 't': body.t}, self._frames))

    def _read(self, table: str, body: Body) -> Table:
        world = self._world
        if table == 'ranges':
            rows = self._tag.read(body, world.anchors_m | world.peers_m(self.name, body.t))
            # A team would allow for a camera's errors in ranges that name no tag.
            return rows | {'source': np.full(length(rows), self._frames.input.base_frame)}
        if table == 'scans' and world.scanner:
            return world.scanner.read(body, self._rng)
        return self._receiver.read(body)


def _body(message: Odometry) -> Body:
    pose, twist = message.pose.pose, message.twist.twist
    vectors = np.array([[v.x, v.y, v.z] for v in (pose.position, twist.linear, twist.angular)])
    q = pose.orientation
    size = math.hypot(q.x, q.y, q.z, q.w)
    if not (np.abs(vectors).max() < 1e6 and 0.5 < size < 2):
        raise NavestError('a pose is not finite, or too far from the origin. Check the simulator.')
    rotation = matrix_from_quat(np.array([q.x, q.y, q.z, q.w]) / size)
    return Body(stamp_s(message), vectors[0], rotation @ vectors[1], rotation, vectors[2])
