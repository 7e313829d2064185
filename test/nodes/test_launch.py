"""The launch file under the real `ros2 launch`, where that and the built package exist."""

import shutil

import pytest

pytest.importorskip('launch_ros', reason='launch_ros is not among the ROS 2 wheels')

from ament_index_python import get_packages_with_prefixes


@pytest.mark.skipif(
    not shutil.which('ros2') or 'navest_ros' not in get_packages_with_prefixes(),
    reason='needs the ros2 command, and navest_ros built with colcon and sourced',
)
def test_gnss_ins_starts_the_node_as_told_and_ends_on_ctrl_c(ros):
    arguments = 'namespace:=rover', 'imu_topic:=/mti/imu', 'use_sim_time:=true'
    launch = ros.start('ros2', 'launch', 'navest_ros', 'gnss_ins.launch.py', *arguments)
    ros.hear('ins', 'Waiting for /mti/imu')
    ros.hear('ins', 'Waiting for /rover/gps/fix')
    ros.hear('ins', 'use_sim_time is true')
    assert not ros.said('ins', 'holds nothing')
    assert launch.stop() == 0
    assert 'process has finished cleanly' in launch.output
