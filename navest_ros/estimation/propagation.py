"""Carry uncertainty through a function: by its tangent, by sigma points or by sampling."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.gaussian import Estimate, EstimateLike, checked_estimate, root, symmetric
from navest_ros.estimation.spaces import Space, by_rows, differences, located


class SigmaPoints:
    """The scaled unscented transform (Julier, 2002)."""

    def __init__(self, alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0) -> None:
        # With neither beta nor kappa below zero, no result can be indefinite.
        self._alpha = checks.positive('alpha', alpha)
        self._beta = checks.positive('beta', beta, or_zero=True)
        self._kappa = checks.positive('kappa', kappa, or_zero=True)

    def regress(
        self, function: Callable[[Array], Array], estimate: Estimate, space: Space, output: Space
    ) -> tuple[Array, Array, Array]:
        """The mean of a function of rows, its best slope, and the covariance that slope misses."""
        size, factor = space.dof, root(estimate.covariance)
        reach = self._alpha * math.sqrt(size + self._kappa)
        # A point that went half way round would pass for one on the other side.
        widest_rad = space._largest_turn(factor.T)
        if reach * widest_rad > 0.5 * math.pi:
            reach = 0.5 * math.pi / widest_rad
        offsets = reach * np.vstack([np.zeros(size), factor.T, -factor.T])
        results = function(space.plus(estimate.mean, offsets))
        changes = output.minus(results[1:], results[0]) / (2.0 * reach)
        odd, even = changes[:size] - changes[size:], changes[:size] + changes[size:]
        shift = even.sum(axis=0) / reach
        alpha_squared = reach**2 / (size + self._kappa)
        missed = even.T @ even + (self._beta - alpha_squared) * np.outer(shift, shift)
        scale = np.where(estimate.sd > 0.0, estimate.sd, 1.0)
        slope = np.linalg.lstsq(factor.T / scale, odd, rcond=None)[0].T / scale
        return output.plus(results[0], shift), np.ascontiguousarray(slope), symmetric(missed)


def draw(
    mean: Array, covariance: Array, space: Space, count: int, rng: np.random.Generator
) -> Array:
    """`count` samples as rows, about one mean or about a row of means each."""
    return space.plus(mean, rng.standard_normal((count, space.dof)) @ root(covariance).T)


def propagate(
    function: Callable[[Array], ArrayLike],
    estimate: EstimateLike,
    method: Literal['linear', 'unscented', 'monte_carlo'] = 'unscented',
    *,
    space: Space | None = None,
    output_space: Space | None = None,
    samples: int = 10_000,
    seed: int | np.random.Generator | None = 0,
) -> Estimate:
    """The mean and covariance of function(x). `samples` and `seed` serve Monte Carlo."""
    mean, covariance, space = checked_estimate('estimate', estimate, space)
    centre, output = located('the result of function', function(mean.copy()), output_space)
    of_rows = by_rows(function, output)
    if method == 'monte_carlo':
        rng, samples = np.random.default_rng(seed), checks.count('samples', samples, 2)
        results = of_rows(draw(mean, covariance, space, samples, rng))
        centre, spread = output.moments(results, np.full(samples, 1.0 / samples))
        return Estimate(centre, spread * samples / (samples - 1))
    if method == 'linear':
        slope, missed = differences(of_rows, mean, space, output), np.zeros(1)
    elif method == 'unscented':
        given = Estimate(mean, covariance)
        centre, slope, missed = SigmaPoints().regress(of_rows, given, space, output)
    else:
        raise NavestError(f'method is {method!r}, and must be linear, unscented or monte_carlo.')
    return Estimate(centre, symmetric(slope @ covariance @ slope.T + missed))
