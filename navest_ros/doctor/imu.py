"""Units, gravity and the gyro's offset.

What `navest process` would refuse is asked of its own check, so that the two always agree.
"""

import math
from dataclasses import replace

import numpy as np

from navest_ros.doctor.examination import Examination
from navest_ros.doctor.motion import LevelledImu, seconds_of, steady_force
from navest_ros.errors import NavestError
from navest_ros.inertial.calibration.series import ImuSeries, unit
from navest_ros.recordings import check_recording
from navest_ros.recordings.conventions import ACCEL, GYRO, STANDARD_GRAVITY_M_S2
from navest_ros.settings import override

_GRAVITY_TOLERANCE = 0.05
_LARGEST_BIAS_RAD_S = 0.15
_NOISIEST_GYRO_RAD_S = 0.03  # ten times a cheap one's
_CALIBRATE = 'Run `navest calibrate`, and set imu.calibration_file.'


def check_imu(exam: Examination) -> None:
    if not exam.usable('imu'):
        return
    _accelerometer(exam)
    if not exam.usable('imu'):
        return
    if exam.given.input.gyro_unit is None and _refusal(exam, judge_gyro=True):
        in_degrees(exam, 'taken as rad/s, they contradict gravity')
    _at_rest(exam)
    _invalid_samples(exam)
    exam.imu = LevelledImu.of(ImuSeries.of(exam.tables['imu']))


def in_degrees(exam: Examination, sign: str) -> None:
    """Report, and mend, turn rates that are 57 times too large."""
    cause = f'Its turn rates are in deg/s: {sign}.'
    fix = 'Set {cure}, or have the driver send rad/s.'
    exam.report('error', 'imu', cause, fix, {'input.gyro_unit': 'deg/s'})
    _scale(exam, GYRO, math.radians(1))


def _scale(exam: Examination, columns: tuple[str, ...], factor: float) -> None:
    table = exam.tables['imu']
    exam.tables['imu'] = table | {name: table[name] * factor for name in columns}


def _refusal(exam: Examination, *, judge_gyro: bool = False) -> str:
    settings = override(exam.settings, {'input.gyro_unit': None if judge_gyro else 'rad/s'})
    tables = {'imu': exam.tables['imu']}
    try:
        check_recording(
            replace(exam.evidence.recording, settings=settings, tables=tables, notes=[])
        )
    except NavestError as error:
        return str(error).removeprefix(f'{exam.source("imu")}: ')
    return ''


def _accelerometer(exam: Examination) -> None:
    if not _refusal(exam):
        return
    sizes = np.linalg.norm(ImuSeries.of(exam.tables['imu']).accel, axis=1)
    low, size, high = np.quantile(sizes, [0.25, 0.5, 0.75]) if len(sizes) else (0, 0, 0)
    said_g = exam.given.input.accel_unit == 'g'
    reads = f'Its acceleration is about {size:.3g} where gravity alone gives 9.8'
    # What is left without gravity may be near 1 too, but is never steady.
    if not said_g and 0.85 < size < 1.2 and high - low < 0.6:
        fix = 'Set {cure}, or have the driver send m/s².'
        exam.report('error', 'imu', f'{reads}, so it is in g.', fix, {'input.accel_unit': 'g'})
        _scale(exam, ACCEL, STANDARD_GRAVITY_M_S2)
    elif said_g and 0.85 < size / STANDARD_GRAVITY_M_S2**2 < 1.2:
        cause = f'{reads}: it is in m/s² already, and not in g.'
        exam.report('error', 'imu', cause, 'Set {cure}.', {'input.accel_unit': 'm/s2'})
        _scale(exam, ACCEL, 1 / STANDARD_GRAVITY_M_S2)
    elif 0 < size < 0.4 * STANDARD_GRAVITY_M_S2:
        cause = f'{reads}: gravity has been removed, and without it there is no telling up.'
        fix = "Use the driver's raw topic (imu_raw on a BNO055), or switch the removal off."
        exam.report('error', 'imu', cause, fix)
        exam.unusable.add('imu')
        return
    if refusal := _refusal(exam):
        cause, _, fix = refusal.replace(': convert', '. Convert').partition('. ')
        exam.report('error', 'imu', f'{cause[0].upper()}{cause[1:]}.', fix or _CALIBRATE)
        exam.unusable.add('imu')


def _at_rest(exam: Examination) -> None:
    mean, sd = seconds_of(ImuSeries.of(exam.tables['imu']))
    still = steady_force(sd)
    if still.sum() < 2:
        return
    mean, sd = mean[still], sd[still]
    # Only a turn about the vertical can go on while the accelerometer stays the same.
    across_rad_s = np.median(np.linalg.norm(np.cross(unit(mean[:, :3]), mean[:, 3:]), axis=1))
    noise_rad_s = np.quantile(sd[:, 3:].min(axis=1), 0.25)
    unit_open = exam.settings.input.gyro_unit is None
    if unit_open and noise_rad_s > _NOISIEST_GYRO_RAD_S and across_rad_s > noise_rad_s / 2:
        in_degrees(exam, f'at rest they scatter by {noise_rad_s:.2g}, far too much for rad/s')
        mean[:, 3:] = np.radians(mean[:, 3:])
    elif across_rad_s > _LARGEST_BIAS_RAD_S:
        cause = f'At rest its gyro reads {across_rad_s:.2g} rad/s, more than a bias should be.'
        fix = 'If that is in deg/s, set input.gyro_unit=deg/s. Else run `navest calibrate`.'
        exam.report('warning', 'imu', cause, fix)
    # An aircraft in a steady turn is as quiet, and reads more than gravity.
    unturning = np.linalg.norm(mean[:, 3:], axis=1) < _LARGEST_BIAS_RAD_S
    if unturning.sum() >= 2:
        _gravity(exam, float(np.median(np.linalg.norm(mean[unturning, :3], axis=1))))


def _gravity(exam: Examination, size: float) -> None:
    if abs(size / STANDARD_GRAVITY_M_S2 - 1) > _GRAVITY_TOLERANCE:
        cause = f'At rest it reads {size:.2f} m/s² where gravity is 9.8: its scale or bias is off.'
        exam.report('warning', 'imu', cause, f"Check the driver's range setting. {_CALIBRATE}")
    else:
        exam.sound.append(f'Gravity reads {size:.2f} m/s².')


def _invalid_samples(exam: Examination) -> None:
    table = exam.tables['imu']
    imu, count = ImuSeries.of(table), len(table['t'])
    if invalid := count - len(imu.t):
        cause = f'{invalid} of {count} samples are NaN, all zero or absurd, and are skipped.'
        level = 'warning' if invalid > 0.01 * count else 'note'
        exam.report(level, 'imu', cause, 'Check the wiring and the driver for failed reads.')
    tilting = len(imu.t) > 1 and np.ptp(imu.accel, axis=0).max() > 2
    if tilting and not np.ptp(imu.gyro, axis=0).any():
        cause = 'Its turn rates never change, though it moves: the gyro is off or not read.'
        exam.report('error', 'imu', cause, 'Have the driver fill angular_velocity.')
