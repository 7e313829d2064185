"""From the settings to the filter's first state."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import matrix_from_rpy
from navest_ros.inertial.ahrs import state as s
from navest_ros.inertial.ahrs.compass import DISTURBANCE_SD
from navest_ros.inertial.ahrs.offsets import HELD_SHARE
from navest_ros.inertial.grades import imu_errors
from navest_ros.settings import Settings

GRAVITY_M_S2 = 9.80665
_EARTH_RATE = 7.3e-5  # rad/s; not modelled, so it counts as bias
_COUPLING_SHARE = 0.3  # cross-coupling beside scale error
_ACCEL_DELAY_SD_S = 0.002
_MAG_DELAY_SD_S = 0.02
_IRON_WANDER = 1e-4  # of the field, in a second


def mag_to_imu(settings: Settings) -> Array:
    if settings.mag.rotation_deg in (None, settings.imu.rotation_deg):
        return np.eye(3)
    imu_to_base = matrix_from_rpy(np.radians(settings.imu.rotation_deg or (0, 0, 0)))
    return imu_to_base.T @ matrix_from_rpy(np.radians(settings.mag.rotation_deg or (0, 0, 0)))


def set_up(state: s.Record, filters: s.Record, settings: Settings) -> None:
    errors = imu_errors(settings.imu)
    state.gravity = settings.gravity or GRAVITY_M_S2
    state.gyro_noise, state.accel_noise = errors.gyro_noise, errors.accel_noise
    state.latency_s, state.wants_north = settings.ahrs.latency, settings.ahrs.use_mag
    state.declination = math.radians(settings.mag.declination_deg or 0.0)
    state.doubt_from_t = math.inf
    state.t, state.north_from_t, state.field_noise = -math.inf, -math.inf, 1e-4

    per_second = 2 / errors.correlation_time  # a Gauss-Markov process's growth at first
    gyro_wander = math.hypot(errors.gyro_instability, _EARTH_RATE) ** 2 * per_second
    for first, count, sd, wander in (
        (s.GYRO_BIAS, 3, math.hypot(errors.gyro_bias_sd, _EARTH_RATE), gyro_wander),
        (s.ACCEL_BIAS, 3, errors.accel_bias_sd, errors.accel_instability**2 * per_second),
        (s.GYRO_MATRIX, 9, _COUPLING_SHARE * errors.scale_sd, 0.0),
        (s.ACCEL_DELAY, 1, _ACCEL_DELAY_SD_S, 0.0),
        (s.DISTURBANCE, 3, DISTURBANCE_SD, 0.0),
        (s.IRON, 3, settings.ahrs.hard_iron_sd, _IRON_WANDER**2),
        (s.MAG_DELAY, 1, _MAG_DELAY_SD_S, 0.0),
    ):
        state.prior[first : first + count], state.wander[first : first + count] = sd**2, wander
    scales = slice(s.GYRO_MATRIX, s.GYRO_MATRIX + 9, 4)
    state.prior[scales] = errors.scale_sd**2

    six = filters[s.SIX_AXIS]
    six.states, six.q_ng[3], six.disturbance_decay = s.INERTIAL_STATES, 1.0, 1.0
    six.x[scales] = [scale / (1 + scale) for scale in settings.imu.gyro_scale]
    state.accel_gain = [1 / (1 + scale) for scale in settings.imu.accel_scale]
    variances = state.prior[: s.INERTIAL_STATES].copy()
    variances[s.ACCEL_BIAS : s.ACCEL_BIAS + 3] *= HELD_SHARE
    six.p[: s.INERTIAL_STATES, : s.INERTIAL_STATES] = np.diag(variances)
