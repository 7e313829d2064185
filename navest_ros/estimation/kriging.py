"""Interpolate a field, with its variance, as a Gaussian process.

Rasmussen and Williams, "Gaussian Processes for Machine Learning", 2006: 2.2, 2.7 and 5.4.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks

# Correlation at a distance in lengths, from the roughest field to the smoothest.
_KERNELS: dict[str, Callable[[Array], Array]] = {
    'exponential': lambda r: np.exp(-r),
    'matern32': lambda r: (1.0 + math.sqrt(3.0) * r) * np.exp(-math.sqrt(3.0) * r),
    'gaussian': lambda r: np.exp(-0.5 * r**2),
}
_MOST_POINTS = 5000  # several square matrices of this size are held at once, 200 MB each
_QUERIES_AT_ONCE = 1000


def _points(name: str, value: ArrayLike, axes: int | None) -> Array:
    points = checks.numbers(name, value)
    on_a_line = points.ndim == 1 and axes in (None, 1)
    return checks.shaped(name, points[:, None] if on_a_line else points, None, axes)


class Kriging:
    """A field from `values` (n,) measured at `points` (n, axes).

    `sd` and `length` are the field's sigma and correlation length, and `noise` the variance of the
    values: one, or one each. Any left out is found by maximum likelihood. Without a known `mean`
    it is estimated, and its uncertainty counted: ordinary kriging. Time grows as n cubed.
    """

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        *,
        sd: float | None = None,
        length: float | None = None,
        noise: ArrayLike | None = None,
        mean: float | None = None,
        kernel: Literal['exponential', 'matern32', 'gaussian'] = 'matern32',
    ) -> None:
        from scipy.spatial.distance import cdist

        if kernel not in _KERNELS:
            raise NavestError(f'kernel is {kernel!r}, and must be one of {", ".join(_KERNELS)}.')
        self._kernel = kernel
        self._points = _points('points', points, None)
        size = len(self._points)
        if size > _MOST_POINTS:
            raise NavestError(
                f'points has {size} rows. Average neighbours to {_MOST_POINTS} or fewer.'
            )
        self._values = checks.shaped('values', values, size)
        self._known_mean = None if mean is None else float(checks.shaped('mean', mean))
        given = [
            None if sd is None else checks.positive('sd', sd),
            None if length is None else checks.positive('length', length),
            None if noise is None else checks.variances('noise', noise, size),
        ]
        distances = cdist(self._points, self._points)
        self._condition(distances, *self._most_likely(distances, given))

    def predict(self, points: ArrayLike) -> tuple[Array, Array]:
        """The field's mean and variance at each point. A new measurement adds its own noise."""
        from scipy.spatial.distance import cdist

        points = _points('points', points, self._points.shape[1])
        mean, variance = np.empty((2, len(points)))
        for start in range(0, len(points), _QUERIES_AT_ONCE):
            part = slice(start, start + _QUERIES_AT_ONCE)
            cross = self._whiten(self._covariance(cdist(self._points, points[part])))
            mean[part] = self.mean + self._white_values @ cross
            unexplained = (1.0 - self._white_ones @ cross) ** 2 * self._mean_variance
            variance[part] = self.sd**2 - np.sum(cross**2, axis=0) + unexplained
        return mean, np.maximum(variance, 0.0)

    def _covariance(self, distances: Array) -> Array:
        return self.sd**2 * _KERNELS[self._kernel](distances / self.length)

    def _whiten(self, values: Array) -> Array:
        from scipy.linalg import solve_triangular

        return solve_triangular(self._lower, values, lower=True, check_finite=False)

    def _condition(self, distances: Array, sd: float, length: float, noise: ArrayLike) -> None:
        self.sd: float = float(sd)
        self.length: float = float(length)
        self.noise: Array = np.full(len(distances), noise)
        covariance = self._covariance(distances)
        # The small addition lets exact values lie close together, or at one point.
        covariance.flat[:: len(distances) + 1] += self.noise + 1e-10 * sd**2
        self._lower = np.linalg.cholesky(covariance)
        self._white_ones = self._whiten(np.ones(len(distances)))
        log_det = 2.0 * np.log(self._lower.diagonal()).sum()
        if self._known_mean is None:
            self._mean_variance = 1.0 / (self._white_ones @ self._white_ones)
            mean = self._mean_variance * self._white_ones @ self._whiten(self._values)
            log_det -= math.log(math.tau * self._mean_variance)  # the mean is integrated out
        else:
            self._mean_variance, mean = 0.0, self._known_mean
        self.mean: float = float(mean)
        self._white_values = self._whiten(self._values - mean)
        square = self._white_values @ self._white_values
        self.log_likelihood: float = -0.5 * (square + log_det + len(distances) * math.log(math.tau))

    def _most_likely(self, distances: Array, given: list) -> list:
        """[sd, length, noise], with each None replaced."""
        free = [i for i, value in enumerate(given) if value is None]
        if not free:
            return given
        from scipy.optimize import minimize

        if len(distances) < 5 or not distances.any():
            raise NavestError('points are too few to learn from. Give sd, length and noise.')
        centre = self._values.mean() if self._known_mean is None else self._known_mean
        spread = math.sqrt(np.mean((self._values - centre) ** 2)) or 1e-9
        units = np.array([spread, distances.max(), spread**2])[free]
        bounds = np.log([[1e-3, 1e2], [1e-4, 1e1], [1e-8, 1e1]])[free]

        def filled(logs: Array) -> list:
            found = iter(units * np.exp(logs))
            return [next(found) if value is None else value for value in given]

        def cost(logs: Array) -> float:
            self._condition(distances, *filled(logs))
            return -self.log_likelihood / len(distances)

        starts = [np.log([1.0, share, 0.1])[free] for share in (0.01, 0.03, 0.1, 0.3)]
        best = minimize(cost, min(starts, key=cost), bounds=bounds, options={'eps': 1e-5})
        return filled(best.x)
