import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from navest_ros import estimation as est
from navest_ros.errors import NavestError

SPACE = est.Space(11, angles=[5], quaternions=[1, 6])
POINT = np.array([7.0, 0.0, 0.6, 0.0, 0.8, 3.0, 0.5, 0.5, 0.5, -0.5, -2.0])
STEPS = np.random.default_rng(0).uniform(-1.5, 1.5, (5, 9))


def test_minus_undoes_plus_and_rotations_are_in_the_body_frame():
    moved = SPACE.plus(POINT, STEPS)
    assert_allclose(SPACE.minus(moved, POINT), STEPS)
    assert np.abs(moved[:, 5]).max() <= np.pi
    turned = Rotation.from_quat(POINT[6:10]) * Rotation.from_rotvec(STEPS[:, 5:8])
    assert_allclose(moved[:, 6:10], turned.as_quat())


def test_transport_matches_finite_differences():
    expected = est.numerical_jacobian(lambda s: SPACE.plus(POINT, s), STEPS[0], output_space=SPACE)
    assert_allclose(SPACE.transport(STEPS[0]), expected, atol=1e-8)


def test_numerical_jacobian_of_a_short_range_far_from_the_origin():
    anchor = np.array([6.4e6, -3e6])
    slope = est.numerical_jacobian(lambda x: np.linalg.norm(x - anchor), np.add(anchor, [3, 4]))
    assert_allclose(slope, [[0.6, 0.8]], rtol=1e-6)


def test_check_jacobian_names_the_wrong_element():
    est.check_jacobian(np.sin, lambda x: np.diag(np.cos(x)), [1.0, 2.0])
    with pytest.raises(NavestError, match=r'jacobian\[1, 1\] is 0.416'):
        est.check_jacobian(np.sin, lambda x: np.diag(np.abs(np.cos(x))), [1.0, 2.0])


def test_bad_layouts_and_quaternions_are_refused():
    with pytest.raises(NavestError, match='overlap'):
        est.Space(4, angles=[3], quaternions=[0])
    with pytest.raises(NavestError, match='initial mean must hold a unit quaternion'):
        est.ExtendedKalmanFilter((np.zeros(11), 1.0), space=SPACE)
