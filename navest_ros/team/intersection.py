"""Covariance intersection: safe whatever two robots share (Julier and Uhlmann, 1997).

The noise of the sighting itself is new to both, so it is not inflated (Li and Nashashibi, 2013).
"""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.navigation.results import Outcome
from navest_ros.navigation.state import CORE_SIZE
from navest_ros.team.sightings import TAG, End, Sighting, lines, weighed, worst
from navest_ros.team.trail import TrailedState

_SHARES = 1 - np.geomspace(1e-3, 0.95, 24)  # of the robot's own estimate
# The share is that which shrinks the volume of these most: x, y and yaw. An INS needs its
# velocity and tilt among them, or each update would inflate those until it ran away.
_POSE, _INERTIAL = [0, 1, 8], list(range(CORE_SIZE))


def intersect(
    state: TrailedState, seen: Sighting, own: End, peer: End, peer_covariance: Array,
    observing: bool,
) -> Outcome:  # fmt: skip
    """Update one end of a sighting, if the other end has anything to teach it."""
    of_own = own.jacobian @ state.covariance @ own.jacobian.T
    of_peer = peer.jacobian @ peer_covariance @ peer.jacobian.T
    ends = (own, peer) if observing else (peer, own)
    outcomes, kept = [], []
    for line in lines(seen, *ends, of_own[TAG, TAG] + of_peer[TAG, TAG]):
        rows = line.by_observer, line.by_target
        mine, theirs = rows if observing else rows[::-1]
        variance = mine @ of_own @ mine + theirs @ of_peer @ theirs + line.noise
        outcome, residual, widened = weighed(line, line.residual, variance)
        outcomes.append(outcome)
        if outcome is not Outcome.REFUSED:
            kept.append((mine, theirs, residual, line.noise + widened - variance))
    if kept:
        mine, theirs, residuals, noises = (np.array(part) for part in zip(*kept, strict=True))
        spreads = mine @ of_own @ mine.T, theirs @ of_peer @ theirs.T, np.diag(noises)
        _update(state, state.covariance @ (mine @ own.jacobian).T, residuals, *spreads)
    return worst(outcomes)


def _update(
    state: TrailedState, shared: Array, residuals: Array, own: Array, peer: Array, noise: Array
) -> None:
    shares = _SHARES[:, None, None]
    gains = shared / shares @ np.linalg.inv(own / shares + peer / (1 - shares) + noise)
    judged = _INERTIAL if 'accel_bias' in state.blocks else _POSE
    pose = state.covariance[np.ix_(judged, judged)] + 1e-12 * np.eye(len(judged))
    volumes = np.linalg.det((pose - gains[:, judged] @ shared[judged].T) / shares)
    best = int(volumes.argmin())
    if 0 < volumes[best] < np.linalg.det(pose) and math.isfinite(volumes[best]):
        covariance = (state.covariance - gains[best] @ shared.T) / _SHARES[best]
        state.correct(gains[best] @ residuals, covariance)
