"""The topics on which the estimate goes out. Only `odometry/filtered` costs time unheard."""

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import NavSatFix, NavSatStatus

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.rotations import matrix_from_quat, skew
from navest_ros.jit import kernel
from navest_ros.navigation.odom_frame import OdomFrame, Pose
from navest_ros.navigation.results import Estimate
from navest_ros.nodes.ins.map_services import MapServices
from navest_ros.nodes.ins.markers import Markers
from navest_ros.nodes.messages import set_quaternion, set_vector

if TYPE_CHECKING:
    from navest_ros.nodes.ins.node import InsNode

_PATH_LENGTH = 1000
_PATH_PERIOD_S = 0.5
_PATH_STEP_M = 0.1
_MARKERS_PERIOD_S = 0.5


@kernel
def body_motion(
    quaternion: Array, velocity_m_s: Array, covariance: Array, turn_variance: float
) -> tuple[Array, Array, Array, Array]:
    """Velocity and up in the body frame, and the covariances of pose and twist as ROS has them."""
    rotation_map_body = matrix_from_quat(quaternion)
    # The body's velocity is Rᵀ v, so it changes by Rᵀ (δv + (v x δθ)).
    jacobian = rotation_map_body.T @ np.hstack((np.eye(3), skew(velocity_m_s)))
    linear = jacobian @ covariance[3:, 3:].copy() @ jacobian.T
    pose, twist = np.zeros(36), np.zeros(36)
    for i in range(6):
        for j in range(6):
            pose[6 * i + j] = covariance[i + i // 3 * 3, j + j // 3 * 3]
    for i in range(3):
        twist[21 + 7 * i] = turn_variance
        for j in range(3):
            twist[6 * i + j] = linear[i, j]
    return velocity_m_s @ rotation_map_body, rotation_map_body[2].copy(), pose, twist


class Outputs:
    def __init__(self, node: 'InsNode') -> None:
        base, self._map = node.settings.input.base_frame, node.settings.ros.map_frame
        self._filtered = node.publisher('odometry/filtered', Odometry)
        self._local = node.publisher('odometry/local', Odometry)
        self._fix = node.publisher('gps/filtered', NavSatFix)
        self._origin = node.publisher('gps/origin', NavSatFix, latched=True)
        self._path = node.publisher('path', Path, latched=True)
        # Making a message costs more than sending it, so these are filled again and again.
        self._in_map = Odometry(child_frame_id=base)
        self._in_map.header.frame_id = self._map
        self._in_odom = Odometry(child_frame_id=base, twist=self._in_map.twist)
        self._in_odom.header.frame_id = node.settings.ros.odom_frame
        self._on_earth = _fix_in(base)
        self._on_earth.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
        self._poses: deque[PoseStamped] = deque(maxlen=_PATH_LENGTH)
        self.reset()
        self._markers, self._services = Markers(node), MapServices(node)
        node.every(_MARKERS_PERIOD_S, self._markers_and_services)

    @staticmethod
    def warm_up() -> None:
        body_motion(np.array([0.0, 0.0, 0.0, 1.0]), np.zeros(3), np.eye(9), 1.0)
        OdomFrame.warm_up()

    def reset(self) -> None:
        """Time starts anew, and so does `odom`."""
        self.odom = OdomFrame()
        self._drift_m = self._drift_rad = 0.0
        self.clear_path()

    def clear_path(self) -> None:
        self._poses.clear()
        self._path_t, self._path_end_m = -math.inf, np.full(3, math.inf)

    def send_filtered(self, stamp: Time, estimate: Estimate) -> None:
        """Also moves `odom` on."""
        message = self._in_map
        velocity_m_s, up, message.pose.covariance, message.twist.covariance = body_motion(
            estimate.quaternion, estimate.velocity_m_s, estimate.covariance, estimate.turn_variance
        )
        message.header.stamp = stamp
        _set_pose(message.pose.pose, estimate.position_m, estimate.quaternion)
        set_vector(message.twist.twist.linear, velocity_m_s.tolist())
        set_vector(message.twist.twist.angular, estimate.turn_rad_s.tolist())
        self._filtered.publish(message)

        dt_s = self.odom.advance(estimate.t, velocity_m_s, estimate.turn_rad_s, up)
        # Errors of the rates persist, so it is their sigmas that add up, not their variances.
        self._drift_m += math.sqrt(max(*message.twist.covariance[:15:7].tolist(), 0.0)) * dt_s
        self._drift_rad += math.sqrt(estimate.turn_variance) * dt_s
        if estimate.t - self._path_t >= _PATH_PERIOD_S:
            self._extend_path(stamp, estimate)

    def send_local(self, stamp: Time, pose: Pose) -> None:
        if not self._local.get_subscription_count():
            return
        message, tilt_variance = self._in_odom, self._in_map.pose.covariance[21:29:7].max()
        message.header.stamp = stamp
        _set_pose(message.pose.pose, *pose)
        yaw_variance = min(self._drift_rad, math.pi) ** 2
        message.pose.covariance[::7] = *[self._drift_m**2] * 3, *[tilt_variance] * 2, yaw_variance
        self._local.publish(message)

    def send_fix(self, stamp: Time, estimate: Estimate, frame: MapFrame) -> None:
        if not self._fix.get_subscription_count():
            return
        message = self._on_earth
        message.header.stamp = stamp
        lat_deg, lon_deg, alt_m = map(float, frame.to_geodetic(estimate.position_m))
        message.latitude, message.longitude, message.altitude = lat_deg, lon_deg, alt_m
        rotation = frame.rotation_enu_map(lat_deg, lon_deg)
        message.position_covariance = (rotation @ estimate.covariance[:3, :3] @ rotation.T).ravel()
        self._fix.publish(message)

    def send_origin(self, stamp: Time, frame: MapFrame) -> None:
        message = _fix_in(self._map)
        message.header.stamp = stamp
        message.latitude, message.longitude, message.altitude = frame.origin
        self._origin.publish(message)

    def send_path(self) -> None:
        if self._poses and self._path.get_subscription_count():
            self._path.publish(Path(header=self._poses[-1].header, poses=list(self._poses)))

    def _markers_and_services(self) -> None:
        """On one timer: the EventsExecutor warns of a clock that has eight."""
        self._services.offer()
        self._markers.draw()

    def _extend_path(self, stamp: Time, estimate: Estimate) -> None:
        self._path_t = estimate.t
        if math.dist(estimate.position_m, self._path_end_m) >= _PATH_STEP_M:
            self._path_end_m = estimate.position_m
            point = PoseStamped()
            point.header.stamp, point.header.frame_id = stamp, self._map
            _set_pose(point.pose, estimate.position_m, estimate.quaternion)
            self._poses.append(point)


def _set_pose(message: PoseMessage, position_m: Array, quaternion: Array) -> None:
    set_vector(message.position, position_m.tolist())
    set_quaternion(message.orientation, quaternion.tolist())


def _fix_in(frame: str) -> NavSatFix:
    message = NavSatFix()
    message.header.frame_id = frame
    message.status.status = NavSatStatus.STATUS_FIX
    return message
