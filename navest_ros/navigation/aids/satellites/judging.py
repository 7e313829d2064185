"""All that follows from one kind of measurement under one covariance, in one compiled call."""

from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.jit import kernel
from navest_ros.navigation.aids.satellites.learning import (
    Noise,
    chance_of,
    next_factor,
    next_likeness,
    next_log_odds,
    repetition,
)
from navest_ros.navigation.aids.satellites.models import (
    RESIDUAL,
    STRENGTH,
    UNMODELLED,
    VARIANCE,
    Rows,
)
from navest_ros.navigation.aids.satellites.sky import aligned
from navest_ros.navigation.aids.satellites.weighing import Verdict, one_sided, two_sided


class Judgement(NamedTuple):
    """A `Verdict` in the forms in which it is fused, recorded and learnt from."""

    residual: Array
    noise: Array  # a diagonal matrix; infinite: leave that one out
    misses: Array  # three rows: the misses, their variances and the trust
    log_likelihood: float
    squares: float
    trust: list[float]
    taught: Noise


def judge_changes(covariance: Array, rows: Rows, noise: Noise) -> Judgement:
    """Of range rates or changes of phase."""
    matrix, misses, log_likelihood, squares, factor = judged_changes(
        covariance, rows.table, rows.jacobian, noise.factor, noise.log_odds
    )
    trust, taught = misses[2].tolist(), Noise(factor)
    return Judgement(rows.table[RESIDUAL], matrix, misses, log_likelihood, squares, trust, taught)


def judge_code(covariance: Array, rows: Rows, noise: Noise, dt: float) -> Judgement:
    """Of pseudoranges, `dt` after the last."""
    earlier = aligned(rows.names, noise.names, noise.misses, 0.0)
    residual, matrix, misses, log_likelihood, factor, log_odds, likeness, sigmas = judged_code(
        covariance, rows.table, rows.jacobian, *noise[:3], earlier, dt
    )
    trust, taught = misses[2].tolist(), Noise(factor, log_odds, likeness, rows.names, sigmas)
    return Judgement(residual, matrix, misses, log_likelihood, 0.0, trust, taught)


@kernel
def judged_changes(
    covariance: Array, table: Array, jacobian: Array, factor: float, log_odds: float
) -> tuple[Array, Array, float, float, float]:
    prior, variance = _spreads(covariance, table, jacobian, factor)
    verdict = two_sided(prior, table[RESIDUAL], variance)
    matrix, misses = _matrices(verdict)
    factor = next_factor(verdict, table[VARIANCE], factor, log_odds)
    return matrix, misses, verdict.log_likelihood, verdict.squares, factor


@kernel
def judged_code(
    covariance: Array, table: Array, jacobian: Array, factor: float, log_odds: float,
    likeness: float, earlier: Array, dt: float,
) -> tuple[Array, Array, Array, float, float, float, float, Array]:  # fmt: skip
    prior, variance = _spreads(covariance, table, jacobian, factor)
    chance, stated = chance_of(log_odds, table[STRENGTH]), table[VARIANCE]
    verdict = one_sided(prior, table[RESIDUAL], variance, chance)
    matrix, misses = _matrices(verdict)
    for k in range(len(matrix)):
        matrix[k, k] *= repetition(likeness, dt, verdict.trust[k])
    likeness, sigmas = next_likeness(verdict, stated, factor, likeness, earlier, dt)
    return (
        verdict.residual, matrix, misses, verdict.log_likelihood,
        next_factor(verdict, stated, factor, log_odds), next_log_odds(verdict, chance, log_odds),
        likeness, sigmas,
    )  # fmt: skip


@kernel
def _spreads(
    covariance: Array, table: Array, jacobian: Array, factor: float
) -> tuple[Array, Array]:
    """H P H', and each measurement's own variance."""
    variance = np.empty(len(jacobian))
    for k in range(len(variance)):
        variance[k] = factor * factor * table[VARIANCE, k] + table[UNMODELLED, k]
    return jacobian @ covariance @ jacobian.T, variance


@kernel
def _matrices(verdict: Verdict) -> tuple[Array, Array]:
    count = len(verdict.trust)
    noise, misses = np.zeros((count, count)), np.empty((3, count))
    for k in range(count):
        noise[k, k], misses[2, k] = verdict.variance[k], verdict.trust[k]
        misses[0, k], misses[1, k] = verdict.miss[k], verdict.miss_variance[k]
    return noise, misses
