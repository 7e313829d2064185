"""The error figures of an IMU: a preset for each grade, with the user's own values on top."""

import math
from dataclasses import dataclass, fields, replace

from navest_ros.settings.navigator import ImuSettings

_DEG_H = math.radians(1) / 3600
_DEG_ROOT_H = math.radians(1) / 60
_MILLI_G = 9.80665e-3


@dataclass(frozen=True)
class ImuErrors:
    """One sigma, each axis. The settings of the same names give meanings and units."""

    gyro_noise: float
    accel_noise: float
    gyro_bias_sd: float
    accel_bias_sd: float
    gyro_instability: float
    accel_instability: float
    correlation_time: float
    scale_sd: float


# Orders of magnitude after Groves, "Principles of GNSS, Inertial, and Multisensor Integrated
# Navigation Systems", 2013, section 4.4.
GRADES = {
    'consumer': ImuErrors(
        0.5 * _DEG_ROOT_H,
        0.2 * _MILLI_G,
        5000 * _DEG_H,
        20 * _MILLI_G,
        40 * _DEG_H,
        0.5 * _MILLI_G,
        200.0,
        1e-2,
    ),
    'industrial': ImuErrors(
        0.2 * _DEG_ROOT_H,
        0.06 * _MILLI_G,
        500 * _DEG_H,
        3 * _MILLI_G,
        8 * _DEG_H,
        0.1 * _MILLI_G,
        500.0,
        2e-3,
    ),
    'tactical': ImuErrors(
        0.05 * _DEG_ROOT_H,
        0.03 * _MILLI_G,
        1 * _DEG_H,
        1 * _MILLI_G,
        0.3 * _DEG_H,
        0.05 * _MILLI_G,
        1000.0,
        3e-4,
    ),
    'navigation': ImuErrors(
        0.002 * _DEG_ROOT_H,
        0.01 * _MILLI_G,
        0.01 * _DEG_H,
        0.05 * _MILLI_G,
        0.003 * _DEG_H,
        0.01 * _MILLI_G,
        3600.0,
        2e-5,
    ),
}


def imu_errors(settings: ImuSettings) -> ImuErrors:
    given = {item.name: getattr(settings, item.name) for item in fields(ImuErrors)}
    return replace(GRADES[settings.grade], **{k: v for k, v in given.items() if v is not None})
