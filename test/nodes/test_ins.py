"""The ins node's estimates, live."""

import numpy as np
import pytest

pytest.importorskip('rclpy')

from drivers import T0, Drivers, cut, drive, xyz, xyzw
from geometry_msgs.msg import (
    PoseStamped,
    PoseWithCovarianceStamped,
    QuaternionStamped,
    TwistStamped,
)
from live import stamp_s
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import NavSatFix

from navest_ros.geometry.map_frame import MapFrame
from navest_ros.nodes.messages import to_stamp
from navest_ros.offline import process
from navest_ros.recordings import write_table
from navest_ros.settings import Settings


def positions(messages):
    return np.array([xyz(message.pose.pose.position) for message in messages])


def test_the_node_agrees_with_process_and_loads_what_that_learnt(ros, tmp_path):
    tables = drive(40).tables
    fix = tables['fix']
    tables = {'imu': tables['imu'], 'fix': {k: fix[k] for k in ('t', 'lat', 'lon', 'alt')}}
    for name, table in tables.items():
        write_table(tmp_path / 'in' / f'{name}.csv', table)
    process(tmp_path / 'in', tmp_path / 'out', Settings(platform='car'))
    offline = np.genfromtxt(tmp_path / 'out/filtered.csv', delimiter=',', names=True)

    node = ros.run('ins', platform='car')
    drivers = Drivers(ros)
    fixes, path = ros.listen('gps/filtered', NavSatFix), ros.listen('path', Path, latched=True)
    ros.settle()
    live = drivers.play(tables)

    assert len(live) == len(offline)
    np.testing.assert_allclose([stamp_s(m) for m in live], offline['t_imu'], rtol=0, atol=1e-5)
    miss_m = np.linalg.norm(positions(live) - offline[['x', 'y', 'z']].tolist(), axis=1)
    # DDS keeps no order between topics, so a fix may take effect a few samples later.
    assert np.median(miss_m) < 0.002
    assert miss_m[-1] < 0.002
    last, row = live[-1], offline[-1]
    assert (last.header.frame_id, last.child_frame_id) == ('map', 'base_link')
    quaternion = [row[name] for name in ('qx', 'qy', 'qz', 'qw')]
    assert abs(xyzw(last.pose.pose.orientation) @ quaternion) == pytest.approx(1, abs=1e-6)
    sds = [row[f'sd_{name}'] for name in ('x', 'y', 'z', 'roll', 'pitch', 'yaw')]
    ratios = np.sqrt(last.pose.covariance[::7]) / sds
    np.testing.assert_allclose(ratios[2:], 1, rtol=0.02)
    # Along the track, the node's sigma also holds the doubt about the IMU's clock.
    np.testing.assert_allclose(ratios[:2], 1.1, atol=0.12)
    assert last.twist.twist.linear.x == pytest.approx(np.hypot(row['vx'], row['vy']), rel=0.01)

    ros.wait(lambda: len(fixes) == len(live) and path, 'the other outputs')
    assert (fixes[-1].latitude, fixes[-1].longitude) == pytest.approx(
        (row['lat'], row['lon']), abs=1e-7
    )
    assert fixes[-1].status.status == 0
    assert len(path[-1].poses) >= 1
    ros.wait(lambda: ros.values('ins').get('phase') == 'navigating', 'the phase')
    assert int(ros.values('ins')['fix used']) > 100
    assert len(ros.values('ins')['gyro_bias [rad/s]'].split()) == 3
    assert node.stop() == 0

    node = ros.run('ins', ros_args=['--params-file', tmp_path / 'out/learnt.yaml'])
    assert 'gnss.lever_arm=' in node.output


def test_a_loop_starts_it_again_and_a_late_message_does_not(ros):
    tables = drive(8).tables
    node = ros.run('ins')
    drivers = Drivers(ros)
    local = ros.listen('odometry/local', Odometry)
    ros.settle()
    first = drivers.play(cut(tables, T0, T0 + 6))
    drivers.send('imu', {name: column[10] for name, column in tables['imu'].items()})
    first += drivers.play(cut(tables, T0 + 6, T0 + 9))
    assert np.diff([stamp_s(message) for message in first]) == pytest.approx(0.02, abs=1e-5)
    assert 'Time jumped' not in node.output

    second = drivers.play(tables)
    ros.hear('ins', 'Time jumped 8.0 s back')
    assert abs(len(second) - len(first)) <= 5
    np.testing.assert_allclose(positions(second)[-1], positions(first)[-1], atol=0.01)
    ros.wait(lambda: len(local) == len(first) + len(second), 'odometry/local')
    assert not positions(local)[len(first)].any()


