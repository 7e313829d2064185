"""The process noise of the inertial model: read from the samples, scaled by the innovations."""

from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.inertial.activity import MEAN, SWAY, VIBRATION
from navest_ros.jit import kernel

FACTOR_BOUNDS = (0.2, 20.0)
_WINDOW_S = 2.0
_FIRST_RATE, _LEAST_RATE = 0.3, 0.08
# Vibration that cancels within a fifth of a second is motion, not noise: white noise of power D
# sways by D / 0.2 s. This allows four times that.
_SWAY_ROOM_S = 0.8
# Cross-coupling is about a tenth of the scale error, and a turn lasts a few seconds.
_COUPLING_ROOT_S = 0.15
# How fast specific force [m/s³] and turn rate [rad/s²] may change while the IMU is blind.
_BLIND_JERK, _BLIND_SWERVE = 1.0, 0.1


class Factors(NamedTuple):
    """Learnt multipliers of the noise, and the evidence for their next change."""

    values: Array  # level acceleration, vertical acceleration, turn rate
    since_t: float
    windows: int = 0
    correction: Array = np.zeros(6)  # sum over the window: velocity, then attitude
    explained: Array = np.zeros(6)  # the variance that this sum should have


@kernel
def density(floor: Array, seen: Array, factors: Array, blind_s: float, scale_sd: float) -> Array:
    """Power of the white noise on each of the six axes.

    `floor` is the grade's own, and `seen` is from `activity`.
    """
    force2 = seen[MEAN, 0] ** 2 + seen[MEAN, 1] ** 2 + seen[MEAN, 2] ** 2 + 1e-12
    rate2 = seen[MEAN, 3] ** 2 + seen[MEAN, 4] ** 2 + seen[MEAN, 5] ** 2
    power = np.empty(6)
    for i in range(6):
        gain2, unseen = factors[2] ** 2, _BLIND_SWERVE
        if i < 3:
            upright = seen[MEAN, i] ** 2 / force2
            gain2, unseen = (1 - upright) * factors[0] ** 2 + upright * factors[1] ** 2, _BLIND_JERK
        own = max(floor[i], min(seen[VIBRATION, i], _SWAY_ROOM_S * seen[SWAY, i] ** 2))
        power[i] = max(floor[i], gain2 * own) + unseen**2 * blind_s**3
        if i >= 3:  # the other two axes leak in
            power[i] += gain2 * (_COUPLING_ROOT_S * scale_sd) ** 2 * (rate2 - seen[MEAN, i] ** 2)
    return power


def learn(factors: Factors, t: float, correction: Array, explained: Array) -> Factors:
    """Covariance matching on corrections summed over a window.

    The corrections of a consistent filter are white, with the variance that they remove. Too
    little process noise makes them large and, tellingly, all of one sign; the sum sees both.
    """
    correction, explained = factors.correction + correction[3:9], factors.explained + explained[3:9]
    if t - factors.since_t < _WINDOW_S:
        return Factors(factors.values, factors.since_t, factors.windows, correction, explained)
    excess = [
        min(total * total / (variance + 1e-30), 9.0) - 1 if variance >= 1e-20 else 0.0
        for total, variance in zip(correction.tolist(), explained.tolist(), strict=True)
    ]
    slopes = (excess[0] + excess[1]) / 2, excess[2] / 2, (excess[3] + excess[4]) / 2
    rate = max(_FIRST_RATE / (1 + factors.windows / 5), _LEAST_RATE)
    values = (factors.values * np.exp(0.5 * rate * np.array(slopes))).clip(*FACTOR_BOUNDS)
    return Factors(values, t, factors.windows + 1)
