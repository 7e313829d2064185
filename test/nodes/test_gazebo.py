"""The nodes on messages shaped as Gazebo's bridge sends them, and what RViz would then show."""

import math

import numpy as np
import pytest
import yaml

pytest.importorskip('rclpy')

from bridged import WORLDS, Bridge
from drivers import xyz
from live import message_type, stamp_s
from sensor_msgs.msg import PointCloud2

from navest_ros.recordings.messages import rows_from_message
from navest_ros.settings import Settings

SITE = {
    'ros_args': ('--params-file', WORLDS.parent / 'config/gazebo.yaml'),
    'ranging__anchors_file': str(WORLDS / 'site/anchors.csv'),
    'use_sim_time': True,
}
# By the class of a display: the type to which RViz subscribes.
SHOWN = {
    'Path': 'nav_msgs/msg/Path',
    'Odometry': 'nav_msgs/msg/Odometry',
    'MarkerArray': 'visualization_msgs/msg/MarkerArray',
    'PoseWithCovariance': 'geometry_msgs/msg/PoseWithCovarianceStamped',
}


def listen_as_rviz(ros):
    view = yaml.safe_load((WORLDS.parent / 'rviz/robot.rviz').read_text())['Visualization Manager']
    heard = {}
    for display in (display for display in view['Displays'] if 'Topic' in display):
        topic, kind = display['Topic'], message_type(SHOWN[display['Class'].partition('/')[2]])
        latched = topic['Durability Policy'] == 'Transient Local'
        heard[topic['Value']] = ros.listen(topic['Value'], kind, latched=latched)
    (tool,) = (tool for tool in view['Tools'] if 'Topic' in tool)
    ros.wait(lambda: ros.node.count_subscribers(tool['Topic']['Value']), "the tool's subscriber")
    return heard


def errors_of(estimate, truth):
    pose = estimate.pose.pose
    off_rad = 2 * math.atan2(pose.orientation.z, pose.orientation.w) - truth[2]
    return math.dist(xyz(pose.position)[:2], truth[:2]), abs(math.remainder(off_rad, math.tau))


def test_the_rover_is_placed_and_shown_and_survives_a_reset(ros):
    process = ros.run('simulator', 'wifi', 'ins', simulation__follow='uwb,wifi', **SITE)
    bridge, heard = Bridge(ros), listen_as_rviz(ros)
    estimates, arrays = heard['odometry/filtered'], heard['markers']
    assert ros.wait(lambda: arrays, 'markers')[0].markers[1].text.startswith('waiting for imu')

    truth = bridge.drive(12, estimates, astray_t=9)
    off_m, off_rad = errors_of(estimates[-1], truth)
    assert truth[0] > 15 and off_m < 0.4 and off_rad < 0.04
    assert stamp_s(estimates[0]) < 3
    arrays.clear()
    ros.wait(lambda: len(arrays) > 1 and all(heard.values()), 'every topic that RViz shows')
    assert {heard[topic][-1].header.frame_id for topic in heard.keys() - {'markers'}} == {'map'}

    markers = arrays[-1].markers
    assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)  # RViz insists
    drawn = {marker.ns: marker for marker in markers}
    (refused,) = drawn['fixes refused'].points
    assert refused.y > 20
    assert len(drawn['fixes used'].points) > 45
    assert max(abs(point.y) for point in drawn['fixes used'].points) < 10
    anchors_m = [tuple(xyz(point)) for point in drawn['anchors'].points]
    assert len(anchors_m) == 12 and (30, -10, 4) in anchors_m
    ends = drawn['ranges used'].points
    assert all(math.dist(xyz(end)[:2], truth[:2]) < 0.4 for end in ends[::2])
    assert len(ends) >= 8 and all(tuple(xyz(end)) in anchors_m[:6] for end in ends[1::2])
    assert all(word in drawn['status'].text for word in ('navigating', 'fix', 'mag', 'ranges'))
    assert 'stamps are zero' not in process.output

    truth = bridge.drive(4, estimates)
    ros.hear('ins', 'Time jumped', 'back')
    assert errors_of(estimates[-1], truth)[0] < 1.0


def test_a_team_gets_ranges_between_its_robots_and_satellites_out_of_doors(ros):
    ros.run('simulator', simulation__follow='uwb satellites', simulation__names='ant bee', **SITE)
    ros.hear('simulator', 'Waiting for /bee/truth')
    bridges = [Bridge(ros, f'{name}/', ['truth']) for name in ('ant', 'bee')]
    ranges, inside, outside = (
        ros.listen(topic, PointCloud2)
        for topic in ('ant/radio/ranges', 'bee/gnss/satellites', 'ant/gnss/satellites')
    )
    ros.settle()
    for step in range(0, 200, 5):
        bridges[0].publish(step, np.array([-20.0, 0, 0]), 0.0)
        bridges[1].publish(step, np.array([17.0, 0, 0]), 0.0)
        ros.wait(lambda: len(outside) > step // 20, 'an epoch')  # noqa: B023
    ros.wait(lambda: len(ranges) == 10, 'the ranges')
    rows = [row for message in ranges for row in rows_from_message('ranges', message, Settings())]
    assert {row['target'] for row in rows} == {'bee', 'uwb1', 'uwb6'}  # the rest are out of reach
    assert {row['source'] for row in rows} == {'ant/base_link'}
    to_bee_m = [row['range'] for row in rows if row['target'] == 'bee']
    assert min(to_bee_m) == pytest.approx(37, abs=0.4)
    assert [stamp_s(message) for message in outside] == pytest.approx(np.arange(10) / 5)
    assert outside[0].header.frame_id == 'ant/gps_link' and outside[0].width > 10
    assert not inside

    bridges[0].publish(200, np.array([math.nan, 0, 0]), 0.0)
    ros.hear('simulator', 'ant/truth', 'not finite')


def test_the_simulator_names_what_a_sensor_needs(ros):
    process = ros.navest('run', 'simulator', '--set', 'simulation.follow=satellites')
    assert ros.finish(process) == 1
    assert 'satellites need origin' in process.output.splitlines()[-1]
