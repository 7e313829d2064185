import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from navest_ros import estimation as est
from navest_ros.errors import NavestError


def correlated_problem():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(12, 12))
    return rng.normal(size=(12, 3)), rng.normal(size=12), mixing @ mixing.T + np.eye(12)


def test_worked_example():
    design, measured = [[-3, 0], [-5, 5], [5, -5], [0, 4]], [-0.28, -1.05, 0.99, -0.39]
    solver = est.SequentialLeastSquares(2)
    solver.add(design, measured)
    fit = est.least_squares(design, measured)
    assert_allclose(solver.normal_matrix, [[59, -50], [-50, 66]])
    assert_allclose(fit.mean, [0.100890, -0.101750], atol=5e-7)
    assert_allclose(fit.covariance, np.array([[66, 50], [50, 59]]) / 1394)
    assert_allclose(fit.residuals, measured - design @ fit.mean)
    assert fit.variance_factor == pytest.approx(fit.residuals @ fit.residuals / 2)


def test_correlated_noise_and_prior_match_the_normal_equations():
    design, measured, noise = correlated_problem()
    weight, prior = np.linalg.inv(noise), np.array([1.0, 2.0, 3.0])
    covariance = np.linalg.inv(design.T @ weight @ design + np.eye(3) / 4)
    mean = covariance @ (design.T @ weight @ measured + prior / 4)
    fit = est.least_squares(design, measured, noise, prior=(prior, 4.0))
    assert_allclose(fit.mean, mean)
    assert_allclose(fit.covariance, covariance)
    misfit = fit.residuals @ weight @ fit.residuals + np.sum((mean - prior) ** 2) / 4
    assert (fit.chi_square, fit.dof) == pytest.approx((misfit, 12))


def test_recursive_mean_has_harmonic_gains():
    values = [3.0, 5.0, 4.0, 9.0, -1.0]
    solver = est.RecursiveLeastSquares((values[0], 1.0))
    for count, value in enumerate(values[1:], 2):
        fit = solver.update(1.0, value)
        assert solver.gain.item() == pytest.approx(1 / count)
        assert fit.mean.item() == pytest.approx(np.mean(values[:count]))
    assert fit.variance_factor == pytest.approx(np.var(values, ddof=1))


def test_recursive_and_sequential_equal_batch():
    design, measured, noise = correlated_problem()
    noise = noise.diagonal()
    recursive = est.RecursiveLeastSquares(est.least_squares(design[:3], measured[:3], noise[:3]))
    sequential = est.SequentialLeastSquares(3)
    for row in zip(design, measured, noise, strict=True):
        sequential.add(*row)
    fits = [recursive.update(design[i], measured[i], noise[i]) for i in range(3, 12)]
    batch = est.least_squares(design, measured, noise)
    for fit in fits[-1], sequential.solve():
        assert_allclose(fit.mean, batch.mean)
        assert_allclose(fit.covariance, batch.covariance)
        assert_allclose(fit.residuals, batch.residuals[-1:])
        assert (fit.chi_square, fit.dof) == pytest.approx((batch.chi_square, 9))


def test_forgetting_equals_fading_weights():
    design, measured, _ = correlated_problem()
    solver = est.RecursiveLeastSquares((np.zeros(3), 1.0), forgetting=0.8)
    fits = [solver.update(*row) for row in zip(design, measured, strict=True)]
    noise = 0.8 ** np.arange(-11, 1)
    batch = est.least_squares(design, measured, noise, prior=(np.zeros(3), 0.8**-12))
    assert_allclose(fits[-1].mean, batch.mean)


def test_variance_factor_test_has_its_stated_false_alarm_rate():
    rng = np.random.default_rng(1)
    design = rng.normal(size=(30, 2))
    passed = [est.least_squares(design, z, 4.0).test(0.8) for z in rng.normal(0, 2, (400, 30))]
    assert 0.74 < np.mean([bool(verdict) for verdict in passed]) < 0.86
    assert not est.least_squares(design, rng.normal(0, 2, 30), 0.4).test()
    assert not est.least_squares(design, rng.normal(0, 2, 30), 40.0).test()
    assert not est.least_squares(np.eye(2), [1, 2]).test()


def test_survives_what_the_normal_equations_cannot():
    design = np.vander(np.linspace(0, 1000, 40), 11)
    truth = 1000.0 ** -np.arange(10, -1, -1)
    assert_allclose(est.least_squares(design, design @ truth).mean, truth, rtol=1e-6)


def test_unobservable_names_the_direction():
    with pytest.raises(est.UnobservableError, match=r'0\.707 a - 0\.707 b\.') as caught:
        est.least_squares([[1, 1, 0], [2, 2, 1], [0, 0, 1]], [1, 2, 3], names=['a', 'b', 'c'])
    assert abs(caught.value.direction @ [1, -1, 0]) == pytest.approx(math.sqrt(2))
    with pytest.raises(est.UnobservableError, match=r'determine x\[1\]'):
        est.least_squares([[1, 0]], [1])


def test_dilution_of_one_overhead_and_three_on_the_horizon():
    azimuth = np.radians([0, 120, 240])
    design = [[0, 0, 1, 1], *([math.sin(a), math.cos(a), 0, 1] for a in azimuth)]
    dop = est.dilution_of_precision(design)
    found = [dop.geometric, dop.position, dop.horizontal, dop.vertical, dop.time]
    assert_allclose(np.square(found), [3, 8 / 3, 4 / 3, 4 / 3, 1 / 3])
    assert math.isnan(est.dilution_of_precision(np.eye(2), axes=2).vertical)
    with pytest.raises(est.UnobservableError, match='determine up'):
        est.dilution_of_precision(design[1:])


@pytest.mark.parametrize(
    ('name', 'value'),
    [
        ('design', [[1, 0], [1]]),
        ('measured', [1, 2, 3]),
        ('measured', [1, math.nan]),
        ('measured', ['1', '2']),
        ('noise', 0.0),
        ('noise', [[1, 2], [2, 1]]),
        ('noise', [[1, 0.5], [0, 1]]),
        ('prior', ([0, 0], -1)),
        ('prior', 3),
        ('names', ['a']),
    ],
)
def test_bad_argument_is_named(name, value):
    with pytest.raises(NavestError, match=f'^{name}'):
        est.least_squares(**{'design': np.eye(2), 'measured': [1, 2], name: value})
