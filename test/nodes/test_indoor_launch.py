"""indoor.launch.py under the real `ros2 launch`, where that and the built package exist."""

import shutil

import pytest

pytest.importorskip('launch_ros', reason='launch_ros is not among the ROS 2 wheels')

from ament_index_python import get_packages_with_prefixes


@pytest.mark.skipif(
    not shutil.which('ros2') or 'navest_ros' not in get_packages_with_prefixes(),
    reason='needs the ros2 command, and navest_ros built with colcon and sourced',
)
def test_it_starts_three_nodes_on_one_configuration(ros):
    arguments = 'namespace:=rover', 'scan_topic:=/scans'
    launch = ros.start('ros2', 'launch', 'navest_ros', 'indoor.launch.py', *arguments)
    ros.hear('wifi', 'Waiting for /scans')
    ros.hear('ins', 'Waiting for /rover/imu/data_raw')
    ros.wait(lambda: ros.status('uwb_ranging'), 'uwb_ranging')
    assert launch.stop() == 0
    assert launch.output.count('max_delay=5.0') == 3
    assert launch.output.count('process has finished cleanly') == 3