def test_set_pose_starts_it_without_gnss_and_moves_it(ros):
    tables = drive(8).tables
    ros.run('ins')
    drivers = Drivers(ros, ['imu'])
    set_pose = ros.publisher('set_pose', PoseWithCovarianceStamped)
    ros.settle()
    message = PoseWithCovarianceStamped()  # unstamped, as from the command line
    message.header.frame_id = 'map'
    message.pose.pose.orientation.z = message.pose.pose.orientation.w = 0.5**0.5
    for count, x in (1, 10.0), (2, -30.0):
        message.pose.pose.position.x = x
        set_pose.publish(message)
        ros.wait(lambda: ros.values('ins').get('received /set_pose') == str(count), 'it')  # noqa: B023
        last = drivers.play(cut(tables, T0 + count - 1, T0 + count))[-1].pose.pose
        np.testing.assert_allclose(xyz(last.position), [x, 0, 0], atol=1.5)
        assert abs(xyzw(last.orientation) @ [0, 0, 0.5**0.5, 0.5**0.5]) > 0.998

    message.header.frame_id = 'odom'
    set_pose.publish(message)
    ros.hear('ins', 'set_pose in the frame odom was ignored')


def test_the_origin_is_the_first_good_fix_until_one_is_set(ros):
    simulation = drive(8)
    tables = simulation.tables
    ros.run('ins')
    drivers = Drivers(ros)
    ros.settle()

    def no_fix(_, message):
        message.status.status = -2

    drivers.send('fix', {'t': T0 - 0.2, 'lat': 0.0, 'lon': 0.0, 'alt': 0.0})
    drivers.send('fix', {'t': T0 - 0.1, 'lat': 10.0, 'lon': 10.0, 'alt': 0.0}, no_fix)
    drivers.play(cut(tables, T0, T0 + 4))
    ros.hear('ins', '/gps/fix', 'status.status unset')
    origins = ros.listen('gps/origin', NavSatFix, latched=True)
    first = ros.wait(lambda: origins, 'the origin')[0]
    true_frame = MapFrame(*simulation.settings.origin)
    offset_m = true_frame.from_geodetic(first.latitude, first.longitude, first.altitude)
    assert np.linalg.norm(offset_m) < 15

    def set_parameter(name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return ros.call('ins/set_parameters', SetParameters, request).results[0]

    assert 'latitude' in set_parameter('origin', [100, 0, 0]).reason
    assert not set_parameter('platform', 'car').successful
    west = [float(value) for value in true_frame.to_geodetic(np.array([-1000.0, 0, 0]))]
    assert set_parameter('origin', west).successful
    moved = drivers.play(cut(tables, T0 + 4, T0 + 9))
    np.testing.assert_allclose(positions(moved)[-1], [1000, 0, 0], atol=10)
    ros.wait(lambda: origins[-1].longitude == west[1], 'the new origin')


def test_it_finds_the_type_of_each_aid_from_the_graph(ros):
    simulation = drive(8)
    ros.run('ins', origin=simulation.settings.origin, platform='car')
    drivers = Drivers(ros, ['imu', 'fix', 'mag', 'odom', 'pressure'])
    velocity, heading, pose = TwistStamped(), QuaternionStamped(), PoseStamped()
    yaw = np.radians(60)
    heading.quaternion.z, heading.quaternion.w = np.sin(yaw / 2), np.cos(yaw / 2)
    pose.pose.orientation = heading.quaternion
    others = {'gps/vel': velocity, 'gps/heading': heading, 'pose': pose}
    publishers = {topic: ros.publisher(topic, type(message)) for topic, message in others.items()}
    ros.settle()

    def with_each_fix(name, fix):
        for topic, message in others.items() if name == 'fix' else ():
            message.header.stamp = to_stamp(stamp_s(fix))
            publishers[topic].publish(message)

    t = simulation.tables['fix']['t']
    one = np.ones_like(t)
    tables = simulation.tables | {
        'mag': {'t': t, 'mx': 1.8e-5 * one, 'my': 1e-5 * one, 'mz': -4.3e-5 * one},
        'odom': {'t': t, 'v': 0 * one, 'w': 0 * one},
        'pressure': {'t': t, 'pressure': 96000 * one},
    }
    last = drivers.play(tables, change=with_each_fix)[-1]
    assert abs(xyzw(last.pose.pose.orientation) @ xyzw(heading.quaternion)) > 0.999
    for aid in 'velocity', 'heading', 'pose', 'mag', 'odom', 'pressure':
        ros.wait(lambda: any(key.startswith(f'{aid} ') for key in ros.values('ins')), aid)  # noqa: B023
