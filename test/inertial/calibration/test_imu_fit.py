import math

import numpy as np
import pytest
from by_hand import (
    FACES,
    GRAVITY,
    any_poses,
    draw_errors,
    pointing_up,
    record,
    through,
    turning,
)

from navest_ros.errors import NavestError
from navest_ros.estimation import numerical_jacobian
from navest_ros.inertial.calibration import Calibration, SensorCalibration, calibrate
from navest_ros.inertial.calibration.imu_model import ImuModel
from navest_ros.inertial.calibration.series import ImuSeries
from navest_ros.inertial.calibration.turns import Turns
from navest_ros.inertial.grades import GRADES
from navest_ros.settings import Settings, override

SETTINGS = Settings(gravity=GRAVITY)
WHOLE = ('bias', 'scale', 'coupling')


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def in_sigmas(sensor, true):
    bias = true.bias + true.per_kelvin * (sensor.temperature_c[1] - 25)
    return {
        'bias': (sensor.bias - bias) / sensor.bias_sd,
        'matrix': (sensor.matrix - true.matrix) / sensor.matrix_sd,
    }


def assert_recovered(calibration, errors):
    for name in 'accel', 'gyro':
        sensor = getattr(calibration, name)
        assert sensor.fitted[:3] == WHOLE
        assert sensor.matrix_sd.max() < 0.003
        assert max(np.abs(z).max() for z in in_sigmas(sensor, errors[name]).values()) < 4


def six_position_session():
    x, y, z = pointing_up(np.eye(3))
    return through([*pointing_up(FACES), x, math.tau, y, -math.tau, z, math.tau], turn_s=2.5)


def test_errors_are_recovered_within_sigmas_that_are_not_padded():
    found = {}
    for seed in range(8):
        rng = np.random.default_rng(seed)
        errors, attitudes = draw_errors(rng, warms=True), through(any_poses(rng, 24))
        tables = record(attitudes, errors, rng, np.linspace(20, 35, len(attitudes)))
        outcome = calibrate(tables, SETTINGS)
        assert not outcome.advice
        for name, sensor in outcome.calibration.sensors.items():
            sigmas = in_sigmas(sensor, errors[name])
            if name != 'mag':
                error = sensor.bias_per_kelvin - errors[name].per_kelvin
                sigmas['per kelvin'] = error / sensor.bias_per_kelvin_sd
            for part, values in sigmas.items():
                found.setdefault((name, part), []).append(values)
    assert len(found) == 8
    for key, values in found.items():
        assert 0.5 < np.sqrt(np.mean(np.square(values))) < 1.3, key
        assert np.abs(values).max() < 4, key


def test_slopes_match_finite_differences(rng):
    attitudes = through([*pointing_up(FACES[:2]), math.tau, *any_poses(rng, 2)], 16, turn_s=2.5)
    warming = np.linspace(20, 35, len(attitudes))
    table = record(attitudes, draw_errors(rng, warms=True), rng, warming)['imu']
    imu, rests = ImuSeries.of(table), calibrate({'imu': table}, SETTINGS).rests
    turns = Turns.between(imu, rests, np.arange(len(rests) - 1))
    model = ImuModel(imu, rests, turns, GRAVITY, GRADES['consumer'], square=True)
    point = rng.normal(0, 0.3, model.size)
    misfits = model(point)
    assert len(misfits) == 7
    numerical = numerical_jacobian(
        lambda x: np.concatenate([m.values.ravel() for m in model(x).values()]), point
    )
    analytic = np.vstack([m.slopes.reshape(-1, model.size) for m in misfits.values()])
    assert analytic == pytest.approx(numerical, abs=2e-4)


def test_six_positions_and_three_spins_give_everything(rng):
    errors = draw_errors(rng)
    errors['accel'].matrix += [[0, 0.02, 0], [-0.02, 0, 0], [0, 0, 0]]  # askew in its housing
    outcome = calibrate({'imu': record(six_position_session(), errors, rng)['imu']}, SETTINGS)
    assert 'Six positions' in outcome.notes[0]
    assert_recovered(outcome.calibration, errors)


def test_faces_alone_give_no_coupling_and_name_the_missing_poses(rng):
    errors = draw_errors(rng)
    outcome = calibrate({'imu': record(through(pointing_up(FACES)), errors, rng)['imu']}, SETTINGS)
    accel = outcome.calibration.accel
    assert accel.fitted == ('bias', 'scale')
    assert np.abs(in_sigmas(accel, errors['accel'])['matrix']).max() < 3
    assert 'points up: between +x and +z' in outcome.advice[0]


def test_one_rest_gives_the_gyro_bias_and_changes_nothing_else(rng):
    errors = draw_errors(rng)
    outcome = calibrate(record(turning(np.zeros(500)), errors, rng), SETTINGS)
    accel, gyro = outcome.calibration.accel, outcome.calibration.gyro
    assert (accel.fitted, gyro.fitted, outcome.calibration.mag) == ((), ('bias',), None)
    assert gyro.bias == pytest.approx(errors['gyro'].bias, abs=3e-4)
    assert not accel.bias.any()
    np.testing.assert_equal([accel.matrix, gyro.matrix], [np.eye(3)] * 2)
    assert 'points up: -z, +y, -y, +x, -x' in outcome.advice[0]


