"""How far to believe each of an epoch's measurements, judged by the filter and by the others.

The receiver's clock is in every residual, so a gate on one residual at a time would be far too
wide. Here each is held against what the filter predicts after fusing all the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array

WEAKEN_SIGMAS, REFUSE_SIGMAS = 3.3, 5.0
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


def _snoop(spread: Array, residual: Array) -> tuple[Array, Array]:
    """Leave out the worst until the rest agree (Baarda, 1968). Which are kept, and the inverse
    of their `spread`, which is zero for the others."""
    inverse, kept = np.linalg.inv(spread), np.ones(len(residual), bool)
    while kept.any():
        squares = (inverse @ residual) ** 2 / np.where(kept, inverse.diagonal(), np.inf)
        worst = squares.argmax()
        if squares[worst] <= REFUSE_SIGMAS**2:
            break
        kept[worst] = False
        inverse = inverse - np.outer(inverse[worst], inverse[worst] / inverse[worst, worst])
        inverse[worst] = inverse[:, worst] = 0.0
    return kept, inverse


def two_sided(prior: Array, residual: Array, variance: Array) -> Verdict:
    """For errors that are Gaussian but for a few wild ones. `prior` is H P H'."""
    spread = prior + np.diag(variance)
    kept, inverse = _snoop(spread, residual)
    pull, precision = inverse @ residual, np.where(kept, inverse.diagonal(), 1.0)
    miss, miss_variance = pull / precision, 1 / precision
    squares = float(residual @ pull)
    if not kept.all():
        left = spread[~kept]
        miss[~kept] = residual[~kept] - left @ pull
        unexplained = spread.diagonal()[~kept] - (left @ inverse * left).sum(axis=1)
        miss_variance[~kept] = np.maximum(unexplained, variance[~kept])
        squares += (REFUSE_SIGMAS**2 + np.log(variance[~kept])).sum()
    excess = np.maximum(miss**2 / WEAKEN_SIGMAS**2 - miss_variance, 0.0)
    weakened = np.where(kept, variance + excess, np.inf)
    log_det = np.linalg.slogdet(spread[np.ix_(kept, kept)])[1]
    return Verdict(
        residual, weakened, miss, miss_variance, variance / weakened, -0.5 * (squares + log_det)
    )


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
        inverse = np.linalg.inv(spread)
        left_out = 1 / inverse.diagonal()
        gap = left_out * (inverse @ value)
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
        - 0.5 * (value @ inverse @ value + np.linalg.slogdet(spread)[1])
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
