"""The parts of another's message that a node passes on unused: mended where they are unfit."""

import math

import numpy as np
from geometry_msgs.msg import TwistWithCovariance
from sensor_msgs.msg import Imu

from navest_ros.arrays import Array
from navest_ros.nodes.messages import set_quaternion, set_vector

_ABSENT = -1.0  # as the first variance of an Imu's field
_UNMEASURED = 1e6  # as a variance of an Odometry, which has no such mark
_LARGEST_RATE = 1e4
_ROUNDING = 1e-7


def vet_orientation(message: Imu) -> None:
    """One that is no rotation becomes absent, and a covariance that is none becomes unknown."""
    q, covariance = message.orientation, message.orientation_covariance
    size = math.hypot(q.x, q.y, q.z, q.w)
    is_rotation = 0.5 < size < 2
    unit = (q.x / size, q.y / size, q.z / size, q.w / size) if is_rotation else (0, 0, 0, 1)
    set_quaternion(q, unit)
    if not is_rotation or covariance[0] == _ABSENT:
        covariance[:], covariance[0] = 0.0, _ABSENT
    elif covariance.any() and not _is_covariance(covariance.reshape(3, 3)):
        covariance[:] = 0.0


def vet_twist(message: TwistWithCovariance) -> None:
    """Absurd rates become zero and unmeasured, and a covariance that is none becomes unknown."""
    vectors = message.twist.linear, message.twist.angular
    if not all(math.hypot(v.x, v.y, v.z) < _LARGEST_RATE for v in vectors):
        for vector in vectors:
            set_vector(vector, (0, 0, 0))
        message.covariance = _UNMEASURED * np.eye(6).ravel()
    elif not _is_covariance(message.covariance.reshape(6, 6)):
        message.covariance[:] = 0.0


def _is_covariance(matrix: Array) -> bool:
    variances = matrix.diagonal()
    if not (np.abs(matrix).max() < 1e150 and variances.min() >= 0):
        return False
    sds = np.sqrt(variances).clip(min=1e-75)
    correlation = matrix / sds / sds[:, None]
    symmetric = np.abs(correlation - correlation.T).max() < _ROUNDING
    return bool(symmetric and np.linalg.eigvalsh(correlation)[0] > -_ROUNDING)
