"""The array-only steps that every Kalman filter here shares, the navigator included.

They check nothing: arguments are C-contiguous float64 of the right shapes. No input is changed.
"""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.jit import kernel


@kernel
def predict_covariance(covariance: Array, transition: Array, noise: Array) -> Array:
    """F P F' + Q, exactly symmetric."""
    predicted = transition @ covariance @ transition.T + noise
    return 0.5 * (predicted + predicted.T)


@kernel
def whitener(covariance: Array) -> Array:
    """W, lower triangular, with W S W' = I: Cholesky, then forward substitution.

    All NaN where S is not positive definite.
    """
    size = len(covariance)
    lower, white = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = covariance[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = rest / lower[j, j]
            elif rest > 0.0:
                lower[i, i] = math.sqrt(rest)
            else:
                return np.full((size, size), np.nan)
        for j in range(i + 1):
            rest = 1.0 if j == i else 0.0
            for k in range(j, i):
                rest -= lower[i, k] * white[k, j]
            white[i, j] = rest / lower[i, i]
    return white


@kernel
def innovation_statistics(
    covariance: Array, jacobian: Array, noise: Array, residual: Array
) -> tuple[Array, float, float]:
    """S = H P H' + R, the normalised innovation squared, and ln det S (NaN if S is indefinite)."""
    spread = jacobian @ covariance @ jacobian.T + noise
    white = whitener(spread)
    whitened = white @ residual
    log_det = 0.0
    for i in range(len(residual)):
        log_det -= 2.0 * math.log(white[i, i])
    return spread, whitened @ whitened, log_det


@kernel
def joseph_update(
    covariance: Array, jacobian: Array, noise: Array, residual: Array, freedom: Array
) -> tuple[Array, Array]:
    """The correction K r and the covariance (I - K H) P (I - K H)' + K R K'.

    `freedom` scales each state's row of the gain: 1 is the Kalman filter; 0 holds the state and
    its variance still while its uncertainty is still considered (Schmidt, 1966). Joseph's form
    is right for any gain.
    """
    cross = covariance @ jacobian.T
    white = whitener(jacobian @ cross + noise)
    gain = (cross @ white.T) @ white
    for i in range(len(freedom)):
        if freedom[i] != 1.0:
            for j in range(len(residual)):
                gain[i, j] *= freedom[i]
    # Multiplied out in this order it costs n² m, not n³.
    reduced = covariance - gain @ cross.T
    updated = reduced + (gain @ noise - reduced @ jacobian.T) @ gain.T
    return gain @ residual, 0.5 * (updated + updated.T)
