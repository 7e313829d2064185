import math
import re

import numpy as np
import pytest
from by_hand import FIELD, GRAVITY, any_poses, draw_errors, record, through, turning
from scipy.spatial.transform import Rotation

from navest_ros.errors import NavestError
from navest_ros.inertial.calibration import calibrate
from navest_ros.settings import Settings

SETTINGS = Settings(gravity=GRAVITY)


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.mark.parametrize('unit', [1.0, 1e6])
def test_iron_in_any_unit_despite_a_passing_magnet(rng, unit):
    errors = draw_errors(rng)
    mag = record(through(any_poses(rng, 30), rest_s=0.1), errors, rng)['mag']
    mag['mx'][500:600] += 40e-6
    mag['my'][[7, 900]] = 5e-3, math.nan
    mag |= {name: unit * mag[name] for name in ('mx', 'my', 'mz')}
    outcome = calibrate({'mag': mag}, SETTINGS)
    found, true = outcome.calibration.mag, errors['mag']
    assert found.bias / unit == pytest.approx(true.bias, abs=0.1e-6)
    assert found.matrix @ found.matrix == pytest.approx(true.matrix.T @ true.matrix, abs=0.004)
    assert 'disturbed' in outcome.notes[0]


@pytest.mark.parametrize(
    'axes', [[[0, 1, 0], [1, 0, 0], [0, 0, -1]], [[1, 0, 0], [0, 1, 0], [0, 0, -1]]]
)
def test_swapped_or_mirrored_axes_and_late_stamps(rng, axes):
    pytest.importorskip('pygeomag')
    errors = draw_errors(rng)
    errors['mag'].matrix = errors['mag'].matrix @ axes
    tables = record(through(any_poses(rng, 16)), errors, rng)
    tables['mag']['t'] += 0.047
    outcome = calibrate(tables, Settings(origin=(48.0, 11.0, 500.0)))
    assert outcome.calibration.mag_in_imu_axes
    assert outcome.calibration.mag.matrix == pytest.approx(errors['mag'].matrix, abs=0.005)
    delay_ms = float(re.search(r'delay is (\S+)', ' '.join(outcome.notes))[1])
    assert delay_ms == pytest.approx(47, abs=1)


def test_a_magnetometer_that_does_not_turn_with_the_imu_is_not_aligned(rng):
    errors = draw_errors(rng)
    one, other = (record(through(any_poses(rng, 16)), errors, rng) for _ in range(2))
    other['mag']['t'] += 0.2
    outcome = calibrate({'imu': one['imu'], 'mag': other['mag']}, SETTINGS)
    assert outcome.calibration.mag.fitted == ('bias', 'scale', 'coupling')
    assert 'not aligned' in outcome.advice[-1]


def test_a_vehicle_on_bumpy_ground_gets_its_heading(rng):
    errors = draw_errors(rng)
    errors['mag'].matrix = np.array([[1.1, 0.06, 0], [0.06, 0.9, 0], [0, 0, 1]])
    level = turning(np.r_[np.zeros(200), np.full(2000, 0.33)])
    bumps = 0.01 * np.sin(np.outer(np.arange(2200), [0.11, 0.07, 0]))
    outcome = calibrate(
        {'mag': record(level * Rotation.from_rotvec(bumps), errors, rng)['mag']}, SETTINGS
    )
    found = outcome.calibration.mag
    assert found.fitted == ('planar',)
    assert found.bias[2] == 0
    assert found.bias_sd[2] > 100 * found.bias_sd[0]
    true = level.inv().apply(FIELD)
    seen = found.correct(true @ np.linalg.inv(errors['mag'].matrix).T + errors['mag'].bias)
    heading_errors = np.angle((seen[:, :2] @ [1, 1j]) / (true[:, :2] @ [1, 1j]))
    assert np.degrees(np.abs(heading_errors)).max() < 0.3


@pytest.mark.parametrize('motion', ['none', 'stuck', 'quarter circle', 'two poses', 'wobble'])
def test_too_little_turning_is_refused(rng, motion):
    attitudes = {
        'quarter circle': turning(np.full(1000, 0.08)),
        'two poses': through(any_poses(rng, 2), rest_s=10, turn_s=0.04),
        'wobble': Rotation.from_rotvec(rng.normal(0, 0.15, (1000, 3))),
    }.get(motion, turning(np.zeros(1000)))
    mag = record(attitudes, draw_errors(rng), rng)['mag']
    if motion == 'stuck':
        mag |= {name: np.full(1000, 1e-5) for name in ('mx', 'my', 'mz')}
    with pytest.raises(NavestError, match='Magnetometer: not calibrated'):
        calibrate({'mag': mag}, SETTINGS)


def test_rolling_over_is_not_taken_for_driving_in_circles(rng):
    rolls = [Rotation.from_euler('x', angle) for angle in np.arange(0, 8, 1.5)]
    outcome = calibrate(record(through(rolls), draw_errors(rng), rng), SETTINGS)
    assert outcome.calibration.mag is None
