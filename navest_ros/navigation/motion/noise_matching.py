"""Learning how noisy a motion model is, from the corrections that outside sensors make."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.navigation.state import CORE_SIZE

_FIRST_RATE, _LEAST_RATE = 0.3, 0.08


class Rule(NamedTuple):
    states: tuple[tuple[int, ...], ...]  # for each factor: the one or two that speak for it
    window_s: float
    bounds: tuple[ArrayLike, float]


class Factors(NamedTuple):
    """Learnt multipliers of the noise's sigmas, and the evidence for their next change."""

    values: Array
    since_t: float
    windows: int = 0
    correction: Array = np.zeros(CORE_SIZE)  # sum over the window
    explained: Array = np.zeros(CORE_SIZE)  # the variance that this sum should have

    def after(self, t: float, correction: Array, explained: Array, rule: Rule) -> 'Factors':
        """Covariance matching on corrections summed over a window.

        The corrections of a consistent filter are white, with the variance that they remove. Too
        little process noise makes them large and, tellingly, all of one sign; the sum sees both.
        """
        correction = self.correction + correction[:CORE_SIZE]
        explained = self.explained + explained[:CORE_SIZE]
        if t - self.since_t < rule.window_s:
            return Factors(self.values, self.since_t, self.windows, correction, explained)
        excess = [
            min(total * total / (variance + 1e-30), 9.0) - 1 if variance >= 1e-20 else 0.0
            for total, variance in zip(correction.tolist(), explained.tolist(), strict=True)
        ]
        slopes = np.array([sum(excess[i] for i in states) / 2 for states in rule.states])
        rate = max(_FIRST_RATE / (1 + self.windows / 5), _LEAST_RATE)
        values = np.clip(self.values * np.exp(0.5 * rate * slopes), *rule.bounds)
        return Factors(values, t, self.windows + 1)
