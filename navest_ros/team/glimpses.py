"""Peers as beacons, for a robot that cannot join them yet: it has no place, or rival headings.

Nothing is told back, and the peer's error counts as noise. That is too hopeful, as the error
lasts, so the robot gives up most of its certainty before it joins (`Member.state`).
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import matrix_from_quat
from navest_ros.navigation.results import Outcome
from navest_ros.navigation.state import State
from navest_ros.radio.multilateration import Ranges, locate
from navest_ros.team.sightings import TAG, TURN, End, Sighting, lines, weighed

_PERSISTENCE = 2.0  # by which a peer's variance counts for more
_TEMPER, _MOST_NIS = 0.25, 20.0  # in weighing hypotheses: the residuals are far from white
_CLEAR_COST = 3.0  # by which a place must beat the next, in log-likelihood
_STRAY_M = 1.0  # by which a tag may have moved since its glimpse, or be off base_link


class Glimpse(NamedTuple):
    seen: Sighting
    peer: End
    spread: Array  # covariance of the rows of the peer's end
    observing: bool  # this robot made the sighting

    def sd_m(self) -> float:
        """Of the level place that the peer's errors would give this robot."""
        across_m = 0.0
        if not (self.observing or math.isnan(self.seen.bearing_rad + self.seen.range_m)):
            across_m = self.seen.range_m * self.sd_yaw_rad()
        own_m = math.sqrt(max(self.spread[0, 0], self.spread[1, 1], 0.0))
        return math.hypot(own_m, self.peer.loose_m, across_m)

    def sd_yaw_rad(self) -> float:
        return math.sqrt(max(self.spread[TURN, TURN][2, 2], 0.0))


def place(glimpses: Collection[Glimpse], level: bool) -> tuple[Array, float] | None:
    """The one place that these allow, and its sigma. `level`: at the height of the peers."""
    ranged = [glimpse for glimpse in glimpses if not math.isnan(glimpse.seen.range_m)]
    for glimpse in ranged:
        seen, peer = glimpse.seen, glimpse.peer
        if level and not (glimpse.observing or math.isnan(seen.bearing_rad)):
            toward = np.array([math.cos(seen.bearing_rad), math.sin(seen.bearing_rad), 0.0])
            across_m = seen.range_m * seen.sd_bearing_rad
            place_m = peer.position_m + seen.range_m * matrix_from_quat(peer.quaternion) @ toward
            return place_m, math.hypot(across_m, seen.sd_m, glimpse.sd_m(), _STRAY_M)
    if len(ranged) < 3:
        return None
    peers_m = np.array([glimpse.peer.position_m for glimpse in ranged])
    height_m = np.array([0.0, 0.0, peers_m[:, 2].mean() * level])
    sds_m = [math.hypot(g.seen.sd_m, g.sd_m(), 0.5 * _STRAY_M) for g in ranged]
    ranges_m = np.array([glimpse.seen.range_m for glimpse in ranged])
    found = locate(
        Ranges(peers_m - height_m, ranges_m, np.array(sds_m), peers_m * np.nan), 2 if level else 3
    )
    best, *others = found.modes
    if best.cost > len(ranged) or (others and others[0].cost < best.cost + _CLEAR_COST):
        return None
    return best.position_m + height_m, math.hypot(*best.sd_m, _STRAY_M)


def steer(state: State, glimpse: Glimpse, own: End) -> None:
    """Correct one hypothesis, and weigh it."""
    seen = glimpse.seen
    if glimpse.observing and not state.has_heading:
        seen = seen._replace(bearing_rad=math.nan)
    by_tag, change = own.jacobian[TAG], np.zeros(len(state.mean))
    apart = by_tag @ state.covariance @ by_tag.T + glimpse.spread[TAG, TAG]
    ends = (own, glimpse.peer) if glimpse.observing else (glimpse.peer, own)
    for line in lines(seen, *ends, apart):
        rows = line.by_observer, line.by_target
        mine, theirs = rows if glimpse.observing else rows[::-1]
        row = mine @ own.jacobian
        known = float(row @ state.covariance @ row)
        variance = known + line.noise + _PERSISTENCE * abs(theirs @ glimpse.spread @ theirs)
        missed = line.residual - float(row @ change)
        if not state.memory.get('at_rest'):  # where noise alone would choose a heading
            cost = min(missed**2 / variance, _MOST_NIS) + math.log(variance)
            state.log_weight -= 0.5 * _TEMPER * cost
        outcome, residual, variance = weighed(line, missed, variance)
        if outcome is not Outcome.REFUSED:
            noise = np.array([[variance - known]])
            change += state.update(np.array([residual]), row[None], noise, False)
    state.hold()
