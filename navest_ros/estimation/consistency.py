"""Does an estimator's claimed uncertainty match its errors?

Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and Navigation", 5.4.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.noise import autocorrelation


@dataclass(frozen=True)
class Verdict:
    """A statistic, and the interval that holds it at the chosen confidence if all is well."""

    statistic: float
    lower: float
    upper: float

    @property
    def passed(self) -> bool:
        return self.lower <= self.statistic <= self.upper

    def __bool__(self) -> bool:
        return self.passed


def chi_square_limit(dof: float, confidence: float = 0.95) -> float:
    """The value that a chi-square variable stays under with this probability: a gate."""
    from scipy.special import chdtri

    return float(chdtri(checks.positive('dof', dof), 1 - checks.fraction('confidence', confidence)))


def chi_square_bounds(dof: float, count: int = 1, confidence: float = 0.95) -> tuple[float, float]:
    """The two-sided interval for the mean of `count` independent chi-square values."""
    total = checks.positive('dof', dof) * checks.count('count', count)
    tail = 0.5 * (1.0 - checks.fraction('confidence', confidence))
    lower = chi_square_limit(total, tail) if tail else 0.0
    return lower / count, chi_square_limit(total, 1.0 - tail) / count


def chi_square_test(values: ArrayLike, dof: float, confidence: float = 0.95) -> Verdict:
    """Test the mean of independent NIS or NEES values. Above `upper` is overconfident."""
    values = checks.shaped('values', checks.numbers('values', values).ravel(), None)
    return Verdict(float(values.mean()), *chi_square_bounds(dof, len(values), confidence))


def nees(errors: ArrayLike, covariances: ArrayLike) -> Array:
    """Normalised estimation error squared, e' P^-1 e, for errors (..., n) and P (..., n, n)."""
    return _normalised_square('errors', errors, covariances)


def nis(innovations: ArrayLike, covariances: ArrayLike) -> Array:
    """Normalised innovation squared, r' S^-1 r, for innovations (..., m) and S (..., m, m)."""
    return _normalised_square('innovations', innovations, covariances)


def _normalised_square(name: str, vectors: ArrayLike, covariances: ArrayLike) -> Array:
    vectors = np.atleast_1d(checks.numbers(name, vectors))
    matrices = np.atleast_2d(checks.numbers('covariances', covariances))
    size = vectors.shape[-1]
    if matrices.shape not in ((size, size), (*vectors.shape, size)):
        raise NavestError(
            f'covariances has shape {matrices.shape}, and must have shape {(*vectors.shape, size)}.'
        )
    try:
        white = np.linalg.solve(np.linalg.cholesky(matrices), vectors[..., None])
    except np.linalg.LinAlgError:
        raise NavestError('covariances must all be positive definite.') from None
    return np.sum(white[..., 0] ** 2, axis=-1)


def whiteness_test(
    samples: ArrayLike, lags: int | None = None, confidence: float = 0.95
) -> Verdict:
    """Ljung and Box's test that a series (n,), such as innovations over their sigma, is white.

    The mean stays in: innovations should have none, so a bias fails too.
    """
    series = checks.shaped('samples', samples, None)
    size = len(series)
    lags = max(1, min(20, size // 5)) if lags is None else lags
    products = autocorrelation(series, 1.0, lags, remove_mean=False).covariance
    limit = chi_square_limit(lags, confidence)
    if products[0] == 0.0:
        return Verdict(math.inf, 0.0, limit)
    terms = (products[1:] / products[0]) ** 2 / (size - np.arange(1, lags + 1))
    return Verdict(float(size * (size + 2) * terms.sum()), 0.0, limit)
