"""The launch file under the real `ros2 launch`, where that and the built package exist."""

import shutil

import pytest

pytest.importorskip('launch_ros', reason='launch_ros is not among the ROS 2 wheels')

from ament_index_python import get_packages_with_prefixes


@pytest.mark.skipif(
    not shutil.which('ros2') or 'navest_ros' not in get_packages_with_prefixes(),
    reason='needs the ros2 command, and navest_ros built with colcon and sourced',
)
def test_it_chains_the_nodes_as_told(ros, tmp_path):
    path = tmp_path / 'imu.yaml'
    arguments = 'namespace:=rover', 'imu_topic:=/mti/imu', f'calibration_file:={path}', 'ahrs:=true'
    launch = ros.start('ros2', 'launch', 'navest_ros', 'imu_calibration.launch.py', *arguments)
    ros.hear('imu_calibration', 'Waiting for /mti/imu')
    ros.hear('imu_calibration', f'there is no {path}', '/rover/imu_calibration/start')
    ros.hear('ahrs', 'Waiting for /rover/imu/calibrated', 'sent nothing yet')
    assert launch.stop() == 0
    assert launch.output.count('process has finished cleanly') == 2
