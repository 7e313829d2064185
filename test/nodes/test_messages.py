from math import nan

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip('rclpy')

from rclpy.serialization import deserialize_message, serialize_message

from navest_ros.nodes.ins.outputs import body_motion
from navest_ros.nodes.messages import message_from_row, to_stamp
from navest_ros.recordings.messages import row_from_message
from navest_ros.settings import Settings

PLACE = {'x': 1.0, 'y': 2.0, 'z': 3.0}
ROWS = [
    ('imu', {'ax': 0.1, 'ay': 0.2, 'az': 9.8, 'gx': 0.01, 'gy': 0.02, 'gz': 0.03}),
    ('mag', {'mx': 1e-5, 'my': 2e-5, 'mz': -4e-5}),
    ('fix', {'lat': 47.1, 'lon': 8.2, 'alt': 400.0, 'sd_e': 1.0, 'sd_n': 2.0, 'sd_u': 3.0}),
    ('fix', {'lat': 47.1, 'lon': 8.2, 'alt': nan, 'sd_e': nan}),
    ('fix', {'lat': nan, 'lon': nan, 'alt': nan}),
    ('velocity', {'ve': 1.0, 'vn': 2.0, 'vu': 3.0, 'sd_v': 0.1}),
    ('velocity', {'ve': 1.0, 'vn': 2.0, 'vu': nan, 'sd_v': nan}),
    ('heading', {'yaw': -2.5, 'sd': 0.01}),
    ('pressure', {'pressure': 96000.0, 'sd': 5.0}),
    ('odom', {'v': -1.5, 'w': 0.2, 'sd_v': 0.1, 'sd_w': 0.02}),
    ('pose', PLACE | {'qx': 0.0, 'qy': 0.6, 'qz': 0.0, 'qw': 0.8, 'sd': 0.5, 'sd_angle': 0.1}),
    ('pose', PLACE | {'qw': nan, 'sd': nan}),
    ('start', PLACE | {'yaw': 1.0, 'sd': 0.5, 'sd_yaw': 0.1}),
    ('start', PLACE | {'yaw': nan, 'sd': 0.5, 'sd_yaw': nan}),
]


@pytest.mark.parametrize(('name', 'values'), ROWS)
def test_a_row_survives_the_wire(name, values):
    row = {'t': 1750000000.123456} | values
    message = message_from_row(name, row, Settings())
    received = deserialize_message(serialize_message(message), type(message))
    back = row_from_message(name, received, Settings())
    assert {key: back[key] for key in row} == pytest.approx(row, rel=1e-14, nan_ok=True)


def test_a_stamp_carries_over_into_the_next_second():
    stamp = to_stamp(4.9999999999)
    assert (stamp.sec, stamp.nanosec) == (5, 0)


def test_driving_north_is_forward_in_the_twist():
    north = Rotation.from_euler('z', 90, degrees=True).as_quat()
    velocity, *_ = body_motion(north, np.array([0.0, 1.0, 0.0]), np.eye(9), 1.0)
    np.testing.assert_allclose(velocity, [1, 0, 0], atol=1e-12)


def test_the_covariances_match_monte_carlo():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(9, 9)) * 0.003
    attitude, velocity = Rotation.from_rotvec([0.3, -0.5, 2.0]), np.array([1.0, -2.0, 0.5])
    errors = rng.normal(size=(100_000, 9)) @ root.T
    true_attitudes = Rotation.from_rotvec(errors[:, 6:]) * attitude
    in_body = true_attitudes.inv().apply(velocity + errors[:, 3:6])

    _, _, pose, twist = body_motion(attitude.as_quat(), velocity, root @ root.T, 0.25)
    np.testing.assert_allclose(pose.reshape(6, 6), np.cov(errors.T[[0, 1, 2, 6, 7, 8]]), atol=2e-6)
    np.testing.assert_allclose(twist.reshape(6, 6)[:3, :3], np.cov(in_body.T), atol=8e-6)
    np.testing.assert_array_equal(twist.reshape(6, 6)[3:, 3:], 0.25 * np.eye(3))
