"""Attitude from a gyro, an accelerometer and perhaps a magnetometer (docs/ahrs.md)."""

from navest_ros.inertial.ahrs.filter import Ahrs, Attitudes
from navest_ros.inertial.ahrs.health import AhrsStatus

__all__ = ['Ahrs', 'AhrsStatus', 'Attitudes']
