"""How far to believe each of an epoch's measurements, judged by the filter and by the others.

The receiver's clock is in every residual, so a gate on one residual at a time would be far too
wide. Here each is held against what the filter predicts after fusing all the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.estimation.kernels import whitener
from navest_ros.jit import kernel

_WEAKEN_SIGMAS, _REFUSE_SIGMAS = 3.3, 5.0
_EXTRA_PATH_M = 30.0  # mean, of a reflected signal: about the width of a street
_WILD_PER_M = 1e-7  # density of the errors that are neither noise nor a reflection
_ROUNDS, _DAMPING, _SETTLED = 12, 0.6, 0.03
_LEAST_WEIGHT = 1e-4
_FAR_TAIL = -30.0  # sigmas; beyond it erfc underflows


class Verdict(NamedTuple):
    """For each measurement, a Gaussian one that stands for it; and what the others say of it."""

    residual: Array
    variance: Array  # infinite: leave it out
    miss: Array  # the residual after fusing the others
    miss_variance: Array  # its own noise included
    trust: Array  # 1: as good as stated; 0: faulty or reflected
    log_likelihood: float
    squares: float  # chi-square of those kept; it alone sees an error that all share


@kernel
def _solved(prior: Array, variance: Array, residual: Array) -> tuple[Array, Array, Array, float]:
    """With S the covariance of the residuals whose variance is finite: its whitener, inv(S) times
    them, the diagonal of inv(S), and ln det S. The others' rows are zero.

    Multiplying by the inverse itself would lose millimetres beside a clock error of 100 m.
    """
    count = len(residual)
    spread, load = prior.copy(), 1e-15
    for i in range(count):
        spread[i, i] += variance[i]
        if variance[i] == math.inf:
            for j in range(count):
                spread[i, j] = spread[j, i] = 1.0 if i == j else 0.0
    white = whitener(spread)
    while count and math.isnan(white[0, 0]) and load < 1.0:  # rounding has made it indefinite
        load *= 100.0
        for i in range(count):
            spread[i, i] *= 1.0 + load
        white = whitener(spread)
    pull, precision, log_det = np.zeros(count), np.zeros(count), 0.0
    for i in range(count):
        log_det -= 2.0 * math.log(white[i, i])
        if variance[i] == math.inf:
            white[i, i] = 0.0
        whitened = 0.0
        for j in range(i + 1):
            whitened += white[i, j] * residual[j]
        for j in range(i + 1):
            pull[j] += white[i, j] * whitened
            precision[j] += white[i, j] * white[i, j]
    return white, pull, precision, log_det


@kernel
def _snooped(prior: Array, variance: Array, residual: Array) -> tuple[Array, Array, Array, float]:
    """`_solved`, with the worst left out until the rest agree (Baarda, 1968)."""
    variance = variance.copy()
    while True:
        white, pull, precision, log_det = _solved(prior, variance, residual)
        worst, most = -1, _REFUSE_SIGMAS**2
        for i in range(len(pull)):
            if pull[i] * pull[i] > most * precision[i]:
                worst, most = i, pull[i] * pull[i] / precision[i]
        if worst < 0:
            return white, pull, precision, log_det
        variance[worst] = math.inf


@kernel
def two_sided(prior: Array, residual: Array, variance: Array) -> Verdict:
    """For errors that are Gaussian but for a few wild ones. `prior` is H P H'."""
    count = len(residual)
    white, pull, precision, cost = _snooped(prior, variance, residual)
    weakened, miss, miss_variance = np.empty(count), np.empty(count), np.empty(count)
    trust, squares = np.empty(count), 0.0
    for i in range(count):
        if precision[i] > 0.0:
            miss[i], spread = pull[i] / precision[i], 1.0 / precision[i]
            squares += residual[i] * pull[i]
        else:
            miss[i], spread = residual[i], prior[i, i] + variance[i]
            for j in range(count):
                shared = 0.0
                for k in range(j + 1):
                    shared += white[j, k] * prior[i, k]
                miss[i] -= prior[i, j] * pull[j]
                spread -= shared * shared
            cost += _REFUSE_SIGMAS**2 + math.log(variance[i])
        miss_variance[i] = spread = max(spread, variance[i])
        excess = max(miss[i] * miss[i] / _WEAKEN_SIGMAS**2 - spread, 0.0)
        weakened[i] = variance[i] + excess if precision[i] > 0.0 else math.inf
        trust[i] = variance[i] / weakened[i]
    return Verdict(residual, weakened, miss, miss_variance, trust, -0.5 * (cost + squares), squares)


