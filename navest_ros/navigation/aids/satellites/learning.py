"""What the residuals teach about the noise of one kind of measurement."""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.jit import kernel
from navest_ros.navigation.aids.satellites.models import Rows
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
    misses: dict[str, float] = {}  # noqa: RUF012 (never changed). In sigmas, at the last epoch.

    def chance(self, cn0_db_hz: Array) -> Array:
        """That each signal is a reflection."""
        return _chance(self.log_odds, cn0_db_hz)

    def repetition(self, dt: float, trust: Array) -> Array:
        """How many samples `dt` apart tell as much as one independent sample. A reflection lasts
        for as long as its wall."""
        direct, reflected = ((1 + x) / (1 - x) for x in (self._likeness(dt), _most_likeness(dt)))
        return reflected + trust * (direct - reflected)

    def _likeness(self, dt: float) -> float:
        if math.isnan(self.likeness):
            return math.exp(-dt / _PERSISTENCE_S)
        return min(max(self.likeness, 0.0), _most_likeness(dt))

    def after(self, rows: Rows, verdict: Verdict, dt: float, chance: Array | None) -> 'Noise':
        """A step up the gradient of the likelihood. A measurement counts by its trust and by
        its noise's share in its miss, so faults and a coasting filter teach nothing."""
        sigmas, weight, excess = _sizes(
            verdict.miss, verdict.miss_variance, verdict.trust, rows.variance, self.factor
        )
        rate = min(_RATE, _MOST_RATE / len(sigmas))
        factor = self.factor * math.exp(rate * excess)
        least = _SMOOTHED_FACTOR if self.log_odds < _OPEN_SKY_ODDS else _FACTOR_BOUNDS[0]
        factor = min(max(factor, least), _FACTOR_BOUNDS[1])
        if chance is None:
            return Noise(factor, *self[1:])
        log_odds = self.log_odds + 5 * rate * (len(sigmas) - sum((verdict.trust + chance).tolist()))
        earlier = [self.misses.get(name, 0.0) for name in rows.names]
        likeness = self.likeness
        if any(earlier):
            likeness = self._likeness(dt)
            likeness += 0.3 * rate * _likeness_slope(sigmas, np.array(earlier), weight, likeness)
        return Noise(
            factor,
            min(max(log_odds, _ODDS_BOUNDS[0]), _ODDS_BOUNDS[1]),
            likeness,
            dict(zip(rows.names, sigmas.tolist(), strict=True)),
        )


@kernel
def _chance(log_odds: float, cn0_db_hz: Array) -> Array:
    chance = np.empty(len(cn0_db_hz))
    for k in range(len(chance)):
        below_db = 0.0 if math.isnan(cn0_db_hz[k]) else 40.0 - cn0_db_hz[k]
        odds = math.exp(log_odds + _ODDS_PER_DB * below_db)
        chance[k] = min(max(odds / (1.0 + odds), _CHANCE_BOUNDS[0]), _CHANCE_BOUNDS[1])
    return chance


@kernel
def _sizes(
    miss: Array, miss_variance: Array, trust: Array, stated_variance: Array, factor: float
) -> tuple[Array, Array, float]:
    """The misses in sigmas, their weights, and the weighted excess of their squares over 1."""
    sigmas, weight, excess = np.empty(len(miss)), np.empty(len(miss)), 0.0
    for k in range(len(miss)):
        sigmas[k] = min(max(miss[k] / math.sqrt(miss_variance[k]), -4.0), 4.0)
        weight[k] = trust[k] * factor * factor * stated_variance[k] / miss_variance[k]
        excess += weight[k] * (sigmas[k] * sigmas[k] - 1.0)
    return sigmas, weight, excess


@kernel
def _likeness_slope(sigmas: Array, earlier: Array, weight: Array, likeness: float) -> float:
    slope = total = 0.0
    for k in range(len(sigmas)):
        if earlier[k] != 0.0:
            power = 0.5 * (sigmas[k] * sigmas[k] + earlier[k] * earlier[k])
            slope += weight[k] * (sigmas[k] * earlier[k] - likeness * power)
            total += power
    return slope / max(total / len(sigmas), 0.1)


def _most_likeness(dt: float) -> float:
    return math.exp(-dt / _MOST_PERSISTENCE_S)
