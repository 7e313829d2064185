"""The process noise of the inertial model: read from the samples, scaled by the innovations."""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.inertial import activity
from navest_ros.inertial.grades import ImuErrors

FACTOR_BOUNDS = (0.3, 10.0)
_WINDOW_S = 2.0
_LEARNING_RATE = 0.1
# Cross-coupling and timing jitter grow with the motion: noise density for a unit of it.
_BY_MOTION_ROOT_S = 0.1  # times the sigma of the scale error
# How fast specific force [m/s³] and turn rate [rad/s²] may change while the IMU is blind.
_BLIND_JERK, _BLIND_SWERVE = 1.0, 0.1


class Factors(NamedTuple):
    """Learnt multipliers of the accelerometers' and the gyros' noise, and their evidence."""

    accel: float
    gyro: float
    since_t: float
    correction: Array  # sum over the window: velocity, then attitude
    explained: Array  # variance that those corrections should have


def density(errors: ImuErrors, seen: Array, factors: Factors, blind_s: float) -> Array:
    """Power of the white noise on each of the six axes; `seen` is from `activity`."""
    vibration = seen[activity.VIBRATION].tolist()
    power = []
    for axes, floor, factor, swing, unseen in (
        (vibration[:3], errors.accel_noise, factors.accel, seen[activity.SWAY, :3], _BLIND_JERK),
        (vibration[3:], errors.gyro_noise, factors.gyro, seen[activity.NEWEST, 3:], _BLIND_SWERVE),
    ):
        dynamic = float(swing @ swing) * (_BY_MOTION_ROOT_S * errors.scale_sd) ** 2
        power += [
            max(floor**2, factor**2 * (max(floor**2, own) + dynamic)) + unseen**2 * blind_s**3
            for own in axes
        ]
    return np.array(power)


def learn(factors: Factors, t: float, correction: Array, explained: Array) -> Factors:
    """Covariance matching on corrections summed over a window.

    The corrections of a consistent filter are white, with the variance that they remove. Too
    little process noise makes them large and, tellingly, all of one sign; the sum sees both.
    """
    correction, explained = factors.correction + correction, factors.explained + explained
    if t - factors.since_t < _WINDOW_S:
        return Factors(factors.accel, factors.gyro, factors.since_t, correction, explained)
    scaled = []
    for factor, part in ((factors.accel, slice(0, 3)), (factors.gyro, slice(3, 5))):
        ratio = float(np.mean(correction[part] ** 2 / (explained[part] + 1e-30)))
        factor *= math.exp(0.5 * _LEARNING_RATE * (min(ratio, 6.0) - 1.0))
        scaled.append(min(max(factor, FACTOR_BOUNDS[0]), FACTOR_BOUNDS[1]))
    return Factors(scaled[0], scaled[1], t, np.zeros(6), np.zeros(6))