@kernel
def one_sided(prior: Array, residual: Array, variance: Array, chance: Array) -> Verdict:
    """For ranges that, with this `chance`, came by a longer path: a reflection never shortens.

    Expectation propagation (Minka, UAI 2001) for a mixture of noise, noise plus an exponential
    extra path, and wild values. It keeps what a reflected signal still says: "no further than".
    """
    count = len(residual)
    # Each measurement's Gaussian stand-in: as it is in this round, and as the round would have it.
    value, noise, least = np.empty(count), np.empty(count), np.empty(count)
    wanted_value, wanted_noise = np.empty(count), np.empty(count)
    miss, miss_variance, trust = np.empty(count), np.empty(count), np.zeros(count)
    # Begin with each error's overall mean and variance, which presumes nothing of the others.
    for i in range(count):
        noise[i] = variance[i] + chance[i] * (2.0 - chance[i]) * _EXTRA_PATH_M**2
        value[i], least[i] = residual[i] - chance[i] * _EXTRA_PATH_M, _LEAST_WEIGHT / noise[i]
    _, solved, diagonal, log_det = _snooped(prior, noise, value)
    stale, cost = False, 0.0
    for i in range(count):
        if not diagonal[i] > 0.0:
            value[i], noise[i], stale = 0.0, 1.0 / least[i], True
    for turn in range(_ROUNDS):
        if turn or stale:
            _, solved, diagonal, log_det = _solved(prior, noise, value)
        cost, settled, step = log_det, turn > 0, _DAMPING if turn else 1.0
        for i in range(count):
            gap, left_out = solved[i] / diagonal[i], max(1.0 / diagonal[i], noise[i])
            expected, doubt = value[i] - gap, max(left_out - noise[i], 1e-4 * variance[i])
            miss[i], miss_variance[i] = residual[i] - expected, doubt + variance[i]
            density, direct, slope, bend = _mixture(miss[i], miss_variance[i], chance[i])
            # The stand-in that would move and narrow the prediction as the mixture does.
            wanted = min(max(bend / max(1.0 - bend * doubt, 1e-9), least[i]), 1.0 / variance[i])
            wanted_value[i], wanted_noise[i] = expected + slope * (1.0 / wanted + doubt), 1 / wanted
            cost += value[i] * solved[i] - gap * gap / left_out
            cost -= math.log(left_out) + 2.0 * math.log(density)
            settled = settled and abs(direct - trust[i]) < _SETTLED
            trust[i], step = direct, _DAMPING if direct < 0.5 else step
        if settled:
            break
        for i in range(count):
            old, new = (1.0 - step) / noise[i], step / wanted_noise[i]
            noise[i] = 1.0 / (old + new)
            value[i] = (old * value[i] + new * wanted_value[i]) * noise[i]
    return Verdict(wanted_value, wanted_noise, miss, miss_variance, trust, -0.5 * cost, 0.0)


@kernel
def _mixture(miss: float, variance: float, chance: float) -> tuple[float, float, float, float]:
    """The density of `miss`, the direct signal's share in it, and minus the first and the second
    derivative of its logarithm."""
    sd, rate = math.sqrt(variance), 1 / _EXTRA_PATH_M
    normal = math.exp(-0.5 * miss * miss / variance) / (sd * math.sqrt(2.0 * math.pi))
    z = miss / sd - rate * sd
    if z > _FAR_TAIL:
        longer = math.exp(rate * (0.5 * rate * variance - miss)) * math.erfc(-z / math.sqrt(2.0))
        longer *= 0.5 * rate
    else:  # Abramowitz and Stegun, 26.2.12
        longer = -rate * sd * normal / z * (1.0 - (1.0 - 3.0 / (z * z)) / (z * z))
    direct = (1.0 - chance) * normal
    density = direct + chance * longer + _WILD_PER_M
    normal_slope, longer_slope = -miss / variance * normal, rate * (normal - longer)
    first = ((1.0 - chance) * normal_slope + chance * longer_slope) / density
    second = direct * (miss * miss / variance - 1.0) / variance
    second = (second + chance * rate * (normal_slope - longer_slope)) / density
    return density, direct / density, -first, first * first - second
