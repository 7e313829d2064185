"""Keeping unobservable what is unobservable.

An EKF linearises about its own estimate. When it predicts a motion and then has to take it back,
it has already counted that motion as evidence: at rest, its yaw sigma shrinks on noise alone, and
at a steady speed so does that of a time offset. Moving the covariance along with each correction
takes the evidence back too. For the heading this is the reset of the invariant EKF (Barrau and
Bonnabel, IEEE TAC 62(4), 2017).
"""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import plumb
from navest_ros.geometry.rotations import skew
from navest_ros.geometry.tuples import (
    Triple,
    cross,
    quad,
    quat_from_rotvec,
    quat_multiply,
    rotate,
    rows_from_quat,
    skew_rows,
)
from navest_ros.inertial.strapdown import ACCEL_BIAS, GYRO_BIAS
from navest_ros.jit import kernel

# A larger correction by a sensor that speaks in `map` is news, not noise [m and m/s].
NEWS = 1.0
_LEVEL_SD_RAD = 0.07


@kernel
def is_levelling(covariance: Array) -> bool:
    """Whether the tilt is still unsure, as after a start in a turn."""
    return bool(covariance[6, 6] + covariance[7, 7] > 2.0 * _LEVEL_SD_RAD**2)


@kernel
def follow_correction(
    errors: Array,
    correction: Array,
    quaternion: Array,
    in_body: bool,
    vectors: Array,
    lever: int,
    levelling: bool,
) -> None:
    """Change `errors` in place: a covariance, or one error as a column.

    `vectors` are the indices of position, velocity and any earlier positions that are kept.
    `lever` is the index of the antenna's lever arm, which its time offset follows; or -1.
    """
    for first in vectors:  # turning the whole track
        own = 3 if first == 3 else 0  # earlier positions must go with the present one
        size2 = correction[own] ** 2 + correction[own + 1] ** 2 + correction[own + 2] ** 2
        if in_body or size2 < NEWS**2:
            _subtract(errors, first, skew(correction[first : first + 3]), 6)
    # Tilting the body, and the accelerometer bias back by as much: that tilt turns with the body.
    # While `levelling`, what cannot be seen is a turn about the specific force, which tilts too.
    turn = correction[6], correction[7], correction[8]
    turned = rows_from_quat(quat_from_rotvec(turn if levelling else (0.0, 0.0, turn[2])))
    by_turn = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            by_turn[i, j] = (1.0 if i == j else 0.0) - turned[i][j]
    _subtract(errors, 6, by_turn, 6)
    if lever >= 0:  # moving the body, and the antenna back by as much
        before = rows_from_quat(quaternion)
        after = rows_from_quat(quat_multiply(quat_from_rotvec(turn), quad(quaternion, 0)))
        by_antenna = np.empty((3, 4))
        for i in range(3):
            by_antenna[i, 3] = correction[3 + i]
            for j in range(3):
                by_antenna[i, j] = after[i][j] - before[i][j]
        _subtract(errors, 0, by_antenna, lever)


@kernel
def follow_prediction(
    transition: Array, mean: Array, quaternion: Array, new_mean: Array, new_quaternion: Array,
    unheld_mean: Array, free_until: Array, t: float, lever: int,
) -> None:  # fmt: skip
    """Change `transition` so that a held lever arm and time offset stay out of sight.

    While they are held, the turns and accelerations that the filter predicts are mostly its own
    errors, and they would explain those errors away. And holding them took back a part of the
    position's correction, which the errors have followed whole.
    """
    by_back = skew_rows(
        (mean[0] - unheld_mean[0], mean[1] - unheld_mean[1], mean[2] - unheld_mean[2])
    )
    before, after = rows_from_quat(quaternion), rows_from_quat(new_quaternion)
    for i in range(3):
        for j in range(3):
            transition[i, 6 + j] -= by_back[i][j]
            if free_until[lever + j] < t:
                transition[i, lever + j] -= after[i][j] - before[i][j]
        if free_until[lever + 3] < t:
            transition[i, lever + 3] -= new_mean[3 + i] - mean[3 + i]


