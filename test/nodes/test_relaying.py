"""What is sound passes unchanged; test_any_messages.py shows that nothing else does."""

from copy import deepcopy

import numpy as np
import pytest

pytest.importorskip('rclpy')

from geometry_msgs.msg import TwistWithCovariance
from sensor_msgs.msg import Imu

from navest_ros.nodes.messages import set_quaternion
from navest_ros.nodes.relaying import vet_orientation, vet_twist


def as_a_filter_leaves_it(size):
    """Singular, and symmetric only to rounding."""
    root = np.random.default_rng(0).normal(size=(size, size - 1))
    return (root @ root.T + 1e-15 * np.tri(size)).ravel()


def test_a_sound_orientation_passes_and_a_zero_quaternion_is_marked_absent():
    message = Imu(orientation_covariance=as_a_filter_leaves_it(3))
    set_quaternion(message.orientation, (0.5, -0.5, 0.5, 0.5))
    before = deepcopy(message)
    vet_orientation(message)
    assert message == before
    set_quaternion(message.orientation, (0, 0, 0, 0))
    vet_orientation(message)
    assert message.orientation_covariance[0] == -1


def test_a_sound_twist_passes_and_one_with_nan_is_marked_unmeasured():
    message = TwistWithCovariance(covariance=as_a_filter_leaves_it(6))
    message.twist.linear.x = 3.0
    before = deepcopy(message)
    vet_twist(message)
    assert message == before
    message.twist.angular.z = np.nan
    vet_twist(message)
    assert message.twist.angular.z == 0 and message.covariance[::7].min() > 1e3
