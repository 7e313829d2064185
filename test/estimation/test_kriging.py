import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from navest_ros import estimation as est
from navest_ros.errors import NavestError


def test_one_point_with_a_known_mean():
    field = est.Kriging([0.0], [5.0], sd=2, length=3, noise=1, mean=0, kernel='exponential')
    mean, variance = field.predict([0.0, 3.0, 1e3])
    assert_allclose(mean, [4, 4 / np.e, 0], atol=1e-8)
    assert_allclose(variance, [0.8, 4 - 3.2 / np.e**2, 4])


def test_unknown_mean_matches_the_ordinary_kriging_equations():
    rng = np.random.default_rng(0)
    points, values, wanted = rng.random((9, 2)), rng.normal(50, 1, 9), 2 * rng.random((1500, 2))
    noise = rng.uniform(0.01, 0.1, 9)
    inner, cross = (np.exp(-2 * cdist(points, other) ** 2) for other in (points, wanted))
    system = np.block([[inner + np.diag(noise), np.ones((9, 1))], [np.ones(9), 0]])
    sides = np.vstack([cross, np.ones(1500)])
    weights = np.linalg.solve(system, sides)
    field = est.Kriging(points, values, sd=1, length=0.5, noise=noise, kernel='gaussian')
    mean, variance = field.predict(wanted)
    assert_allclose(mean, values @ weights[:9])
    assert_allclose(variance, 1 - np.sum(weights * sides, axis=0), rtol=1e-6)


def test_exact_values_are_interpolated_even_when_repeated():
    mean, variance = est.Kriging([0, 1, 1], [3, 5, 5], sd=1, length=1, noise=0).predict([0, 1])
    assert_allclose(mean, [3, 5])
    assert variance.max() < 1e-8


def test_learns_its_figures_and_is_honest_on_new_points():
    rng = np.random.default_rng(1)
    points = rng.uniform(0, 50, (500, 2))
    scaled = 3**0.5 * cdist(points, points) / 6.0
    truth = -60 + np.linalg.cholesky(25 * (1 + scaled) * np.exp(-scaled)) @ rng.normal(size=500)
    field = est.Kriging(points[:250], truth[:250] + rng.normal(0, 1, 250))
    assert_allclose([field.sd, field.length, field.noise[0] ** 0.5], [5, 6, 1], rtol=0.3)
    mean, variance = field.predict(points[250:])
    assert 0.7 < np.mean((mean - truth[250:]) ** 2 / variance) < 1.4


def test_a_level_field_stays_level():
    assert_allclose(est.Kriging(np.arange(6), np.full(6, -70)).predict([2.5, 40])[0], -70)


def test_bad_arguments_are_named():
    with pytest.raises(NavestError, match=r'^values'):
        est.Kriging([0, 1], [1, np.nan])
    with pytest.raises(NavestError, match=r'^points are too few'):
        est.Kriging([0, 1], [1, 2])
    with pytest.raises(NavestError, match=r'^points has 6000'):
        est.Kriging(np.arange(6000), np.arange(6000))
