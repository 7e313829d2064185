"""The uwb_ranging node, live into ins."""

import math
from pathlib import Path

import hall
import numpy as np
import pytest

pytest.importorskip('rclpy')

from drivers import Drivers, xyz
from live import stamp_s
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState, PointCloud2, PointField, Range
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from navest_ros.nodes import tf
from navest_ros.nodes.messages import to_stamp
from navest_ros.recordings import write_table
from navest_ros.recordings.messages import rows_from_message
from navest_ros.recordings.point_table import cloud_fields
from navest_ros.settings import Settings
from navest_ros.tables import rows

CONFIG = Path(__file__).parents[2] / 'config/uwb.yaml'


def range_message(t, frame, range_m):
    message = Range(range=float(range_m))
    message.header.stamp, message.header.frame_id = to_stamp(t), frame
    return message


def test_range_topics_of_two_tags_place_and_point_the_robot(ros, tmp_path):
    tags = {name: hall.TAGS[name] for name in ('left', 'right')}
    tables = hall.ranged(hall.SIX, 8, tags=tags, rate=40, sd=0.05) | {'odom': hall.odom(8)}
    write_table(tmp_path / 'anchors.csv', tables['anchors'])
    ros.run(
        'uwb_ranging',
        'ins',
        # Only uwb_ranging has the file, so the anchors reach ins by their topic.
        ros_args=[
            '--params-file',
            CONFIG,
            '-p',
            f'uwb_ranging:ranging.anchors_file:={tmp_path}/anchors.csv',
        ],
        uwb__topics=r'uwb/(?P<source>\w+)',
        platform='planar',
        motion='odometry',
    )
    mounts = [tf.transform(to_stamp(0), 'base_link', n, at, (0, 0, 0, 1)) for n, at in tags.items()]
    ros.publisher('/tf_static', TFMessage, latched=True).publish(TFMessage(transforms=mounts))
    topics = {name: ros.publisher(f'uwb/{name}', Range) for name in tags}
    drivers, markers = Drivers(ros, ['odom']), ros.listen('radio/markers', MarkerArray)
    clouds = ros.listen('radio/ranges', PointCloud2)
    ros.settle()

    entries = sorted([*rows(tables['ranges']), *rows(tables['odom'])], key=lambda row: row['t'])
    for row in entries:
        if 'range' in row:
            count = len(clouds)
            topics[row['source']].publish(range_message(row['t'], row['target'], row['range']))
            ros.wait(lambda: len(clouds) > count, 'the range')  # noqa: B023
            last = row
        else:
            drivers.send('odom', row)
    ros.wait(lambda: drivers.odometry and stamp_s(drivers.odometry[-1]) > hall.T0 + 7.85, 'ins')
    pose, t = drivers.odometry[-1].pose.pose, np.array([hall.T0 + 7.9])
    np.testing.assert_allclose(xyz(pose.position), hall.position(t)[0], atol=0.15)
    yaw_rad = 2 * math.atan2(pose.orientation.z, pose.orientation.w)
    assert abs(math.remainder(yaw_rad - hall.yaw(t)[0], math.tau)) < 0.1

    for target, range_m in (last['target'], 3), ('a', -1), ('b', math.inf), ('zz', 3):
        topics[last['source']].publish(range_message(last['t'], target, range_m))
    ros.hear('uwb_ranging', 'duplicates', f'{last["target"]} (1)')
    ros.hear('uwb_ranging', 'negative', 'a (1), b (1)')
    ros.hear('ins', 'unknown anchors: zz (1)')  # passed on, since it may be a robot
    assert not ros.said('ins', 'lever arm')
    ros.wait(lambda: any(m.ns == 'ranges' for array in markers for m in array.markers), 'a circle')
    assert {marker.text for marker in markers[-1].markers if marker.text} == set(hall.SIX)


def test_a_type_of_the_drivers_own_and_two_way_timestamps(ros):
    ros.run(
        'uwb_ranging',
        uwb__fields='target=name[] range=position[]',
        uwb__range_unit='mm',
        uwb__antenna_delay=0.25,
        uwb__tag='tag',
    )
    ros.hear('uwb_ranging', 'Waiting for a topic that matches uwb/.*')
    own, timing = ros.publisher('uwb/frame', JointState), ros.publisher('uwb/timing', PointCloud2)
    clouds = ros.listen('radio/ranges', PointCloud2)
    ros.settle()
    own.publish(JointState(name=['a', 'b', 'c'], position=[1500.0, 0.0, 2250.0]))
    ros.wait(lambda: clouds, 'ranges')
    ticks = {'poll_tx': 0, 'poll_rx': 2**40 - 50, 'response_tx': 99_950, 'response_rx': 102_000}
    table = {
        name: np.array([value]) for name, value in (ticks | {'drift_ppm': 0, 'target': 'd'}).items()
    }
    timing.publish(PointCloud2(**cloud_fields(table, PointField)))
    ros.wait(lambda: len(clouds) == 2, 'the timed range')
    found = [row for cloud in clouds for row in rows_from_message('ranges', cloud, Settings())]
    assert [(row['source'], row['target'], round(row['range'], 3)) for row in found] == [
        ('tag', 'a', 1.25),
        ('tag', 'c', 2.0),
        ('tag', 'd', 4.442),
    ]


def test_a_played_recording_of_ranges_alone_reaches_ins(ros, tmp_path):
    for name, table in hall.ranged(hall.SIX, 4, tags=hall.TAGS).items():
        write_table(tmp_path / 'in' / f'{name}.csv', table)
    ros.run('ins', platform='planar', motion='constant_velocity')
    odometry = ros.listen('odometry/filtered', Odometry)
    ros.navest('play', tmp_path / 'in', '--rate', 4)
    ros.wait(lambda: odometry and stamp_s(odometry[-1]) > hall.T0 + 3.9, 'the last estimate')
    true_m = hall.position(np.array([hall.T0 + 3.95]))[0]
    np.testing.assert_allclose(xyz(odometry[-1].pose.pose.position), true_m, atol=0.4)
