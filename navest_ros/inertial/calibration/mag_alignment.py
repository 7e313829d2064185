"""Turn the magnetometer's axes onto the IMU's: the field must turn just as the gyro says."""

import math
from dataclasses import replace

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import rpy_from_matrix
from navest_ros.inertial.calibration.adjustment import Misfit, adjust
from navest_ros.inertial.calibration.outcome import Check, Outcome
from navest_ros.inertial.calibration.sensor import SensorCalibration
from navest_ros.inertial.calibration.series import (
    ImuSeries,
    MagSeries,
    across,
    cross_matrices,
    integrated,
    unit,
)

_SPAN_S = 0.6  # between the two samples of a pair
_LEAST_TURN_RAD = 0.1
_FEWEST_PAIRS, _MOST_PAIRS = 20, 1500
_ANGLE_SD_RAD, _DELAY_SD_S = 0.3, 0.1
_WORST_SD_RAD, _WORST_MISFIT_RAD = math.radians(1.5), math.radians(6)
_CLEAR_DIP_RAD = math.radians(15)


def align(imu: ImuSeries, mag: MagSeries, dip_rad: float | None, outcome: Outcome) -> None:
    """Add the alignment to the magnetometer of `outcome`. `dip_rad` is the local one, if known."""
    from scipy.spatial.transform import Rotation

    gyro, iron = outcome.calibration.gyro, outcome.calibration.mag
    assert gyro is not None and iron is not None
    failure = (
        'Magnetometer: not aligned to the IMU. Turn both together about all three axes, in a '
        'steady field, and check that their stamps are on one clock.'
    )
    pairs = _pairs(imu, mag)
    rates = gyro.correct(imu.gyro, imu.temperature_c)
    attitudes = integrated((rates[1:] + rates[:-1]) / 2 * np.diff(imu.t)[:, None])

    def turned(pairs: Array, delay_s: float) -> tuple[Array, Array]:
        """The rotation from each pair's second sample to its first, and the rates at both."""
        t = mag.t[pairs] - delay_s
        index = np.clip(np.searchsorted(imu.t, t) - 1, 0, len(imu.t) - 2)
        rate = (rates[index] + rates[index + 1]) / 2
        onward = Rotation.from_rotvec((rate * (t - imu.t[index])[..., None]).reshape(-1, 3))
        ends = attitudes[index] @ onward.as_matrix().reshape(-1, 2, 3, 3)
        return ends[:, 0].transpose(0, 2, 1) @ ends[:, 1], rate

    if len(pairs):
        cosines = (np.trace(turned(pairs, 0.0)[0], axis1=1, axis2=2) - 1) / 2
        pairs = pairs[cosines < math.cos(_LEAST_TURN_RAD)]
    if len(pairs) < _FEWEST_PAIRS:
        outcome.advice.append(failure)
        return
    pairs = pairs[:: len(pairs) // _MOST_PAIRS + 1]
    fields = unit(iron.correct(mag.field[pairs]))
    rough = _rough_rotation(turned(pairs, 0.0)[0], fields)
    level = across(fields[:, 0] @ rough.T)

    def rotation_at(point: Array) -> Array:
        return Rotation.from_rotvec(_ANGLE_SD_RAD * point[:3]).as_matrix() @ rough

    def model(point: Array) -> dict[str, Misfit]:
        turn, rate = turned(pairs, _DELAY_SD_S * point[3])
        first, second = (fields @ rotation_at(point).T).transpose(1, 0, 2)
        carried = np.einsum('nij,nj->ni', turn, second)
        by_angle = cross_matrices(first) - turn @ cross_matrices(second)
        by_delay = np.cross(rate[:, 0] - np.einsum('nij,nj->ni', turn, rate[:, 1]), carried)
        slopes = np.dstack([_ANGLE_SD_RAD * by_angle, _DELAY_SD_S * by_delay])
        values = np.einsum('nki,ni->nk', level, carried - first)
        return {'turn': Misfit(values, level @ slopes, np.full(len(pairs), 0.005), serial=True)}

    def errors_rad(directions: Array, delay_s: float) -> Array:
        carried = np.einsum('nij,nj->ni', turned(pairs, delay_s)[0], directions[:, 1])
        return np.arccos(np.clip(np.sum(carried * directions[:, 0], axis=1), -1, 1))

    fit = adjust(model, 4)
    rotation, delay_s = rotation_at(fit.mean), _DELAY_SD_S * fit.mean[3]
    angle_sd_rad = _ANGLE_SD_RAD * fit.sd[:3]
    misfit_rad = np.median(errors_rad(fields @ rotation.T, delay_s))
    if angle_sd_rad.max() > _WORST_SD_RAD or misfit_rad > _WORST_MISFIT_RAD:
        outcome.advice.append(failure)
        return

    rpy_deg = ', '.join(f'{math.degrees(angle):.1f}' for angle in rpy_from_matrix(rotation))
    outcome.notes.append(
        f'Roll, pitch and yaw of the magnetometer in the IMU: {rpy_deg}° '
        f'± {math.degrees(angle_sd_rad.max()):.2f}°. Its delay is {1e3 * delay_s:.1f} '
        f'± {1e3 * _DELAY_SD_S * fit.sd[3]:.1f} ms; the stamps are left as they are.'
    )
    rotation = rotation * _handedness(imu, mag, iron, rotation, dip_rad, outcome)
    # The axes are no better than those of the gyro and of the iron, which were taken as true.
    inherited = np.mean(gyro.matrix_sd**2) / 2 + np.mean(iron.matrix_sd**2)
    matrix = rotation @ iron.matrix
    by_angle = np.square(cross_matrices(np.diag(np.sqrt(angle_sd_rad**2 + inherited))) @ matrix)
    matrix_sd = np.sqrt(rotation**2 @ iron.matrix_sd**2 + by_angle.sum(axis=0))
    aligned = replace(iron, matrix=matrix, matrix_sd=matrix_sd, fitted=(*iron.fitted, 'alignment'))
    outcome.calibration = replace(outcome.calibration, mag=aligned)
    used = fit.used['turn']
    outcome.checks['alignment'] = Check(
        'Direction of the field after a turn',
        'deg',
        mag.t[pairs[used, 1]],
        np.degrees(errors_rad(unit(mag.field[pairs]), 0.0))[used],
        np.degrees(errors_rad(fields @ rotation.T, 0.0))[used],
    )


def _pairs(imu: ImuSeries, mag: MagSeries) -> Array:
    """Numbers (n, 2) of magnetic samples a moment apart, with the gyro running between them."""
    first = np.arange(len(mag.t))
    pairs = np.column_stack([first, np.searchsorted(mag.t, mag.t + _SPAN_S)])
    pairs = pairs[pairs[:, 1] < len(mag.t)]
    t = mag.t[pairs]
    covered = (t[:, 0] > imu.t[0]) & (t[:, 1] < np.minimum(imu.t[-1], t[:, 0] + 3 * _SPAN_S))
    pairs, t = pairs[covered], t[covered]
    holes = np.cumsum(imu.gaps())
    start, end = np.searchsorted(imu.t, t).T
    return pairs[holes[start - 1] == holes[end]]


def _rough_rotation(turn: Array, fields: Array) -> Array:
    """The rotation Q, of any size, nearest to solving turn Q second = Q first, which is linear."""
    design = np.einsum('nij,nk->nijk', turn, fields[:, 1])
    design -= np.einsum('ij,nk->nijk', np.eye(3), fields[:, 0])
    solution = np.linalg.svd(design.reshape(-1, 9), full_matrices=False)[2][-1]
    left, _, right = np.linalg.svd(solution.reshape(3, 3))
    return left @ right * np.linalg.det(left @ right)


def _handedness(
    imu: ImuSeries,
    mag: MagSeries,
    iron: SensorCalibration,
    rotation: Array,
    dip_rad: float | None,
    outcome: Outcome,
) -> float:
    """-1 where the field comes out reversed, as it does for left-handed axes: turns cannot tell."""
    ups = imu.accel[np.minimum(np.searchsorted(imu.t, mag.t), len(imu.t) - 1)]
    sines = np.sum(unit(iron.correct(mag.field) @ rotation.T) * unit(ups), axis=1)
    seen_rad = -math.asin(np.clip(np.median(sines), -1, 1))
    if dip_rad is None or min(abs(dip_rad), abs(seen_rad)) < _CLEAR_DIP_RAD:
        outcome.notes.append(
            f'The field points {abs(math.degrees(seen_rad)):.0f}° '
            f'{"down, as it does north" if seen_rad > 0 else "up, as it does south"} of the '
            'magnetic equator. If you are on the other side, an axis is mirrored: set origin, '
            'and with pygeomag installed, calibrating will correct that.'
        )
    elif seen_rad * dip_rad < 0:
        outcome.notes.append("The magnetometer's axes are left-handed; the matrix corrects that.")
        return -1.0
    return 1.0