def test_warming_up_in_one_pose_gives_the_temperature_lines(rng):
    errors, warming = draw_errors(rng, warms=True), 40 - 18 * np.exp(-np.arange(15000) / 5000)
    table = record(turning(np.zeros(15000)), errors, rng, warming)['imu']
    for name, sensor in calibrate({'imu': table}, SETTINGS).calibration.sensors.items():
        assert 'temperature' in sensor.fitted
        assert np.all(
            abs(sensor.bias_per_kelvin - errors[name].per_kelvin) < 4 * sensor.bias_per_kelvin_sd
        )


@pytest.mark.parametrize('witness', ['mag', 'odom', 'heading', 'known bias'])
def test_a_steady_turn_is_no_bias_where_anything_shows_it(rng, witness):
    errors = draw_errors(rng)
    recorded = record(turning(np.full(1000, 0.05)), errors, rng)
    t = recorded['imu']['t']
    others = {
        'mag': recorded['mag'],
        'odom': {'t': t, 'v': 0 * t, 'w': 0 * t + 0.05},
        'heading': {'t': t, 'yaw': 0.05 * (t - t[0])},
    }
    tables = {'imu': recorded['imu']} | {k: v for k, v in others.items() if k == witness}
    gyro = SensorCalibration(bias=errors['gyro'].bias, fitted=('bias',))
    with pytest.raises(NavestError, match='steady, but it is not at rest'):
        calibrate(tables, SETTINGS, Calibration(gyro=gyro) if witness == 'known bias' else None)


@pytest.mark.parametrize('ramp', [1, 1000])
def test_a_longer_steady_turn_after_a_rest_is_no_bias(rng, ramp):
    errors = draw_errors(rng)
    rates = np.concatenate([np.zeros(300), np.linspace(0, 0.05, ramp), np.full(2000, 0.05)])
    outcome = calibrate({'imu': record(turning(rates), errors, rng)['imu']}, SETTINGS)
    assert outcome.calibration.gyro.bias == pytest.approx(errors['gyro'].bias, abs=1e-3)


def test_bad_samples_gaps_saturation_and_jitter_do_no_harm(rng):
    errors = draw_errors(rng)
    imu = record(through(any_poses(rng, 30)), errors, rng)['imu']
    imu['t'] += rng.uniform(-0.009, 0.009, len(imu['t']))
    imu['gx'] = imu['gx'].clip(-3, 3)
    imu['ax'][[50, 1000]] = math.nan, 1e300
    imu['ax'][300] = imu['ay'][300] = imu['az'][300] = 0
    imu['az'][700] = 160
    imu['gy'][2200] += 4
    kept = np.r_[0:1520, 1540 : len(imu['t'])]
    outcome = calibrate({'imu': {name: column[kept] for name, column in imu.items()}}, SETTINGS)
    assert_recovered(outcome.calibration, errors)
    for cause in 'missing', 'saturated', 'no one calibration':
        assert any(cause in note for note in outcome.notes), cause


def test_a_gyro_with_swapped_axes_is_named_and_not_fitted(rng):
    imu = record(through(any_poses(rng, 14)), draw_errors(rng), rng)['imu']
    outcome = calibrate({'imu': imu | {'gx': imu['gy'], 'gy': imu['gx']}}, SETTINGS)
    assert 'contradicts' in outcome.advice[0]
    assert outcome.calibration.gyro.fitted == ('bias',)


def test_gravity_comes_from_the_origin(rng):
    imu = record(through(pointing_up(FACES)), draw_errors(rng), rng)['imu']
    accel = calibrate({'imu': imu}, override(Settings(), {'origin': '90 0 0'})).calibration.accel
    usual = calibrate({'imu': imu}, SETTINGS).calibration.accel
    assert accel.matrix[2, 2] / usual.matrix[2, 2] == pytest.approx(9.83218 / GRAVITY, abs=2e-5)


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        (lambda imu: {k: v[:3] for k, v in imu.items()}, 'never at rest'),
        (lambda imu: imu | {'t': 0 * imu['t']}, 'never at rest'),
        (lambda imu: imu | {'gx': np.sin(imu['t'] * 3)}, 'never at rest'),
        (lambda imu: imu | {'gz': imu['gz'] + 0.5}, 'max_gyro_bias'),
        (lambda imu: imu | {'az': imu['az'] / 9.8}, 'accel_unit=g'),
        (lambda imu: imu | {'az': imu['az'] * math.nan}, 'gravity left in'),
    ],
)
def test_a_useless_recording_is_refused_with_its_cause(rng, change, cause):
    imu = record(turning(np.zeros(300)), draw_errors(rng), rng)['imu']
    with pytest.raises(NavestError, match=cause):
        calibrate({'imu': change(imu)}, SETTINGS)
