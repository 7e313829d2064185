"""Least squares over several kinds of observation whose noise is only roughly known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from navest_ros.arrays import Array
from navest_ros.estimation import Estimate, nonlinear_least_squares

_ROUNDS = 8
_GUESS_WORTH = 2.0  # spare observations that the expected noise counts for
_OUTLIER_SIGMAS = 6.0


@dataclass(frozen=True, eq=False)
class Misfit:
    """n observations of one kind, each of k numbers that should be zero."""

    values: Array  # (n, k)
    slopes: Array  # (n, k, parameters)
    expected_sd: Array  # (n,); the fit finds one factor for them all
    serial: bool = False  # neighbours share their errors


@dataclass(frozen=True, eq=False)
class Adjustment(Estimate):
    used: dict[str, Array]  # by kind, False for each outlier


Model = Callable[[Array], dict[str, Misfit]]


def adjust(model: Model, size: int) -> Adjustment:
    """Fit `size` parameters, each scaled so that it is expected within one of zero.

    Each kind's noise is found from its own residuals and its share of the redundancy (Förstner's
    variance components). Cauchy weights that tighten round by round find the outliers, and the
    last rounds are plain least squares without them.
    """
    point = np.zeros(size)
    misfits = model(point)
    factors = {kind: max(_robust_factor(misfit), 1.0) for kind, misfit in misfits.items()}
    for index in range(_ROUNDS):
        robust = index < _ROUNDS - 3
        if index <= _ROUNDS - 3:
            weights = {k: _weights(misfit, factors[k], robust) for k, misfit in misfits.items()}
        variances = {
            kind: (factors[kind] * misfit.expected_sd) ** 2 / np.maximum(weights[kind], 1e-12)
            for kind, misfit in misfits.items()
        }
        fit = _solve(model, point, misfits, variances)
        point, misfits = fit.mean, model(fit.mean)
        for kind, misfit in misfits.items():
            spread = np.einsum('nkp,nkp->n', misfit.slopes @ fit.covariance, misfit.slopes)
            spare = misfit.values.shape[1] - spread / variances[kind]
            if robust:
                found = _pooled(misfit.values.size * _robust_factor(misfit) ** 2, spare.sum())
                factors[kind] = max(found**0.5, factors[kind] / 10, 1.0)
            else:
                factors[kind] = _factor(misfit, weights[kind] > 0, spare)
    return Adjustment(point, fit.covariance, {kind: w > 0 for kind, w in weights.items()})


def _sizes(misfit: Misfit) -> Array:
    return np.sqrt(np.mean(misfit.values**2, axis=1)) / misfit.expected_sd


def _robust_factor(misfit: Misfit) -> float:
    return 1.4826 * float(np.median(np.abs(misfit.values) / misfit.expected_sd[:, None]))


def _weights(misfit: Misfit, factor: float, robust: bool) -> Array:
    sigmas = _sizes(misfit) / factor
    return 1 / (1 + (sigmas / 3) ** 2) if robust else (sigmas < _OUTLIER_SIGMAS).astype(float)


def _pooled(squares: float, spare: float) -> float:
    """A variance over the expected one, which prevails where there is little to spare."""
    return (_GUESS_WORTH + squares) / (_GUESS_WORTH + spare)


def _factor(misfit: Misfit, used: Array, spare: Array) -> float:
    white = misfit.values[used] / misfit.expected_sd[used, None]
    variance = _pooled(np.sum(white**2), spare[used].sum())
    if misfit.serial and len(white) >= 120:
        # The means of long batches scatter more than independent errors would let them.
        batches = white[: len(white) // 30 * 30].reshape(30, -1, white.shape[1])
        variance = max(variance, batches.shape[1] * np.mean(batches.mean(axis=1) ** 2))
    return float(np.sqrt(variance))


def _solve(
    model: Model, start: Array, at_start: dict[str, Misfit], variances: dict[str, Array]
) -> Estimate:
    latest = {start.tobytes(): at_start}  # values and slopes come from one evaluation

    def evaluated(point: Array) -> list[Misfit]:
        if (key := point.tobytes()) not in latest:
            latest.clear()
            latest[key] = model(point)
        return list(latest[key].values())

    size = len(start)
    noise = np.concatenate([variances[k].repeat(m.values.shape[1]) for k, m in at_start.items()])
    return nonlinear_least_squares(
        lambda point: np.concatenate([m.values.ravel() for m in evaluated(point)]),
        np.zeros(len(noise)),
        start,
        noise,
        jacobian=lambda point: np.vstack([m.slopes.reshape(-1, size) for m in evaluated(point)]),
        prior=(np.zeros(size), np.eye(size)),
        max_iterations=10,
        tolerance=0.05,
    )
