import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.spatial.transform import Rotation

from navest_ros import estimation as est
from navest_ros.errors import NavestError

ANCHORS = np.random.default_rng(0).uniform(-20, 20, (12, 2))
TRUTH = np.array([3.0, -4.0])


def ranges(x):
    return np.linalg.norm(x - ANCHORS, axis=1)


def noisy_ranges(seed):
    return ranges(TRUTH) + np.random.default_rng(seed).normal(0, 0.1, 12)


@pytest.mark.parametrize('loss', ['squared', 'huber', 'cauchy'])
def test_agrees_with_scipy(loss):
    measured = noisy_ranges(1) + 3.0 * (np.arange(12) == 4)
    fit = est.nonlinear_least_squares(ranges, measured, [30, 30], 0.01, loss=loss, loss_scale=2.0)
    peer = optimize.least_squares(
        lambda x: (ranges(x) - measured) / 0.1,
        TRUTH,
        loss=loss.replace('squared', 'linear'),
        f_scale=2.0,
        ftol=1e-14,
    )
    assert fit.converged
    assert_allclose(fit.mean, peer.x, atol=1e-5)


def test_tukey_drops_outliers_from_a_far_start():
    measured = noisy_ranges(2)
    measured[:2] += 15.0
    fit = est.nonlinear_least_squares(ranges, measured, [30, 30], 0.01, loss='tukey')
    assert list(np.flatnonzero(fit.weights == 0)) == [0, 1]
    assert fit.dof == 8
    assert np.all(np.abs(fit.mean - TRUTH) < 3 * fit.sd)


def test_covariance_is_honest():
    fits = [est.nonlinear_least_squares(ranges, noisy_ranges(i), [0, 0], 0.01) for i in range(150)]
    squares = [est.nees(fit.mean - TRUTH, fit.covariance) for fit in fits]
    assert est.chi_square_test(squares, 2, 0.99)
    assert est.chi_square_test([fit.chi_square for fit in fits], 10, 0.99)


def test_pseudoranges_from_the_centre_of_the_earth():
    directions = np.random.default_rng(3).normal(size=(8, 3)) + np.array([2, 0, 0])
    satellites = 2.66e7 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    truth = np.array([6.3e6, 5e5, 8e5, 3e5])

    def pseudoranges(x):
        return np.linalg.norm(satellites - x[:3], axis=1) + x[3]

    fit = est.nonlinear_least_squares(pseudoranges, pseudoranges(truth), np.zeros(4), 9.0)
    assert fit.converged
    assert_allclose(fit.mean, truth, rtol=0, atol=1e-3)


def test_damping_follows_a_curved_valley_and_backs_out_of_nan():
    def valley(x):
        return [10 * (x[1] - x[0] ** 2), x[0]]

    assert_allclose(est.nonlinear_least_squares(valley, [0, 1], [-1.2, 1]).mean, 1, atol=1e-6)
    assert not est.nonlinear_least_squares(valley, [0, 1], [-1.2, 1], max_iterations=2).converged
    assert_allclose(est.nonlinear_least_squares(np.log, 0.0, 50.0).mean, 1, atol=1e-6)


def test_wrong_jacobian_is_not_reported_as_converged():
    fit = est.nonlinear_least_squares(lambda x: x, [1.0], [0.0], jacobian=lambda x: -1.0)
    assert not fit.converged


def test_linear_problem_with_prior_equals_linear_least_squares():
    prior, measured = ([1.0, 1.0], [[2.0, 1.0], [1.0, 2.0]]), noisy_ranges(4)
    fit = est.nonlinear_least_squares(lambda x: ANCHORS @ x, measured, [0, 0], 50.0, prior=prior)
    exact = est.least_squares(ANCHORS, measured, 50.0, prior=prior)
    assert_allclose(fit.mean, exact.mean, rtol=1e-6)
    assert_allclose(fit.covariance, exact.covariance, rtol=1e-6)
    assert (fit.chi_square, fit.dof) == pytest.approx((exact.chi_square, exact.dof))


def test_rotations_and_wrapped_measurements():
    truth, vectors = Rotation.from_rotvec([1.0, -2.0, 0.5]), np.eye(3)[:2]
    fit = est.nonlinear_least_squares(
        lambda q: Rotation.from_quat(q).apply(vectors).ravel(),
        truth.apply(vectors).ravel(),
        [0, 0, 0, 1],
        space=est.Space(4, quaternions=[0]),
    )
    assert (Rotation.from_quat(fit.mean).inv() * truth).magnitude() < 1e-6
    fit = est.nonlinear_least_squares(lambda x: [x[0], x[0]], [3.1, -3.1], 3.0, angles=[0, 1])
    assert fit.mean.item() == pytest.approx(np.pi)


def test_one_range_leaves_the_tangent_unobservable():
    with pytest.raises(est.UnobservableError, match='determine north'):
        est.nonlinear_least_squares(np.linalg.norm, 5.0, [1, 0], names=['east', 'north'])


def test_bad_arguments_are_named():
    with pytest.raises(NavestError, match='loss'):
        est.nonlinear_least_squares(ranges, ranges(TRUTH), [0, 0], loss='l1')
    with pytest.raises(NavestError, match='result of function has shape'):
        est.nonlinear_least_squares(ranges, [1, 2], [0, 0])
