"""ROS 2 nodes: the only code that imports ROS. This module itself does not."""

import importlib.util

from navest_ros.errors import NavestError

__all__ = ['NODES', 'require_ros']

# By name: the module and class, and what it does. Each also has an executable in scripts/.
NODES = {
    'ahrs': ('ahrs.AhrsNode', 'Attitude from an IMU, with or without a magnetometer.'),
    'gnss': ('gnss.GnssNode', 'Satellites and fixes from the raw data of a u-blox receiver.'),
    'imu_calibration': ('imu_calibration.CalibrationNode', 'Calibrate and correct an IMU.'),
    'ins': ('ins.InsNode', 'Position, velocity and attitude from an IMU and its aids.'),
    'simulator': ('simulator.SimulatorNode', 'Sensor topics, truth and /clock of a scenario.'),
    'team_fusion': ('team.team_fusion', 'As ins, for one robot of a team; or the centre of one.'),
    'uwb_ranging': ('uwb_ranging.UwbRangingNode', 'The ranges table from any UWB driver.'),
    'wifi': ('wifi.WifiNode', 'Position from WiFi scans, surveys, and round-trip ranges.'),
}


def require_ros() -> None:
    if importlib.util.find_spec('rclpy') is None:
        raise NavestError(
            'this needs ROS 2: source its setup.bash, or install navest_ros with the extra [ros].'
        )
