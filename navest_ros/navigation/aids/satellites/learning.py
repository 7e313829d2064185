"""What the residuals teach about the noise of one kind of measurement."""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.jit import kernel
from navest_ros.navigation.aids.satellites.weighing import Verdict

_FACTOR_BOUNDS = (0.25, 10.0)
# A receiver may smooth its code by the carrier; that is believed only where nothing is reflected.
_SMOOTHED_FACTOR, _OPEN_SKY_ODDS = 0.05, -3.0
_RATE = 0.01  # for each measurement
_MOST_RATE = 0.1  # for each epoch
_MOST_PERSISTENCE_S = 10.0
_PERSISTENCE_S = 2.0  # until learnt
# Log odds of a reflection at 40 dB-Hz; a weaker signal is likelier to be one.
_ODDS, _ODDS_BOUNDS, _ODDS_PER_DB = -1.5, (-4.0, 1.0), 0.25
_CHANCE_BOUNDS = (0.005, 0.95)


class Noise(NamedTuple):
    factor: float = 1.0  # on the stated sigma
    log_odds: float = _ODDS
    likeness: float = math.nan  # correlation of an error with that of the epoch before
    names: list[str] = []  # noqa: RUF012 (never changed). At the last epoch, and ...
    misses: Array = np.zeros(0)  # ... their misses in sigmas


@kernel
def chance_of(log_odds: float, cn0_db_hz: Array) -> Array:
    """That each signal is a reflection."""
    chance = np.empty(len(cn0_db_hz))
    for k in range(len(chance)):
        below_db = 0.0 if math.isnan(cn0_db_hz[k]) else 40.0 - cn0_db_hz[k]
        odds = math.exp(log_odds + _ODDS_PER_DB * below_db)
        chance[k] = min(max(odds / (1.0 + odds), _CHANCE_BOUNDS[0]), _CHANCE_BOUNDS[1])
    return chance


@kernel
def repetition(likeness: float, dt: float, trust: float) -> float:
    """How many samples `dt` apart tell as much as one independent sample. A reflection lasts for
    as long as its wall."""
    usual, most = _bounded(likeness, dt), math.exp(-dt / _MOST_PERSISTENCE_S)
    direct, reflected = (1 + usual) / (1 - usual), (1 + most) / (1 - most)
    return reflected + trust * (direct - reflected)


@kernel
def _bounded(likeness: float, dt: float) -> float:
    if math.isnan(likeness):
        return math.exp(-dt / _PERSISTENCE_S)
    return min(max(likeness, 0.0), math.exp(-dt / _MOST_PERSISTENCE_S))


@kernel
def _size(verdict: Verdict, k: int, stated_variance: float, factor: float) -> tuple[float, float]:
    """A miss in sigmas, and its weight."""
    variance = verdict.miss_variance[k]
    sigmas = min(max(verdict.miss[k] / math.sqrt(variance), -4.0), 4.0)
    return sigmas, verdict.trust[k] * factor * factor * stated_variance / variance


@kernel
def next_factor(verdict: Verdict, stated_variance: Array, factor: float, log_odds: float) -> float:
    """A step up the gradient of the likelihood. A measurement counts by its trust and by its
    noise's share in its miss, so faults and a coasting filter teach nothing."""
    count, excess = len(stated_variance), 0.0
    for k in range(count):
        sigmas, weight = _size(verdict, k, stated_variance[k], factor)
        excess += weight * (sigmas * sigmas - 1.0)
    factor *= math.exp(min(_RATE, _MOST_RATE / count) * excess)
    least = _SMOOTHED_FACTOR if log_odds < _OPEN_SKY_ODDS else _FACTOR_BOUNDS[0]
    return min(max(factor, least), _FACTOR_BOUNDS[1])


@kernel
def next_log_odds(verdict: Verdict, chance: Array, log_odds: float) -> float:
    count, expected = len(chance), 0.0
    for k in range(count):
        expected += verdict.trust[k] + chance[k]
    log_odds += 5 * min(_RATE, _MOST_RATE / count) * (count - expected)
    return min(max(log_odds, _ODDS_BOUNDS[0]), _ODDS_BOUNDS[1])


@kernel
def next_likeness(
    verdict: Verdict, stated_variance: Array, factor: float, likeness: float, earlier: Array,
    dt: float,
) -> tuple[float, Array]:  # fmt: skip
    """Also the misses in sigmas. `earlier` are those of the epoch before, or 0."""
    count, usual = len(earlier), _bounded(likeness, dt)
    sigmas, slope, total = np.empty(count), 0.0, 0.0
    for k in range(count):
        sigmas[k], weight = _size(verdict, k, stated_variance[k], factor)
        if earlier[k] != 0.0:
            power = 0.5 * (sigmas[k] * sigmas[k] + earlier[k] * earlier[k])
            slope += weight * (sigmas[k] * earlier[k] - usual * power)
            total += power
    if total > 0.0:
        likeness = usual + 0.3 * min(_RATE, _MOST_RATE / count) * (slope / max(total / count, 0.1))
    return likeness, sigmas
