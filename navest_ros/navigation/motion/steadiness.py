"""Steady motion, in which positions say nothing of the heading.

The heading shows in the track only through a level acceleration. An INS always computes one, from
its own error of tilt, and the fixes then take it back. An EKF counts both as evidence: within
seconds each rival heading is sure of itself, and of a gyro bias to match. So while the computed
acceleration is no more than its own error, the errors are moved as if there were none.
"""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import plumb
from navest_ros.geometry.tuples import Triple, cross, triple
from navest_ros.inertial.strapdown import SIZE
from navest_ros.jit import kernel
from navest_ros.navigation.invariance import NEWS, turn_about

# What is kept from one epoch to the next: predicted position and velocity, the smoothed
# acceleration, and for how much longer the body counts as pushed.
_SMOOTHED, _PUSHED, _KEPT = 6, 9, 10
NOTHING_KEPT = np.zeros(0)
_SMOOTHING_S, _PUSH_LASTS_S = 0.5, 1.0
_SIGMAS = 3.5
_FELT_M_S2 = 0.5  # counts however unsure the tilt is


@kernel
def follow_steady(
    transition: Array, noise: Array, covariance: Array, earth: Array, mean: Array,
    quaternion: Array, new_mean: Array, new_quaternion: Array, dt: float, change: Array,
    before: Array, vectors: Array, on_wheels: int,
) -> tuple[Array, bool]:  # fmt: skip
    """Change `transition` if the motion is steady. Returns the next `before`, and whether it is.

    `change` is how far the accelerometers are from their usual level. `on_wheels` is the index of
    the body's yaw on its vehicle, or -1. A vehicle's velocity turns with it, so there it is this
    angle that cannot be seen, but for the acceleration of a turn.
    """
    up, kept = plumb(earth, mean[0], mean[1], mean[2])[0], np.zeros(_KEPT)
    share = min(dt / _SMOOTHING_S, 1.0) if len(before) else 1.0
    for i in range(3):
        kept[i], kept[3 + i] = new_mean[i], new_mean[3 + i]
        old = before[_SMOOTHED + i] if len(before) else 0.0
        kept[_SMOOTHED + i] = old + share * ((new_mean[3 + i] - mean[3 + i]) / dt - old)
    variance = _level_variance(transition, covariance) + 0.5 * share * (noise[3, 3] + noise[4, 4])
    computed_m_s2 = _size(cross(triple(kept, _SMOOTHED), up))
    turn_rad = turn_about(up, quaternion, new_quaternion)
    felt_m_s2 = max(_size(triple(change, 0)), _size(triple(mean, 3)) * abs(turn_rad) / dt)
    if (computed_m_s2 * dt) ** 2 > _SIGMAS**2 * variance or felt_m_s2 > _FELT_M_S2:
        kept[_PUSHED] = _PUSH_LASTS_S
    elif len(before):
        kept[_PUSHED] = before[_PUSHED] - dt
    if kept[_PUSHED] > 0.0:
        return kept, False

    tied = np.zeros(6)  # to the yaw by `follow_correction`, in the last epoch
    for first in range(0, min(len(before), 6), 3):
        x, y, z = triple(mean, first)
        correction = x - before[first], y - before[first + 1], z - before[first + 2]
        if _size(correction) < NEWS:
            tied[first], tied[first + 1], tied[first + 2] = cross(up, correction)
    for first in vectors:
        for i in range(3):
            row, by_yaw = first + i, 0.0 if first == 3 else tied[i]
            by_push = tied[3 + i] * transition[row, 3 + i]
            for j in range(3):
                by_push += transition[row, 6 + j] * up[j]
            if on_wheels < 0:
                by_yaw += by_push
            else:
                transition[row, on_wheels] += by_push + (first == 3) * turn_rad * mean[3 + i]
            for j in range(3):
                transition[row, 6 + j] -= by_yaw * up[j]
    return kept, True


@kernel
def _size(vector: Triple) -> float:
    return math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)


@kernel
def _level_variance(transition: Array, covariance: Array) -> float:
    """Of the velocity gained along x or y in this epoch, from tilt and the IMU's errors."""
    total = 0.0
    for row in range(3, 5):
        for i in range(6, SIZE):
            for j in range(6, SIZE):
                if i != 8 and j != 8:
                    total += transition[row, i] * covariance[i, j] * transition[row, j]
    return 0.5 * total
