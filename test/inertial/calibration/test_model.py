import math

import numpy as np
import pytest
import yaml

from navest_ros.errors import NavestError
from navest_ros.inertial.calibration import Calibration, SensorCalibration
from navest_ros.settings import Settings, override
from navest_ros.tables import rows

SWAP = np.array([[0, 2.0, 0], [1, 0, 0], [0, 0, -1]])
WARMING = SensorCalibration(
    bias=np.array([1.0, 2, 3]),
    matrix=SWAP,
    bias_per_kelvin=np.array([0.1, 0, 0]),
    temperature_c=np.array([20.0, 25, 30]),
    fitted=('bias', 'temperature'),
)
GOOD = 'bias: [0, 0, 0], matrix: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]'


@pytest.mark.parametrize(
    ('temperature', 'y'), [(None, 1), (math.nan, 1), (25, 1), (30, 0.5), (35, 0), (900, 0)]
)
def test_bias_follows_temperature_only_near_the_range_seen(temperature, y):
    assert WARMING.correct(np.array([2.0, 4, 6]), temperature) == pytest.approx([4, y, -3])


def test_rows_and_tables_agree_and_inputs_are_kept():
    rng = np.random.default_rng(0)
    imu = {name: rng.normal(size=5) for name in ('t', 'ax', 'ay', 'az', 'gx', 'gy', 'gz')}
    imu['temperature'] = np.array([20, 22, math.nan, 40, 30])
    before = {name: column.copy() for name, column in imu.items()}
    calibration = Calibration(accel=WARMING, mag=WARMING)
    table = calibration.correct_tables({'imu': imu})['imu']
    for raw, expected in zip(rows(imu), rows(table), strict=True):
        assert calibration.correct_row('imu', raw) == pytest.approx(expected, nan_ok=True)
    assert table['az'] == pytest.approx(3 - imu['az'])
    np.testing.assert_equal(table['gx'], imu['gx'])
    np.testing.assert_equal(imu, before)


def test_a_missing_reading_stays_recognisable():
    row = {'t': 0.0, 'mx': 0.0, 'my': 0.0, 'mz': 0.0}
    assert Calibration(mag=WARMING).correct_row('mag', row) == row


def test_error_covariance_matches_sampling():
    rng = np.random.default_rng(0)
    bias_sd, matrix_sd = np.array([0.01, 0.02, 0.03]), rng.uniform(0, 0.003, (3, 3))
    raw = np.array([3.0, -5, 8])
    matrices = SWAP + matrix_sd * rng.normal(size=(40000, 3, 3))
    drawn = np.einsum('nij,nj->ni', matrices, raw - bias_sd * rng.normal(size=(40000, 3)))
    sensor = SensorCalibration(matrix=SWAP, bias_sd=bias_sd, matrix_sd=matrix_sd)
    assert sensor.error_covariance(raw) == pytest.approx(np.cov(drawn.T), abs=4e-5)


def test_file_round_trip(tmp_path):
    path = tmp_path / 'calibration.yaml'
    Calibration(gyro=WARMING).save(path)
    assert yaml.safe_load(path.read_text())['version'] == 1
    loaded = Calibration.from_settings(override(Settings(), {'imu.calibration_file': str(path)}))
    assert list(loaded.sensors) == ['gyro']
    assert loaded.gyro.as_tree() == WARMING.as_tree()


def test_an_aligned_magnetometer_is_not_turned_twice():
    settings = override(Settings(), {'imu.rotation_deg': '0 0 90', 'mag.rotation_deg': '180 0 0'})
    aligned = Calibration(mag=SensorCalibration(fitted=('alignment',)))
    assert aligned.correct_settings(settings).mag.rotation_deg == (0, 0, 90)
    assert Calibration(mag=WARMING).correct_settings(settings) == settings


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('', 'holds no accel'),
        ('gyro: {bias: [0, 0, 0]}', 'needs a bias and a matrix'),
        (f'version: 2\ngyro: {{{GOOD}}}', 'Upgrade'),
        (f'gyro: {{{GOOD}}}\nacel: 1', "'acel' is none of"),
        (f'gyro: {{{GOOD}, bais_sd: 1}}', 'unknown entry'),
        (f'gyro: {{{GOOD}, bias_sd: [1, .nan, 1]}}', 'gyro.bias_sd must be 3 finite'),
        (f'gyro: {{{GOOD}, bias_per_kelvin: [1, 1, 1]}}', 'needs temperature_c'),
        (f'gyro: {{{GOOD}, fitted: [all]}}', 'must list'),
        ('mag: {bias: [0, 0, 0], matrix: [1, 2, 3]}', '3 x 3'),
        ('mag: {bias: [0, 0, 0], matrix: [[1, 0, 0], [1, 0, 0], [0, 0, 1]]}', 'singular'),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / 'c.yaml').write_text(text)
    with pytest.raises(NavestError, match=cause):
        Calibration.load(tmp_path / 'c.yaml')