@kernel
def follow_standstill(
    transition: Array, earth: Array, mean: Array, mounting: Array, predicted: Array,
    corrected: Array, ahead: Array, most_turn_rad: float,
) -> None:  # fmt: skip
    """Change `transition` so that a tilt and the accelerometer bias that hides it stay unseen,
    and so does the gyro bias about the vertical.

    The estimate of a body that stands or glides wobbles with the gyros' errors, which looks like
    the rocking and turning that would show them. The quaternions are the last epoch's before and
    after its corrections, and this one's. A turn above `most_turn_rad` is taken as real.
    """
    up, gravity, _ = plumb(earth, mean[0], mean[1], mean[2])
    axes = quat_multiply(quad(ahead, 0), quad(mounting, 0))
    x, y, z, w = quat_multiply(quad(predicted, 0), quad(mounting, 0))
    was_up, is_up = rotate((-x, -y, -z, w), up), rotate((-axes[0], -axes[1], -axes[2], axes[3]), up)
    tilt = rotate(axes, cross(is_up, was_up))
    turn_rad, by_turn = turn_about(up, corrected, ahead), skew_rows(up)
    for i in range(3):
        for j in range(3):
            transition[ACCEL_BIAS + i, 6 + j] += gravity * is_up[i] * tilt[j]
            transition[GYRO_BIAS + i, GYRO_BIAS + j] += (is_up[i] - was_up[i]) * was_up[j]
            if abs(turn_rad) < most_turn_rad:
                transition[6 + i, 6 + j] += turn_rad * by_turn[i][j]


@kernel
def turn_about(axis: Triple, before: Array, after: Array) -> float:
    """The part about this axis of `map` of a small turn between two attitudes."""
    x, y, z, w = quad(before, 0)
    x, y, z, w = quat_multiply(quad(after, 0), (-x, -y, -z, w))
    return 2.0 * w * (x * axis[0] + y * axis[1] + z * axis[2])


@kernel
def _subtract(covariance: Array, target: int, matrix: Array, source: int) -> None:
    """From the three errors at `target`, take `matrix` times those at `source`."""
    size, width = covariance.shape[1], matrix.shape[1]
    for k in range(size):
        x, y, z = 0.0, 0.0, 0.0
        for j in range(width):
            entry = covariance[source + j, k]
            x, y, z = x + matrix[0, j] * entry, y + matrix[1, j] * entry, z + matrix[2, j] * entry
        covariance[target, k] -= x
        covariance[target + 1, k] -= y
        covariance[target + 2, k] -= z
    for k in range(size if size > 1 else 0):
        x, y, z = 0.0, 0.0, 0.0
        for j in range(width):
            entry = covariance[k, source + j]
            x, y, z = x + matrix[0, j] * entry, y + matrix[1, j] * entry, z + matrix[2, j] * entry
        covariance[k, target] -= x
        covariance[k, target + 1] -= y
        covariance[k, target + 2] -= z


@kernel
def restore_held(
    mean: Array, quaternion: Array, covariance: Array, old_mean: Array, old_covariance: Array,
    free_until: Array, t: float, lever: int,
) -> tuple[Array, Array]:  # fmt: skip
    """Mean and covariance with the states held at `t` put back, and the antenna left in place.

    Schmidt's filter alone would keep the body's share of a correction and drop the lever arm's,
    and so move the antenna off a fix that it had just matched.
    """
    size, held = len(mean), free_until < t
    back, lost = np.zeros(size), np.zeros((size, size))
    for i in range(size):
        if held[i]:
            back[i] = old_mean[i] - mean[i]
            for j in range(size):
                if held[j]:
                    lost[i, j] = old_covariance[i, j] - covariance[i, j]
    if lever >= 0:
        rotation, by_antenna = rows_from_quat(quaternion), np.empty((3, 4))
        for i in range(3):
            for j in range(4):
                by_antenna[i, j] = rotation[i][j] if j < 3 else mean[3 + i]
                back[i] -= by_antenna[i, j] * back[lever + j]
        _subtract(lost, 0, by_antenna, lever)
    for i in range(size):
        back[i] = old_mean[i] if held[i] else mean[i] + back[i]
        for j in range(size):
            lost[i, j] += covariance[i, j]
    return back, lost
