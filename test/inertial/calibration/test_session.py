from dataclasses import replace

import numpy as np
import pytest
from by_hand import FACES, GRAVITY, draw_errors, pointing_up, record, through, turning

from navest_ros.errors import NavestError
from navest_ros.inertial.calibration import Calibration, SensorCalibration
from navest_ros.inertial.calibration.keeping import merged
from navest_ros.inertial.calibration.session import Session
from navest_ros.settings import Settings
from navest_ros.tables import rows

SETTINGS = Settings(gravity=GRAVITY)
WHOLE = SensorCalibration(
    bias=np.ones(3),
    matrix=2 * np.eye(3),
    matrix_sd=np.full((3, 3), 1e-3),
    fitted=('bias', 'scale', 'coupling'),
)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def play(session, tables, each=lambda: None):
    """The corrected rates."""
    rates = []
    for index, together in enumerate(zip(*map(rows, tables.values()), strict=True)):
        corrected = {name: session.add(name, r) for name, r in zip(tables, together, strict=True)}
        rates.append([corrected['imu'][name] for name in ('gx', 'gy', 'gz')])
        if index % 25 == 0:
            each()
    return np.array(rates)


def test_the_bias_is_followed_at_rest_but_not_through_a_steady_turn(rng):
    errors, session = draw_errors(rng), Session(SETTINGS, Calibration())
    errors['gyro'].matrix = np.eye(3)
    imu = record(turning(np.repeat([0, 0.05, 0], [400, 1500, 1000])), errors, rng)['imu']
    imu['gz'] += np.linspace(0, 0.002, 2900)
    said = set()
    rates = play(session, {'imu': imu}, lambda: said.add(session.refusal))
    assert rates[1700:1900].mean(axis=0) == pytest.approx([0, 0, 0.051], abs=1e-3)
    assert rates[-200:].mean(axis=0) == pytest.approx([0, 0, 0], abs=5e-4)
    assert 'the gyro shows a turn about the vertical' in said


def test_a_first_steady_turn_is_refused_where_the_field_turns(rng):
    session = Session(SETTINGS, Calibration())
    play(session, record(turning(np.full(1000, 0.05)), draw_errors(rng), rng))
    assert session.gyro_bias is None
    assert session.refusal == 'the magnetic field turns'


def test_a_stored_bias_that_no_turn_explains_is_replaced(rng):
    errors = draw_errors(rng)
    stale = SensorCalibration(bias=np.add(errors['gyro'].bias, [0.05, 0, 0.03]), fitted=('bias',))
    session = Session(SETTINGS, Calibration(gyro=stale))
    play(session, record(turning(np.zeros(300)), errors, rng))
    assert session.gyro_bias == pytest.approx(errors['gyro'].bias, abs=5e-4)


def test_guidance_leads_through_the_poses_and_survives_a_loop(rng):
    slants = [(1, 0, 1), (1, 0, -1), (0, 1, 1), (0, -1, 1), (1, 1, 0), (-1, 1, 0)]
    tables = record(through(pointing_up(FACES + slants), rest_s=3.6), draw_errors(rng), rng)
    session, said = Session(SETTINGS, Calibration()), []
    with pytest.raises(NavestError, match='start'):
        session.fit(Calibration())
    session.start()
    assert session.guidance()[0] == 'Hold still.'
    play(session, {n: {k: v[:500] for k, v in table.items()} for n, table in tables.items()})
    play(session, tables, lambda: said.append(session.guidance()))
    steps = list(dict.fromkeys(instruction for instruction, _ in said))
    assert steps[:3] == [
        'Hold still.',
        'Pose taken. Turn until -z points up, then hold still.',
        'Hold still in the next pose.',
    ]
    assert said[-1][1]['poses'] == '12 of 12'
    outcome, _ = session.fit(Calibration())
    assert len(outcome.rests) == 12
    assert not outcome.advice


def test_covariances_match_the_errors(rng):
    errors, session = draw_errors(rng), Session(SETTINGS, Calibration())
    imu = record(turning(np.zeros(1000)), errors, rng)['imu']
    row = list(rows(imu))[-1]
    assert session.covariance('gyro', row, None) is None
    rates = play(session, {'imu': imu})[300:]
    variances = session.covariance('gyro', row, np.eye(3)).diagonal()
    assert variances == pytest.approx(np.mean(rates**2, axis=0), rel=0.35)


def test_a_poor_session_keeps_what_was_known_better():
    old = Calibration(WHOLE, WHOLE, WHOLE)
    bias_only = SensorCalibration(bias=np.full(3, 5.0), fitted=('bias',))
    kept, notes = merged(old, Calibration(SensorCalibration(), bias_only))
    assert (kept.accel, kept.mag, len(notes)) == (WHOLE, WHOLE, 2)
    assert (kept.gyro.bias[0], kept.gyro.matrix[0, 0], kept.gyro.fitted) == (5, 2, WHOLE.fitted)
    rough = replace(WHOLE, matrix_sd=np.full((3, 3), 5e-3))
    assert merged(old, Calibration(accel=rough))[0].accel is WHOLE
    assert merged(Calibration(accel=rough), old)[0].accel is WHOLE


def test_a_temperature_line_is_carried_to_a_new_bias():
    warm = replace(WHOLE, bias_per_kelvin=np.full(3, 0.1), temperature_c=np.array([20.0, 25, 30]))
    new = replace(WHOLE, bias=np.full(3, 7.0), temperature_c=np.full(3, 28.0))
    gyro = merged(Calibration(gyro=warm), Calibration(gyro=new))[0].gyro
    assert gyro.bias_at(np.array([28.0, 22]))[:, 0] == pytest.approx([7, 6.4])


def test_circles_in_a_vehicle_replace_a_tumble_only_if_the_iron_changed():
    swap = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1.0]])
    tumbled = replace(WHOLE, matrix=1.1 * swap, fitted=(*WHOLE.fitted, 'alignment'))
    sd = np.array([0.01, 0.01, 20])
    same = SensorCalibration(
        np.array([1.0, 1, 0]), np.diag([1.05, 0.95, 1]), sd, fitted=('planar',)
    )
    assert merged(Calibration(mag=tumbled), Calibration(mag=same))[0].mag is tumbled
    moved = replace(same, bias=np.array([4.0, 1, 0]))
    mag = merged(Calibration(mag=tumbled), Calibration(mag=moved))[0].mag
    assert (mag.bias[0], mag.fitted) == (4, ('planar', 'alignment'))
    assert mag.matrix == pytest.approx(swap @ same.matrix)
