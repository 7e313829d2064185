import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

from navest_ros import estimation as est
from navest_ros.errors import NavestError

A = np.array([1.0, 2.0]), np.array([[4.0, 1.0], [1.0, 1.0]])
B = np.array([2.0, 1.0]), np.array([[1.0, -0.5], [-0.5, 6.0]])


def in_information_form(a, b):
    covariance = inv(a * inv(A[1]) + b * inv(B[1]))
    return covariance @ (a * inv(A[1]) @ A[0] + b * inv(B[1]) @ B[0]), covariance


def assert_same(estimate, expected):
    assert_allclose(estimate.mean, expected[0], atol=1e-5)
    assert_allclose(estimate.covariance, expected[1], atol=1e-5)


def test_independent_information_adds():
    fit = est.fuse_independent([A, B])
    assert_same(fit, in_information_form(1, 1))
    assert fit.chi_square == pytest.approx(est.nis(A[0] - B[0], A[1] + B[1]))
    fit = est.fuse_independent([(3.0, 1.0), (-2.9, 1.0)], space=est.Space(1, angles=[0]))
    assert fit.mean.item() == pytest.approx(0.05 - np.pi)


@pytest.mark.parametrize(
    ('criterion', 'size'), [('trace', np.trace), ('determinant', np.linalg.det)]
)
def test_intersection_takes_the_best_weight(criterion, size):
    assert_same(est.covariance_intersection(A, B, weight=0.3), in_information_form(0.3, 0.7))
    best = min(size(in_information_form(w, 1 - w)[1]) for w in np.linspace(0, 1, 1001))
    fused = est.covariance_intersection(A, B, criterion=criterion)
    assert size(fused.covariance) == pytest.approx(best, rel=1e-5)


def test_intersection_gains_nothing_from_an_echo():
    assert_same(est.covariance_intersection(A, A), A)
    assert_same(est.covariance_intersection(A, (B[0], A[1])), ([1.5, 1.5], A[1]))
    assert_same(est.covariance_intersection(A, (B[0], 9 * A[1])), A)


def test_split_with_nothing_shared_is_the_kalman_update():
    first, second = est.SplitEstimate(*A, A[1]), est.SplitEstimate(np.ones(1), np.eye(1), np.eye(1))
    fused = est.split_covariance_intersection(first, second, design=[1, 1])
    exact = est.least_squares([1, 1], 1.0, prior=A)
    assert_same(fused, (exact.mean, exact.covariance))
    assert_allclose(fused.independent, fused.covariance)


def test_split_is_consistent_for_any_correlation_and_tighter_than_plain():
    own = 0.5 * np.eye(2)

    def fuse(means):
        first, second = (
            est.SplitEstimate(m, p + own, own) for m, p in zip(means, (A[1], B[1]), strict=True)
        )
        return est.split_covariance_intersection(first, second)

    gains = np.column_stack([fuse(unit.reshape(2, 2)).mean for unit in np.eye(4)])
    claimed = fuse(np.zeros((2, 2))).covariance
    for mixing in np.random.default_rng(0).normal(size=(50, 2, 2)):
        cross = np.linalg.cholesky(A[1]) @ np.linalg.svd(mixing)[0] @ np.linalg.cholesky(B[1]).T
        joint = np.block([[A[1] + own, cross], [cross.T, B[1] + own]])
        assert np.linalg.eigvalsh(claimed - gains @ joint @ gains.T).min() > -1e-9
    plain = est.covariance_intersection((A[0], A[1] + own), (B[0], B[1] + own))
    assert np.linalg.det(claimed) < 0.9 * np.linalg.det(plain.covariance)


def test_bad_arguments_are_named():
    with pytest.raises(NavestError, match=r'^estimates\[1\] mean'):
        est.fuse_independent([A, (1.0, 1.0)])
    with pytest.raises(NavestError, match=r'^second independent exceeds'):
        est.split_covariance_intersection(A, est.SplitEstimate(*B, 2 * B[1]))
