"""Errors against truth, where the answer is known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from navest_ros.geometry.map_frame import MapFrame
from navest_ros.report import error_summary, errors_against
from navest_ros.simulation import Trajectory, turn

QUATERNION = ['qx', 'qy', 'qz', 'qw']
ORIGIN = (-40.0, 179.9995, 10.0)


@pytest.fixture(scope='module')
def circle():
    return Trajectory(turn(720, 60), ORIGIN, speed_m_s=8)


def test_known_offsets_come_out(circle):
    truth = circle.truth(circle.stamps(50))
    attitude = Rotation.from_quat(np.column_stack([truth[name] for name in QUATERNION]))
    turned = (Rotation.from_rotvec([0, 0.01, 0.02]) * attitude).as_quat()
    ones = np.ones(len(turned))
    result = truth | dict(zip(QUATERNION, turned.T, strict=True))
    result |= {'x': truth['x'] + 3, 'y': truth['y'] - 4, 'sd_x': 1.5 * ones, 'sd_y': 2 * ones}
    errors = errors_against(result, truth, ORIGIN)
    np.testing.assert_allclose(errors['y'], -4, atol=1e-6)
    np.testing.assert_allclose(errors['yaw'], 0.02)
    expected = {
        'horizontal_rms_m': 5,
        'horizontal_max_m': 5,
        'vertical_rms_m': 0,
        'velocity_rms_m_s': 0,
        'tilt_rms_deg': np.degrees(0.01),
        'yaw_rms_deg': np.degrees(0.02),
        'error_over_sd': 2,
    }
    assert error_summary(errors) == pytest.approx(expected, abs=1e-6)
    assert 'yaw_rms_deg' not in error_summary(errors, heading_known_t=100)


def test_truth_is_interpolated_across_the_date_line_and_flips_of_sign(circle):
    truth = circle.truth(circle.stamps(20))
    assert np.ptp(truth['lon']) > 359
    for name in QUATERNION:
        truth[name][::2] *= -1
    errors = errors_against(circle.truth(circle.stamps(10) + 0.02), truth, ORIGIN)
    assert max(np.abs(errors[name]).max() for name in 'xyz') < 1e-3
    assert np.abs(errors['yaw']).max() < 1e-4


def test_truth_with_another_origin_is_moved_and_turned(circle):
    origin = (-41.0, -178.0, 500.0)
    truth, far = circle.truth(circle.stamps(5)), Trajectory(turn(720, 60), ORIGIN, speed_m_s=8)
    far.frame = MapFrame(*origin)
    result = far.truth(truth['t'])
    assert max(error_summary(errors_against(result, truth, origin)).values()) < 1e-5
    assert max(error_summary(errors_against(truth, result, ORIGIN)).values()) < 1e-5


def test_only_what_both_have_is_compared(circle):
    full = circle.truth(circle.stamps(20))
    kept = (full['t'] < 20) | (full['t'] > 30)
    truth = {name: full[name][kept] for name in ('t', 'lat', 'lon')}
    errors = errors_against(circle.truth(np.arange(-0.5, 60)), truth, ORIGIN)
    assert list(errors) == ['t', 'x', 'y']
    assert len(errors['t']) == 50
    assert error_summary(errors_against(full, {'t': np.empty(0)})) == {}
