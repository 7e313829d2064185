"""How much too long ranges are in a building, where each wall on the way adds to them."""

import math
from typing import NamedTuple

_RATE, _FIRST_RATE = 0.01, 0.3


class Clutter(NamedTuple):
    """The usual excess grows with the square of the range. It is zero unless most long ranges are
    too long, so one blocked anchor does not make the others suspect."""

    per_m: float = 0.0
    seen: int = 0
    square_m2: float = 0.0  # mean square of the ranges

    def excess_m(self, range_m: float) -> float:
        share = self.per_m * range_m
        return range_m * share / (1 + share)

    def after(self, range_m: float, residual_m: float, sd_m: float) -> 'Clutter':
        """A step toward the median. `residual_m` is what the usual excess leaves."""
        seen = self.seen + 1
        square_m2 = self.square_m2 + (range_m**2 - self.square_m2) / min(seen, 200)
        rate = _RATE + _FIRST_RATE / (1 + seen / 10)
        step = rate * (sd_m / square_m2 + self.per_m) * min(range_m**2 / square_m2, 3.0)
        return Clutter(
            max(self.per_m + math.copysign(step, residual_m - sd_m), 0.0), seen, square_m2
        )


NO_CLUTTER = Clutter()
