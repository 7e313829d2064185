import json

import numpy as np
import pandas as pd
import pytest
from public_data import data

from navest_ros.inertial.calibration import calibrate
from navest_ros.settings import Settings


def calibrated(accel, gyro, rate_hz, gravity):
    columns = dict(zip(('ax', 'ay', 'az', 'gx', 'gy', 'gz'), [*accel.T, *gyro.T], strict=True))
    table = {'t': np.arange(len(accel)) / rate_hz, **columns}
    return calibrate({'imu': table}, Settings(gravity=gravity))


def test_imucal_session_agrees_with_its_published_result():
    session = pd.read_csv(data('calib/imucal/annotated_session.csv.gz'))
    published = json.loads(data('calib/imucal/example_cal.json').read_text())
    published = {key: np.array(value) for key, value in published.items()}
    # The file holds cut-out sections, so each spin is put back between two halves of its rest.
    parts = {name: rows.iloc[:, 2:].to_numpy() for name, rows in session.groupby('part')}
    pieces = []
    for axis in 'xyz':
        before, after = np.array_split(parts[f'{axis}_p'], 2)
        pieces += [parts[f'{axis}_a'], before, parts[f'{axis}_rot'], after]
    counts, m_s2, rad_s = np.vstack(pieces), 9.81 / 2048, np.radians(1 / 16.4)
    found = calibrated(counts[:, :3] * m_s2, counts[:, 3:] * rad_s, 204.8, 9.81).calibration

    accel = np.linalg.inv(published['K_a'] @ published['R_a']) / m_s2
    gyro = -np.linalg.inv(published['K_g'] @ published['R_g']) * 16.4  # it takes spins as clockwise
    assert found.accel.bias == pytest.approx(published['b_a'] * m_s2, abs=0.003)
    assert found.gyro.bias == pytest.approx(published['b_g'] * rad_s, abs=1e-4)
    for sensor, matrix in (found.accel, accel), (found.gyro, gyro):
        assert sensor.matrix.diagonal() == pytest.approx(matrix.diagonal(), abs=0.001)
    assert found.accel.matrix == pytest.approx(accel, abs=0.002)
    # The housing rocks by 1.5° about x when z is up. imucal takes that spin as one about the
    # housing's z; here it is about the vertical that the accelerometer shows.
    allowed = np.full((3, 3), 0.004)
    allowed[1, 2] = 0.013
    assert np.all(np.abs(found.gyro.matrix - gyro) < allowed)


def test_uncut_six_position_session_is_recognised():
    values = pd.read_csv(data('calib/imucal/example_ferraris_session.csv.gz')).to_numpy()
    outcome = calibrated(values[:, 4:], np.radians(values[:, 1:4]), 102.4, 9.81)
    assert 'Six positions' in outcome.notes[0]
    assert not outcome.advice
    assert outcome.checks['turn'].rms[1] < 0.5 < 4 < outcome.checks['turn'].rms[0]


def test_xsens_agrees_with_imu_tk():
    files = (data(f'calib/imu_tk/xsens_{name}.mat.gz') for name in ('acc', 'gyro'))
    accel, gyro = (np.loadtxt(path)[:, 1:] - 32768 for path in files)
    found = calibrated(accel * 0.0024, gyro * 0.0002, 100, 9.81744).calibration
    assert found.accel.bias / 0.0024 + 32768 == pytest.approx([33124.2, 33275.2, 32364.4], abs=1)
    scales = found.gyro.matrix.diagonal() * 0.0002
    assert scales == pytest.approx([0.000209338, 0.000209834, 0.000209664], rel=0.001)
