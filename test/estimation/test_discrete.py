import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_lyapunov

from navest_ros import estimation as est
from navest_ros.errors import NavestError


@pytest.mark.parametrize('order', [1, 2, 3, 4])
def test_runge_kutta_errors_fall_at_their_orders(order):
    errors = [
        est.runge_kutta(lambda t, x: t * x**2, 0.2, 1.0, t_s=1.0, order=order, steps=steps)
        - 1 / 3.5
        for steps in (40, 80)
    ]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize('dt', [0.0, 1e-4, 0.3, 1e4])
def test_van_loan_on_the_integrated_random_walk(dt):
    transition, noise = est.van_loan([[0, 1], [0, 0]], [0, 2.5], dt)
    assert_allclose(transition, [[1, dt], [0, 1]], atol=1e-15)
    assert_allclose(noise, 2.5 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]))


def test_van_loan_reaches_the_steady_state_of_a_stiff_system():
    dynamics = np.array([[-0.1, 1.0], [0.0, -500.0]])
    steady = solve_continuous_lyapunov(dynamics, -np.eye(2))
    assert_allclose(est.van_loan(dynamics, 1.0, 1000.0)[1], steady)


def test_gauss_markov_step_equals_van_loan():
    assert_allclose(est.gauss_markov_step(3, 20, 7), np.ravel(est.van_loan(-1 / 20, 18 / 20, 7)))
    assert est.gauss_markov_step(3, math.inf, 7) == (1, 0)


def test_bad_arguments_are_named():
    with pytest.raises(NavestError, match=r'^order'):
        est.runge_kutta(lambda t, x: x, 1.0, 1.0, order=5)
    with pytest.raises(NavestError, match=r'^dt_s'):
        est.van_loan(0.0, 1.0, -1.0)
    with pytest.raises(NavestError, match=r'^dynamics grows'):
        est.van_loan(1.0, 1.0, 1e4)
