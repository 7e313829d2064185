"""Messages as bytes, against rclpy's own serialisation."""

import numpy as np
import pytest

pytest.importorskip('rclpy')

from builtin_interfaces.msg import Time
from drivers import xyz, xyzw
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import Imu

from navest_ros.nodes.cdr import OdometryBytes, read_imu
from navest_ros.nodes.messages import set_vector
from navest_ros.recordings.messages import row_from_message
from navest_ros.settings import Settings

FRAMES = ['x' * length for length in range(9)] + ['größe/imu']
STAMP = Time(sec=-5, nanosec=999_999_999)


def imu_in(frame):
    message, rng = Imu(), np.random.default_rng(0)
    message.header.stamp, message.header.frame_id = STAMP, frame
    set_vector(message.angular_velocity, rng.normal(size=3))
    set_vector(message.linear_acceleration, rng.normal(size=3))
    message.angular_velocity_covariance, message.linear_acceleration_covariance = rng.random((2, 9))
    return message


@pytest.mark.parametrize('frame', FRAMES)
def test_an_imu_is_read_as_rclpy_wrote_it(frame):
    sent = imu_in(frame)
    read = read_imu(serialize_message(sent))
    assert read.header == (STAMP, frame)
    assert row_from_message('imu', read, Settings()) == row_from_message('imu', sent, Settings())
    for name in 'angular_velocity_covariance', 'linear_acceleration_covariance':
        np.testing.assert_array_equal(getattr(read, name), getattr(sent, name))


def test_an_imu_from_a_big_endian_computer():
    store, kind, sent = get_typestore(Stores.LATEST), 'sensor_msgs/msg/Imu', imu_in('imu')
    message = store.deserialize_cdr(serialize_message(sent), kind)
    assert read_imu(bytes(store.serialize_cdr(message, kind, little_endian=False))) == sent


@pytest.mark.parametrize('frame', FRAMES)
def test_rclpy_reads_an_odometry_as_it_was_filled(frame):
    for child in FRAMES:
        filled = OdometryBytes(frame, child)
        filled.numbers[:] = np.arange(85) / 7
        read = deserialize_message(filled.stamped(STAMP), Odometry)
        assert (read.header.stamp, read.header.frame_id) == (STAMP, frame)
        assert read.child_frame_id == child
        pose, twist = read.pose.pose, read.twist.twist
        parts = xyz(pose.position), xyzw(pose.orientation), read.pose.covariance
        parts += xyz(twist.linear), xyz(twist.angular), read.twist.covariance
        np.testing.assert_array_equal(np.concatenate(parts), filled.numbers)
