"""The ins node on /tf and /tf_static, live."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip('tf2_msgs', reason='tf2_msgs is absent: `make test` builds it, given g++')

import pymap3d
from drivers import T0, Drivers, cut, drive, xyz, xyzw
from live import stamp_s
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from navest_ros.nodes.messages import to_stamp
from navest_ros.nodes.tf import transform

NO_TURN = (0, 0, 0, 1)


def matrix(position, rotation):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(xyzw(rotation)).as_matrix(), xyz(position)
    return result


def pose_of(odometry):
    return matrix(odometry.pose.pose.position, odometry.pose.pose.orientation)


def edge(messages, parent, child):
    """Its matrices by stamp."""
    return {
        stamp_s(item): matrix(item.transform.translation, item.transform.rotation)
        for message in messages
        for item in message.transforms
        if (item.header.frame_id, item.child_frame_id) == (parent, child)
    }


def test_a_correction_moves_map_and_never_odom(ros):
    simulation = drive(16)
    origin = simulation.settings.origin
    ros.run('ins', origin=origin)
    drivers = Drivers(ros, ['imu', 'fix', 'start'])
    dynamic, local = ros.listen('/tf', TFMessage), ros.listen('odometry/local', Odometry)
    ros.settle()
    shove = {'t': T0 + 15.5, 'x': 50.0, 'y': 0.0, 'z': 0.0, 'yaw': -2.0, 'sd': 1.0, 'sd_yaw': 0.1}
    start = {name: np.array([value]) for name, value in shove.items()}
    filtered = drivers.play(simulation.tables | {'start': start})
    ros.wait(lambda: len(local) == len(dynamic) == len(filtered), 'TF and odometry/local')

    map_odom, odom_base = edge(dynamic, 'map', 'odom'), edge(dynamic, 'odom', 'base_link')
    for in_map, in_odom in zip(filtered, local, strict=True):
        t = stamp_s(in_map)
        np.testing.assert_allclose(map_odom[t] @ odom_base[t], pose_of(in_map), atol=1e-9)
        np.testing.assert_allclose(odom_base[t], pose_of(in_odom), atol=1e-9)
    map_steps = np.diff([pose_of(message) for message in filtered], axis=0)
    odom_steps = np.diff(list(odom_base.values()), axis=0)
    assert np.abs(map_steps[:, :3, 3]).max() > 20
    assert np.abs(odom_steps[:, :3, 3]).max() < 15 * 0.02
    assert np.abs(odom_steps[:, :3, :3]).max() < 0.01

    static = ros.listen('/tf_static', TFMessage, latched=True)
    (earth_map,) = ros.wait(lambda: edge(static, 'earth', 'map'), 'earth → map').values()
    expected = pymap3d.enu2ecef(100, 200, 300, *origin)
    np.testing.assert_allclose((earth_map @ [100, 200, 300, 1])[:3], expected, atol=1e-4)


def test_mountings_come_from_tf_and_learnt_ones_go_back(ros):
    angles_deg, lever_arm = [180, 0, 90], [1.0, 0.5, 1.5]
    simulation = drive(
        40, **{'simulation.imu_rotation_deg': angles_deg, 'simulation.lever_arm': lever_arm}
    )
    ros.run('ins', origin=simulation.settings.origin, platform='car', ros__publish_map_tf=False)
    turned = Rotation.from_euler('xyz', angles_deg, degrees=True).as_quat()
    mounts = ros.publisher('/tf_static', TFMessage, latched=True)
    described = [
        transform(to_stamp(0), 'base_footprint', 'base_link', (0, 0, 0.3), NO_TURN),
        transform(to_stamp(0), 'base_link', 'imu_link', (0, 0, 0), turned),
    ]
    mounts.publish(TFMessage(transforms=described))
    drivers = Drivers(ros)
    dynamic, static = (
        ros.listen('/tf', TFMessage),
        ros.listen('/tf_static', TFMessage, latched=True),
    )
    local = ros.listen('odometry/local', Odometry)
    ros.settle()

    def with_slash(_, message):
        message.header.frame_id = f'/{message.header.frame_id}'

    drivers.play(cut(simulation.tables, T0, T0 + 4), change=with_slash)
    assert 'warning: mounting' in ros.wait(
        lambda: ros.said('ins', 'links base_link to gps_link') and ros.values('ins'), 'a warning'
    )
    described.append(transform(to_stamp(0), 'base_link', 'gps_link', lever_arm, NO_TURN))
    mounts.publish(TFMessage(transforms=described))
    ros.wait(lambda: not ros.said('ins', 'links base_link'), 'the warning to go')
    last = drivers.play(cut(simulation.tables, T0 + 4, T0 + 41), change=with_slash)[-1]

    truth = simulation.tables['truth']
    attitude = Rotation.from_quat([truth[name][-1] for name in ('qx', 'qy', 'qz', 'qw')])
    miss = attitude.inv() * Rotation.from_quat(xyzw(last.pose.pose.orientation))
    assert np.degrees(miss.magnitude()) < 10
    learnt = ros.wait(lambda: edge(static, 'base_link', 'gps_link_estimated'), 'the lever arm')
    np.testing.assert_allclose([*learnt.values()][-1][:3, 3], lever_arm, atol=0.15)
    vehicle = ros.wait(lambda: edge(static, 'base_link', 'base_link_estimated'), 'the vehicle')
    np.testing.assert_allclose([*vehicle.values()][-1][:3, :3], np.eye(3), atol=0.1)

    t = stamp_s(last)
    ros.wait(lambda: stamp_s(local[-1]) == t == stamp_s(dynamic[-1].transforms[0]), 'the last TF')
    footprint = edge(dynamic, 'odom', 'base_footprint')[t]
    np.testing.assert_allclose(footprint @ [0, 0, 0.3, 1], pose_of(local[-1])[:, 3], atol=1e-9)
    assert not edge(dynamic, 'odom', 'base_link')
    assert not edge(dynamic, 'map', 'odom')


def test_beside_a_wheel_controller_it_publishes_only_the_correction(ros):
    tables = drive(6).tables
    ros.run('ins')
    drivers = Drivers(ros)
    wheels = ros.publisher('/tf', TFMessage, reliable=True)
    dynamic, local = ros.listen('/tf', TFMessage), ros.listen('odometry/local', Odometry)
    ros.wait(lambda: wheels.get_subscription_count() == 2, 'ins to listen to /tf')
    ros.settle()
    turned = Rotation.from_euler('z', 1.0).as_quat()

    def publish_wheels(name, message):
        if name == 'imu':
            pose = transform(message.header.stamp, 'odom', 'base_link', (7, 8, 0), turned)
            wheels.publish(TFMessage(transforms=[pose]))

    estimates = drivers.play(tables, change=publish_wheels)
    t = stamp_s(estimates[-1])
    ros.wait(lambda: t in edge(dynamic[-200:], 'map', 'odom') and stamp_s(local[-1]) == t, 'TF')
    theirs = edge(dynamic, 'odom', 'base_link')
    assert all((pose[:3, 3] == (7, 8, 0)).all() for pose in theirs.values())
    odom_base = [*theirs.values()][-1]
    # The correction is of the newest instant for which both poses had come.
    map_odom = edge(dynamic, 'map', 'odom')[t]
    misses = [np.abs(map_odom @ odom_base - pose_of(recent)).max() for recent in estimates[-100:]]
    assert min(misses) < 1e-6
    np.testing.assert_allclose(map_odom @ pose_of(local[-1]), pose_of(estimates[-1]), atol=1e-9)
    ros.hear('ins', 'odom → base_link is left to another node')
    assert not ros.said('ins', 'also publishes')

    wheels.publish(
        TFMessage(transforms=[transform(to_stamp(t), 'map', 'odom', (0, 0, 0), NO_TURN)])
    )
    ros.hear('ins', 'also publishes the transform to odom', 'ros.publish_map_tf')
