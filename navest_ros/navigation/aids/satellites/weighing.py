"""How far to believe each of an epoch's measurements, judged by the filter and by the others.

The receiver's clock is in every residual, so a gate on one residual at a time would be far too
wide. Here each is held against what the filter predicts after fusing all the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array

_WEAKEN_SIGMAS, _REFUSE_SIGMAS = 3.3, 5.0
_EXTRA_PATH_M = 30.0  # mean, of a reflected signal: about the width of a street
_WILD_PER_M = 1e-7  # density of the errors that are neither noise nor a reflection
_ROUNDS, _DAMPING, _SETTLED = 12, 0.6, 0.03
_LEAST_WEIGHT = 1e-4
_LOG_TAU = math.log(math.tau)


class Verdict(NamedTuple):
    """For each measurement, a Gaussian one that stands for it; and what the others say of it."""

    residual: Array
    variance: Array  # infinite: leave it out
    miss: Array  # the residual after fusing the others
    miss_variance: Array  # its own noise included
    trust: Array  # 1: as good as stated; 0: faulty or reflected
    log_likelihood: float
    squares: float = 0.0  # chi-square of those kept; it alone sees an error that all share


def _solved(spread: Array, residual: Array) -> tuple[Array, Array]:
    """The inverse of `spread` times `residual`, and its diagonal. Multiplying by the inverse
    would lose millimetres beside a clock error of a hundred metres."""
    both = np.linalg.solve(spread, np.column_stack([np.eye(len(residual)), residual]))
    return both[:, -1], both.diagonal()


def _snoop(spread: Array, residual: Array) -> tuple[Array, Array, Array]:
    """Leave out the worst until the rest agree (Baarda, 1968): those kept, and their `_solved`."""
    kept, (pull, precision) = np.ones(len(residual), bool), _solved(spread, residual)
    while len(pull) and (squares := pull**2 / np.abs(precision)).max() > _REFUSE_SIGMAS**2:
        kept[np.flatnonzero(kept)[squares.argmax()]] = False
        pull, precision = _solved(spread[np.ix_(kept, kept)], residual[kept])
    return kept, pull, precision


def two_sided(prior: Array, residual: Array, variance: Array) -> Verdict:
    """For errors that are Gaussian but for a few wild ones. `prior` is H P H'."""
    spread = prior + np.diag(variance)
    kept, pull, precision = _snoop(spread, residual)
    miss, miss_variance = np.empty((2, len(residual)))
    miss[kept], miss_variance[kept] = pull / precision, 1 / precision
    cost = squares = float(residual[kept] @ pull)
    if not kept.all():
        own, cross, spread = spread.diagonal()[~kept], spread[~kept][:, kept], spread[kept][:, kept]
        miss[~kept] = residual[~kept] - cross @ pull
        miss_variance[~kept] = own - (cross * np.linalg.solve(spread, cross.T).T).sum(axis=1)
        cost += (_REFUSE_SIGMAS**2 + np.log(variance[~kept])).sum()
    miss_variance = np.maximum(miss_variance, variance)
    excess = np.maximum(miss**2 / _WEAKEN_SIGMAS**2 - miss_variance, 0.0)
    weakened = np.where(kept, variance + excess, np.inf)
    trust, log_likelihood = variance / weakened, -0.5 * (cost + np.linalg.slogdet(spread)[1])
    return Verdict(residual, weakened, miss, miss_variance, trust, log_likelihood, squares)


def one_sided(prior: Array, residual: Array, variance: Array, chance: Array) -> Verdict:
    """For ranges that, with this `chance`, came by a longer path: a reflection never shortens.

    Expectation propagation (Minka, UAI 2001) for a mixture of noise, noise plus an exponential
    extra path, and wild values. It keeps what a reflected signal still says: "no further than".
    """
    # Begin with each error's overall mean and variance, which presumes nothing of the others.
    broad = variance + chance * (2 - chance) * _EXTRA_PATH_M**2
    centred = residual - chance * _EXTRA_PATH_M
    least = _LEAST_WEIGHT / broad
    precision = np.where(_snoop(prior + np.diag(broad), centred)[0], 1 / broad, least)
    value, trust = np.where(precision > least, centred, 0.0), np.full(len(residual), -1.0)
    for count in range(_ROUNDS):
        spread = prior + np.diag(1 / precision)
        solved, diagonal = _solved(spread, value)
        gap, left_out = solved / diagonal, np.maximum(1 / diagonal, 1 / precision)
        expected, doubt = value - gap, np.maximum(left_out - 1 / precision, 1e-4 * variance)
        miss, before = residual - expected, trust
        density, trust, slope, bend = _mixture(miss, doubt + variance, chance)
        # The Gaussian measurement that would move and narrow the prediction as the mixture does.
        wanted = np.maximum(bend / np.maximum(1 - bend * doubt, 1e-9), least)
        wanted = np.minimum(wanted, 1 / variance)
        pull = wanted * expected + slope * (1 + wanted * doubt)
        if count == _ROUNDS - 1 or np.abs(trust - before).max() < _SETTLED:
            break
        step = _DAMPING if count or trust.min() < 0.5 else 1.0
        pull = precision * value + step * (pull - precision * value)
        precision = precision + step * (wanted - precision)
        value = pull / precision
    log_likelihood = (
        np.log(density).sum()
        + 0.5 * (gap**2 / left_out + np.log(left_out)).sum()
        - 0.5 * (value @ solved + np.linalg.slogdet(spread)[1])
    )
    return Verdict(pull / wanted, 1 / wanted, miss, doubt + variance, trust, float(log_likelihood))


def _mixture(miss: Array, variance: Array, chance: Array) -> tuple[Array, Array, Array, Array]:
    """The density of `miss`, the direct signal's share in it, and minus the first and the second
    derivative of its logarithm."""
    from scipy.special import log_ndtr

    sd, rate = np.sqrt(variance), 1 / _EXTRA_PATH_M
    normal = np.exp(-0.5 * (miss**2 / variance + _LOG_TAU)) / sd
    longer = rate * np.exp(rate * (0.5 * rate * variance - miss) + log_ndtr(miss / sd - rate * sd))
    direct = (1 - chance) * normal
    density = direct + chance * longer + _WILD_PER_M
    normal_slope, longer_slope = -miss / variance * normal, rate * (normal - longer)
    first = ((1 - chance) * normal_slope + chance * longer_slope) / density
    second = direct * (miss**2 / variance - 1) / variance
    second = (second + chance * rate * (normal_slope - longer_slope)) / density
    return density, direct / density, -first, first**2 - second
