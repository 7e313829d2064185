"""Calibration of accelerometer, gyro and magnetometer (docs/calibration.md)."""

from navest_ros.inertial.calibration.model import Calibration
from navest_ros.inertial.calibration.outcome import Outcome
from navest_ros.inertial.calibration.procedure import calibrate
from navest_ros.inertial.calibration.sensor import SensorCalibration

__all__ = ['Calibration', 'Outcome', 'SensorCalibration', 'calibrate']
