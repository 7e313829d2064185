"""Random processes for sensor errors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array


def gauss_markov(
    rng: np.random.Generator, count: int, step_s: float, correlation_s: float, sd: ArrayLike
) -> Array:
    """`count` samples of a stationary first-order process, each of the shape of `sd`."""
    values = rng.standard_normal((count, *np.shape(sd)))
    kept = math.exp(-step_s / correlation_s) if correlation_s > 0 else 0.0
    values[1:] *= math.sqrt(1 - kept**2)
    # x[k] = kept x[k-1] + w[k] by doubling: scipy.signal takes longer to import than this to run.
    span = 1
    while span < count and kept**span > 1e-17:
        values[span:] += kept**span * values[:-span]
        span *= 2
    return values * np.asarray(sd)
