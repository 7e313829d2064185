"""What the ins node says when it is badly wired or badly fed, live."""

import signal
import time

import numpy as np
import pytest

pytest.importorskip('rclpy')

from builtin_interfaces.msg import Time
from drivers import T0, Drivers, cut, drive, xyz
from live import stamp_s
from rcl_interfaces.srv import GetParameters
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, MagneticField

from navest_ros.tables import rows


@pytest.fixture(scope='module')
def tables():
    return drive(8).tables


def on_gps_time(tables):
    return tables | {'fix': tables['fix'] | {'t': tables['fix']['t'] + 18}}


def test_it_names_what_it_waits_for_even_without_a_clock(ros, tmp_path):
    other = tmp_path / 'other.yaml'
    other.write_text('ekf_node:\n  ros__parameters:\n    platform: car\n')
    arguments = ['-r', '__ns:=/rover', '-r', 'gps/fix:=ublox/fix', '--params-file', other]
    node = ros.run('ins', ros_args=arguments, use_sim_time=True, max_delay=3, origin=[47, 8, 400])
    ros.hear('ins', 'Waiting for /rover/imu/data_raw', 'nothing publishes')
    ros.hear('ins', 'Waiting for /rover/ublox/fix')
    ros.hear('ins', 'use_sim_time is true', '/clock')
    ros.hear('ins', 'other.yaml holds nothing for /rover/ins')
    assert not ros.said('ins', 'imu/mag')

    request = GetParameters.Request(names=['max_delay', 'origin', 'platform'])
    delay, origin, platform = ros.call('/rover/ins/get_parameters', GetParameters, request).values
    assert (delay.double_value, platform.string_value) == (3.0, 'generic')
    assert list(origin.double_array_value) == [47.0, 8.0, 400.0]

    ros.publisher('/rover/ublox/fix', MagneticField, connect=False)
    imu = ros.publisher('/rover/imu/data_raw', Imu)
    ros.hear('ins', '/rover/ublox/fix has the type sensor_msgs/msg/MagneticField')
    ros.hear('ins', '/rover/imu/data_raw', 'sent nothing yet')
    ros.settle()
    imu.publish(Imu())
    ros.hear('ins', '/rover/imu/data_raw stopped')
    assert node.output.count('use_sim_time is true') < len(ros.diagnostics) / 2
    assert node.stop(signal.SIGTERM) == 0


def test_it_measures_a_clock_offset_and_counts_bad_stamps(ros, tables):
    ros.run('ins')
    drivers = Drivers(ros)
    ros.publisher('/clock', Clock, connect=False)
    ros.hear('ins', '/clock is published, but use_sim_time is false')
    ros.settle()
    part = on_gps_time(cut(tables, T0, T0 + 3))
    drivers.play(part, late_s={'fix': -18}, answered=False, rate=5)
    text = ros.hear('ins', '/gps/fix', 'ahead of imu', 'gnss.time_offset')
    assert float(text.rpartition('=')[2].rstrip('.')) == pytest.approx(-18, abs=1)

    for row in rows(cut(tables, T0 + 3.5, T0 + 4)['imu']):
        drivers.send('imu', row)
        drivers.send('imu', row)
    ros.hear('ins', '/imu/data_raw had a gap of 0.52 s')
    ros.hear('ins', '/imu/data_raw', 'repeated or old stamps')


def test_the_offset_parameter_mends_a_clock_offset(ros, tables):
    ros.run('ins', gnss__time_offset=-18)
    drivers = Drivers(ros)
    ros.settle()
    last = drivers.play(on_gps_time(tables), late_s={'fix': -18})[-1]
    assert np.linalg.norm(xyz(last.pose.pose.position)) < 5
    ros.wait(lambda: int(ros.values('ins').get('fix used', 0)) > 20, 'fixes to be used')
    assert not ros.said('ins', 'is stamped')


def test_zero_stamps_give_way_to_the_time_of_receipt(ros, tables):
    ros.run('ins')
    drivers = Drivers(ros)
    ros.settle()

    def unstamped(_, message):
        message.header.stamp = Time()

    began_t = time.time()
    for _ in range(100):
        drivers.play(cut(tables, T0, T0 + 1), change=unstamped, answered=False, rate=1)
        if len(drivers.odometry) > 10 and stamp_s(drivers.odometry[-10]) > 0:
            break
    ros.hear('ins', '/imu/data_raw', 'stamps are zero')
    stamps = np.array([stamp_s(message) for message in drivers.odometry])
    assert began_t < stamps[-1] < time.time()
    assert (np.diff(stamps) > 0).all()


@pytest.mark.parametrize(
    ('arguments', 'words'),
    [
        (['-p', 'platfrm:=car'], 'Did you mean platform?'),
        (['-p', 'imu.grade:=cheap'], 'one of consumer'),
        (['-p', 'config_version:=99'], 'Upgrade'),
        (['-p', 'imu.calibration_file:=absent.yaml'], 'cannot read absent.yaml'),
        (['-p', 'origin:=[47.5,8,400]'], 'write 8.0 for 8'),
    ],
)
def test_a_bad_parameter_ends_it_with_one_line(ros, arguments, words):
    node = ros.navest('run', 'ins', '--ros-args', *arguments)
    assert ros.finish(node) == 1
    assert words in node.output.splitlines()[-1]
