"""Two robots update their joint estimate, and each keeps a factor of their cross covariance.

After Luft, Schubert, Roumeliotis and Burgard, "Recursive decentralized localization for
multi-robot systems with asynchronous pairwise communication", IJRR 37(10), 2018. It is exact for
the pair. The cross terms with third robots are approximate: each takes what it learns from its
peer as a measurement of its own state.
"""

from collections.abc import Sequence

import numpy as np

from navest_ros.arrays import Array
from navest_ros.estimation.kernels import whitener
from navest_ros.navigation.results import Outcome
from navest_ros.team.messages import Malformed
from navest_ros.team.sightings import End, Sighting, fuse
from navest_ros.team.trail import Trail, TrailedState

_RIDGE = 1e-6  # some states are exact functions of others
_WILD_SIGMAS = 100.0


def as_target(
    state: TrailedState, peer_covariance: Array, shared: Array,
    sightings: Sequence[tuple[Sighting, End, End]],
) -> tuple[Array, dict[str, Array], list[Outcome]]:  # fmt: skip
    """Update the robot that was seen. Returns the new cross covariance, and the answer.

    The updated error is orthogonal to the residuals, so that cross covariance is right whether or
    not the answer ever arrives.
    """
    size = len(state.mean)
    own, peer = slice(0, size), slice(size, None)
    shared = _possible(shared, state.covariance, peer_covariance)
    joint = np.block([[state.covariance, shared], [shared.T, peer_covariance]])
    gains, residuals, outcomes = fuse(joint, peer, own, sightings)
    following = _take(state, gains[own], residuals)
    answer = {'gains': gains[peer], 'residuals': residuals[:, None]}
    return following @ (shared - gains[own] @ gains[peer].T), answer, outcomes


def as_observer(state: TrailedState, since: Trail, gains: Array, residuals: Array) -> Array:
    """Update the robot that made the offer, which has gone on `since`. Returns its new factor."""
    if not len(residuals):
        return since.transition
    if np.abs(residuals).max() > _WILD_SIGMAS:
        raise Malformed('its residuals are wild')
    known = gains.T @ since.information
    white = whitener(np.eye(len(residuals)) - known @ gains)
    now = since.transition @ gains @ white.T
    if not np.square(_whitening(state.covariance)[1] @ now).sum(axis=0).max() <= 1:
        raise Malformed('it would take away more uncertainty than there is')
    following = _take(state, now, white @ (residuals - since.pull @ gains))
    return following @ (since.transition + now @ white @ known)


def _take(state: TrailedState, gains: Array, residuals: Array) -> Array:
    white = _whitening(state.covariance)[1]
    trail = state.trail.measured((white @ gains).T @ white, gains, residuals)
    following = state.correct(gains @ residuals, state.covariance - gains @ gains.T)
    state.trail = trail.moved(following)
    return following


def _whitening(covariance: Array) -> tuple[Array, Array]:
    """A root of the covariance, and its inverse."""
    sd = np.sqrt(np.abs(covariance.diagonal())) + 1e-9
    values, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    roots = np.sqrt(values.clip(min=0.0) + _RIDGE)
    return sd[:, None] * axes * roots, (axes / roots).T / sd


def _possible(shared: Array, own: Array, peer: Array) -> Array:
    """The cross covariance with no correlation above 1, which the approximation can give."""
    (own_root, own_white), (peer_root, peer_white) = _whitening(own), _whitening(peer)
    left, correlations, right = np.linalg.svd(own_white @ shared @ peer_white.T, False)
    if correlations[0] < 0.999:
        return shared
    return own_root @ (left * correlations.clip(max=0.999)) @ right @ peer_root.T
