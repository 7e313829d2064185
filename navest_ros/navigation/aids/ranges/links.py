"""What a hypothesis remembers of each pair of tag and anchor."""

import math
from typing import NamedTuple, TypeAlias

from navest_ros.navigation.aids.ranges.errors import clutter_of, radio_of
from navest_ros.navigation.state import State
from navest_ros.radio.blocked_paths import Verdict
from navest_ros.samples import Range

RECENT_S = 4.0
_USUAL_BLOCKED = 0.1
_BLOCKED_LASTS_S = 5.0
_LEAST_CHANGE = 0.05  # from one range to the next, however soon it comes
_LEAST_EXCESS, _OFF = 3.0, 2.0  # sigmas
_RATE = 0.1


class Link(NamedTuple):
    sample: Range  # the latest
    sd_m: float  # as stated
    blocked: float = _USUAL_BLOCKED
    habit: float = _USUAL_BLOCKED  # how often it has been blocked
    clear_t: float = -math.inf  # when it last agreed with the estimate
    misses: int = 0  # ranges since then
    residual_m: float = 0.0  # running mean, with the multipath that the filter has found
    scatter_m: float = 0.0  # running mean distance from that
    offs: int = 0  # ranges for which that mean has been far from zero
    on_t: float = -math.inf  # when it last was not

    def prior(self, t: float) -> tuple[float, float]:
        """The probability that the path is blocked at `t`, and the excess to expect then."""
        kept = (1 - _LEAST_CHANGE) * math.exp(-abs(t - self.sample.t) / _BLOCKED_LASTS_S)
        usual = min(max(self.habit, _USUAL_BLOCKED), 0.8)
        excess_m = max(self.residual_m, _LEAST_EXCESS * self.sd_m)
        return kept * self.blocked + (1 - kept) * usual, excess_m

    def after(self, sample: Range, sd_m: float, residual_m: float, verdict: Verdict) -> 'Link':
        agrees, change_m = verdict.clear > 0.5, residual_m - self.residual_m
        off = abs(self.residual_m) > _OFF * sd_m
        return Link(
            sample,
            sd_m,
            verdict.blocked,
            self.habit + 0.2 * _RATE * (verdict.blocked - self.habit),
            sample.t if agrees else self.clear_t,
            0 if agrees else self.misses + 1,
            self.residual_m + _RATE * change_m,
            self.scatter_m + _RATE * (abs(change_m) - self.scatter_m),
            self.offs + 1 if off else 0,
            self.on_t if off else sample.t,
        )


Links: TypeAlias = dict[tuple[str, str, str], Link]


def key_of(sample: Range) -> tuple[str, str, str]:
    return sample.source, sample.target, sample.reference


def recent(state: State) -> list[Link]:
    links: Links = state.memory.get('links', {})
    return [link for link in links.values() if state.t - link.sample.t < RECENT_S]


def cluttered(state: State, links: list[Link]) -> bool:
    """Whether walls usually add more than its sigma to any of these ranges."""
    return any(
        clutter_of(state, radio_of(link.sample)).excess_m(link.sample.range_m) > link.sd_m
        for link in links
    )
