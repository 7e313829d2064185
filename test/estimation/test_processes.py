import numpy as np
import pytest
from numpy.testing import assert_allclose

from navest_ros import estimation as est
from navest_ros.errors import NavestError


@pytest.mark.parametrize(
    ('process', 'transition', 'noise'),
    [
        (est.random_constant(), 1, 0),
        (est.stationary(2), np.eye(2), 0),
        (est.random_walk([1, 3], 2), np.eye(2), np.diag([2, 6])),
        (est.gauss_markov(3, 4), np.exp(-0.5), 9 * (1 - np.exp(-1))),
        (est.integrated_random_walk(3), [[1, 2], [0, 1]], [[8, 6], [6, 6]]),
        (
            est.constant_velocity([3, 6], 2),
            np.kron([[1, 2], [0, 1]], np.eye(2)),
            np.kron([[8, 6], [6, 6]], np.diag([1, 2])),
        ),
        (
            est.augment(est.random_constant(), est.random_walk(3), coupling=1),
            [[1, 2], [0, 1]],
            [[8, 6], [6, 6]],
        ),
    ],
)
def test_closed_forms_over_two_seconds(process, transition, noise):
    assert_allclose(process.discretise(2.0).transition, transition, atol=1e-12)
    assert_allclose(process.discretise(2.0).noise, noise, atol=1e-12)


def test_accelerometer_less_its_bias_is_integrated_twice():
    tracker = est.KalmanFilter(([0, 0, 1, 0, 0.5, -0.5], [0, 0, 0, 0, 1, 1]))
    tracker.predict(est.accelerometer_with_bias(0.0, est.random_constant(2)), 4.0, [1.5, 1.5])
    assert_allclose(tracker.mean, [12, 16, 5, 8, 0.5, -0.5])
    assert_allclose(tracker.estimate.sd, [8, 8, 4, 4, 1, 1])


@pytest.mark.parametrize('dt_s', [None, 1e-4, 10.0])
def test_observability(dt_s):
    process = est.accelerometer_with_bias(1.0, est.random_constant())
    matrix = process.dynamics if dt_s is None else process.discretise(dt_s).transition
    assert est.observability(matrix, [1, 0, 0])
    result = est.observability(matrix, [0, 1, 0], names=['position', 'velocity', 'bias'])
    assert not result
    assert (result.rank, result.descriptions) == (2, ('position',))


def test_two_biases_are_told_apart_only_by_different_dynamics():
    twins = est.observability(est.random_constant(2).dynamics, [1, 1])
    assert twins.descriptions == ('0.707 x[0] - 0.707 x[1]',)
    unlike = est.augment(est.random_constant(), est.gauss_markov(1, 1e4))
    assert est.observability(unlike.dynamics, [1, 1])


def test_bad_coupling_is_named():
    with pytest.raises(NavestError, match=r'^coupling'):
        est.augment(est.stationary(), est.random_constant(), coupling=[1, 2])
