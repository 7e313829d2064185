import numpy as np
import pytest
from numpy.testing import assert_allclose

from navest_ros import estimation as est
from navest_ros.errors import NavestError


def test_bounds_match_the_tables():
    assert est.chi_square_limit(2, 0.99) == pytest.approx(-2 * np.log(0.01))
    assert_allclose(est.chi_square_bounds(2, 50), [74.222 / 50, 129.561 / 50], rtol=1e-5)


def test_normalised_squares():
    assert est.nis([1, 2], [[2, 1], [1, 2]]) == pytest.approx(2.0)
    assert_allclose(est.nees([[2, 0], [0, 3]], [np.eye(2), 9 * np.eye(2)]), [4, 1])
    with pytest.raises(NavestError, match='positive definite'):
        est.nees([1, 2], [[1, 2], [2, 1]])
    with pytest.raises(NavestError, match='covariances has shape'):
        est.nees([1, 2], np.eye(3))


def test_chi_square_test_has_both_bounds():
    values = np.random.default_rng(0).chisquare(3, 500)
    assert [bool(est.chi_square_test(k * values, 3)) for k in (0.8, 1, 1.2)] == [False, True, False]


def test_whiteness_passes_white_noise_at_its_rate_and_fails_colour_and_bias():
    series = np.random.default_rng(1).normal(size=(400, 300))
    assert 0.85 < np.mean([est.whiteness_test(row, confidence=0.9).passed for row in series]) < 0.95
    assert not est.whiteness_test(series[0, 1:] + 0.6 * series[0, :-1])
    assert not est.whiteness_test(series[0] + 0.6)
    assert not est.whiteness_test(np.zeros(50))
