"""Calibrate an accelerometer and a gyro from rests and the turns between them."""

import math
from dataclasses import replace

import numpy as np

from navest_ros.arrays import Array
from navest_ros.inertial.calibration.adjustment import adjust
from navest_ros.inertial.calibration.imu_model import ImuModel
from navest_ros.inertial.calibration.outcome import Check, Outcome
from navest_ros.inertial.calibration.poses import is_six_position, missing_poses
from navest_ros.inertial.calibration.sensor import SensorCalibration
from navest_ros.inertial.calibration.series import ImuSeries
from navest_ros.inertial.calibration.turns import Turns, unbroken
from navest_ros.inertial.grades import imu_errors
from navest_ros.settings import Settings

_GEOMETRY = ('bias', 'scale', 'coupling')


def fit_imu(imu: ImuSeries, gravity_m_s2: float, settings: Settings, outcome: Outcome) -> None:
    """Add to `outcome` what its rests determine of both sensors."""
    rests = outcome.rests
    forces = np.array([rest.accel for rest in rests])
    rates = np.array([rest.gyro for rest in rests])
    rough_bias = np.median(rates, axis=0)
    turns = _plausible_turns(imu, forces, rough_bias, outcome)
    method = settings.calibration.method
    square = method == 'six_position' or (
        method == 'auto' and is_six_position(turns, forces, rough_bias)
    )
    if square:
        outcome.notes.append(
            'Six positions: the poses are taken as square to gravity and the spins as whole '
            'turns. If they were not, set calibration.method=free.'
        )
    model = ImuModel(imu, rests, turns, gravity_m_s2, imu_errors(settings.imu), square)
    fit = adjust(model, model.size)
    accel = model.accel.supported(fit, model.accel_noise, model.temperature_c)
    gyro = model.gyro.supported(fit, model.gyro_noise, model.temperature_c)
    outcome.calibration = replace(outcome.calibration, accel=accel, gyro=gyro)
    for kind, name in ('gravity', 'rests'), ('turn', 'turns'):
        if kind in fit.used and (count := np.count_nonzero(~fit.used[kind])):
            outcome.notes.append(
                f'{count} of the {name} left out: no one calibration explains them.'
            )

    t = np.array([(rest.start_s + rest.end_s) / 2 for rest in rests])
    warmth_c = np.array([rest.temperature_c for rest in rests])
    true_forces = accel.correct(forces, warmth_c)
    sizes = (1e3 * (np.linalg.norm(f, axis=1) - gravity_m_s2) for f in (forces, true_forces))
    outcome.checks['gravity'] = Check('Size of gravity at rest', 'mm/s²', t, *sizes)
    spins = (np.degrees(np.linalg.norm(r, axis=1)) for r in (rates, gyro.correct(rates, warmth_c)))
    outcome.checks['rate'] = Check('Turn rate at rest', 'deg/s', t, *spins)
    if len(turns.origins):
        outcome.checks['turn'] = Check(
            'Direction of gravity after a turn',
            'deg',
            t[turns.origins + 1],
            np.degrees(turns.errors_rad(turns.gyro, forces)),
            np.degrees(
                turns.errors_rad(gyro.correct(turns.gyro, turns.temperature_c), true_forces)
            ),
        )
    outcome.advice += _accel_advice(accel, forces) + _gyro_advice(gyro)
    if np.isfinite(warmth_c).all() and 'temperature' not in gyro.fitted:
        low_c, _, high_c = model.temperature_c
        outcome.notes.append(
            f'The temperature changed by {high_c - low_c:.1f} K, too little to fit its effect. '
            'For that, record the sensor at rest while it warms up.'
        )


def _plausible_turns(imu: ImuSeries, forces: Array, bias: Array, outcome: Outcome) -> Turns:
    """The turns whose error some calibration could explain."""
    origins, lost = unbroken(imu, outcome.rests)
    turns = Turns.between(imu, outcome.rests, origins)
    rates = turns.gyro - bias
    turned_rad = turns.totals(np.linalg.norm(rates, axis=1))
    allowed_rad = math.radians(15) + np.minimum(0.15 * turned_rad, math.radians(30))
    plausible = turns.errors_rad(rates, forces) < allowed_rad
    if count := int(np.sum(~plausible)):
        lost['the gyro did not see the turn that gravity shows'] = count
    outcome.notes += [f'{count} of the turns left out: {cause}.' for cause, count in lost.items()]
    moved = turned_rad > math.radians(20)
    # With axes mixed up, up to half of the turns still end near the right place by chance.
    if np.count_nonzero(moved & ~plausible) > max(np.count_nonzero(moved) / 4, 1):
        outcome.advice.append(
            'The gyro contradicts the accelerometer in many turns. Check that it is in rad/s, '
            "that its axes and signs are the accelerometer's, and that the stamps are right."
        )
        plausible[:] = False
    return Turns.between(imu, outcome.rests, origins[plausible])


def _lacking(sensor: SensorCalibration) -> str:
    return ', '.join(part for part in _GEOMETRY if part not in sensor.fitted)


def _accel_advice(accel: SensorCalibration, forces: Array) -> list[str]:
    if not (lacking := _lacking(accel)):
        return []
    missing = missing_poses(forces)
    cure = 'Add more poses, held longer.'
    if missing:
        cure = f'Missing poses, by what points up: {", ".join(missing)}.'
    return [f'Accelerometer: {lacking} not fully determined. {cure}']


def _gyro_advice(gyro: SensorCalibration) -> list[str]:
    if not (lacking := _lacking(gyro)):
        return []
    # Column j of the matrix shows in turns about axis j; entries not determined are nominal.
    unseen = (gyro.matrix == np.eye(3)).any(axis=0)
    axes = ', '.join(axis for axis, wanted in zip('xyz', unseen, strict=True) if wanted)
    cure = f'Missing: turns of 90° or more about {axes}, with that axis level, between rests.'
    return [f'Gyro: {lacking} not fully determined. {cure if axes else "Rest for longer."}']
