"""From continuous time to steps."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.gaussian import symmetric

# Butcher tableaux, as the rows of the stages and their weights: Euler, Heun, Kutta, classical.
_TABLEAUX: dict[int, tuple[list[list[float]], list[float]]] = {
    1: ([[]], [1.0]),
    2: ([[], [1.0]], [1 / 2, 1 / 2]),
    3: ([[], [0.5], [-1.0, 2.0]], [1 / 6, 2 / 3, 1 / 6]),
    4: ([[], [0.5], [0.0, 0.5], [0.0, 0.0, 1.0]], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
}


def runge_kutta(
    derivative: Callable[[float, Array], ArrayLike],
    state: ArrayLike,
    dt_s: float,
    *,
    t_s: float = 0.0,
    order: int = 4,
    steps: int = 1,
) -> Array:
    """The state, of any shape, `dt_s` after `t_s`, where d state / dt = derivative(t, state)."""
    if order not in _TABLEAUX:
        raise NavestError(f'order is {order!r}, and must be 1, 2, 3 or 4.')
    stages, weights = _TABLEAUX[order]
    now = checks.numbers('state', state)
    step_s = float(checks.shaped('dt_s', dt_s)) / checks.count('steps', steps)
    for i in range(steps):
        slopes: list[Array] = []
        for row in stages:
            probe = now + step_s * sum(a * k for a, k in zip(row, slopes, strict=True))
            slope = derivative(t_s + (i + sum(row)) * step_s, probe)
            slopes.append(checks.shaped('the result of derivative', slope, *now.shape))
        now = now + step_s * sum(b * k for b, k in zip(weights, slopes, strict=True))
    return now


def van_loan(dynamics: ArrayLike, density: ArrayLike, dt_s: float) -> tuple[Array, Array]:
    """The transition matrix and process noise over `dt_s` of dx/dt = dynamics x + white noise.

    `density` is that noise's spectral density, G q G'. Van Loan, "Computing integrals involving
    the matrix exponential", 1978.
    """
    from scipy.linalg import expm

    dynamics = checks.square('dynamics', dynamics)
    size = len(dynamics)
    density = checks.covariance('density', density, size)
    dt_s = checks.positive('dt_s', dt_s, or_zero=True)
    # The block holds exp(-F dt), which swamps the answer after many time constants. So take a
    # short step and double it.
    doublings = max(0, math.frexp(np.abs(dynamics).sum(axis=0).max() * dt_s)[1])
    scale = density.max() or 1.0
    block = np.block([[-dynamics, density / scale], [np.zeros((size, size)), dynamics.T]])
    power = expm(block * math.ldexp(dt_s, -doublings))
    transition = power[size:, size:].T.copy()
    noise = scale * transition @ power[:size, size:]
    with np.errstate(over='ignore', invalid='ignore'):
        for _ in range(doublings):
            noise = transition @ noise @ transition.T + noise
            transition = transition @ transition
    if not (np.isfinite(noise).all() and np.isfinite(transition).all()):
        raise NavestError(f'dynamics grows without bound over {dt_s:g} s. Shorten dt_s.')
    return transition, symmetric(noise)


def gauss_markov_step(sd: float, time_s: float, dt_s: float) -> tuple[float, float]:
    """The factor a and the variance of w in x' = a x + w, for steady sigma `sd`.

    `time_s` is the correlation time; infinity gives a random constant.
    """
    dt_s = checks.positive('dt_s', dt_s, or_zero=True)
    ratio = 0.0 if time_s == math.inf else dt_s / checks.positive('time_s', time_s)
    return math.exp(-ratio), checks.positive('sd', sd, or_zero=True) ** 2 * -math.expm1(-2 * ratio)
