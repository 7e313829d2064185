"""What one range is worth, when its path may be blocked.

The error of a range is Gaussian on a clear path, longer by an unknown excess on a blocked one,
and now and then anything. The posterior of that mixture is matched by a Gaussian (assumed-density
filtering), which an ordinary Kalman update can then carry out.
"""

import math
from typing import NamedTuple

_WILD_SHARE, _WILD_SIGMAS = 0.01, 10.0
_LEAST_WEIGHT = 0.02
# Total power over that of the first path: under 6 dB the path is likely clear, over 10 dB blocked
# (Decawave, application note APS006, part 3).
EVEN_GAP_DB, _GAP_SCALE_DB, _POWER_ODDS = 8.0, 1.5, (0.5, 30.0)


class Verdict(NamedTuple):
    clear: float  # this and the next are probabilities; the rest of 1 is that of a wild range
    blocked: float
    residual_m: float  # without the excess that is to be expected
    weight: float  # share of the information that a clear range would give
    log_likelihood: float


def weigh(residual_m: float, variance: float, blocked: float, excess_m: float) -> Verdict:
    """`variance` is that of the residual on a clear path, and `blocked` the prior probability.

    `excess_m` is the median excess. It persists from range to range, so its size is no evidence
    of where the tag is: a blocked range says only that the anchor is no further than that.
    """
    sd_m = math.sqrt(variance)
    size = residual_m / sd_m
    bell = math.exp(-0.5 * size * size) / math.sqrt(math.tau)
    longer = 0.5 * math.erfc(-size / math.sqrt(2))
    of_clear = (1 - blocked) * bell / sd_m
    of_blocked = blocked * longer * excess_m / (excess_m + max(residual_m, 0.0)) ** 2
    of_wild = _WILD_SHARE / (math.pi * _WILD_SIGMAS * sd_m * (1 + (size / _WILD_SIGMAS) ** 2))
    total = of_clear + of_blocked + of_wild
    clear, blocked, wild = of_clear / total, of_blocked / total, of_wild / total

    # Moments of the excess, in sigmas. Where blocked, it is a normal cut off at zero.
    hazard = bell / longer if longer > 1e-300 else -size
    mean = blocked * (size + hazard) + wild * size
    square = blocked * (1 + size * (size + hazard)) + wild * (1 + size * size)
    weight = max(1 - (square - mean * mean), _LEAST_WEIGHT)
    return Verdict(clear, blocked, (size - mean) * sd_m, weight, math.log(total))


def with_power(blocked: float, power_dbm: float, first_path_power_dbm: float) -> float:
    """The probability of a blocked path, after a look at the powers if both are given."""
    gap_db = power_dbm - first_path_power_dbm
    if not abs(gap_db) < 100:
        return blocked
    odds = math.exp((gap_db - EVEN_GAP_DB) / _GAP_SCALE_DB)
    odds = min(max(odds, _POWER_ODDS[0]), _POWER_ODDS[1])
    return blocked * odds / (blocked * odds + 1 - blocked)
