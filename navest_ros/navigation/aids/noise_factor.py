"""Learning how noisy a measurement really is."""

import math
from collections.abc import Sequence

from navest_ros.navigation.gate import Observation
from navest_ros.navigation.results import Record

_RATE = 0.05


def learn_factor(
    factor: float,
    seen: Observation,
    record: Record,
    bounds: tuple[float, float],
    rows: Sequence[int],
) -> float:
    """The multiplier of the noise's sigma after one more sample, from these `rows` of it.

    A step up the gradient of the innovation's log-likelihood (Mehra, IEEE TAC 17(5), 1972). It
    is weighted by the noise's share in the innovation, so a coasting filter learns nothing.
    """
    slope = 0.0
    for i in rows:
        variance = record.sd[i] ** 2
        slope += (
            seen.noise.item(i, i) / variance * (min(record.residual[i] ** 2 / variance, 9.0) - 1)
        )
    return min(max(factor * math.exp(_RATE * slope / len(rows)), bounds[0]), bounds[1])
