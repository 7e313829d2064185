"""Rules shared by the aids that measure a position: whom to believe when they disagree."""

import math

import numpy as np

from navest_ros.navigation.alignment import doubt_heading
from navest_ros.navigation.gate import Observation, Standing
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.state import State

# The acceleration error that a filter may have without knowing. An offset is believed once the
# filter has coasted long enough to have drifted that far: 14 s for 10 m, 77 s for 300 m.
_HIDDEN_DRIFT_M_S2 = 0.1
_LONGEST_COAST_S = 120.0  # after which a filter may be anywhere
_PATIENCE_BOUNDS_S = (1.0, 30.0)
_STRAIN_LIMIT = 5.0


def patience(standing: Standing) -> float:
    """How long to refuse positions that are off by `standing.jump`."""
    assert standing.jump is not None
    latest = standing.jump if standing.latest is None else standing.latest
    offset_m = float(np.linalg.norm(standing.jump[:3]))
    # If the two came apart by degrees, it was no jump of the source.
    if standing.strain > _STRAIN_LIMIT / 2 or np.linalg.norm(latest[:3]) > 4 * offset_m:
        return _PATIENCE_BOUNDS_S[0]
    coasted_s = standing.refused_t - standing.used_t
    wait_s = min(math.sqrt(2 * offset_m / _HIDDEN_DRIFT_M_S2), _LONGEST_COAST_S) - coasted_s
    # A track that the source has only just confirmed is no better than the source.
    wait_s = min(wait_s, 2.0 + standing.used_t - standing.agreed_since_t)
    return min(max(wait_s, _PATIENCE_BOUNDS_S[0]), _PATIENCE_BOUNDS_S[1])


def make_room(motion: Motion, state: State, seen: Observation, standing: Standing) -> None:
    """Let the position go to the source. If the offset has been growing, the motion is at fault."""
    assert standing.jump is not None
    offset_m = float(np.linalg.norm(seen.residual[:3]))
    state.widen('position', 3 * offset_m)
    count = min(len(standing.jump), len(seen.residual), 3)
    growth_m = float(np.linalg.norm(seen.residual[:count] - standing.jump[:count]))
    if growth_m > 0.3 * offset_m:
        motion.shake(state, 2 * growth_m / (seen.t - standing.refused_t))
        state.memory['strained_t'] = state.t
        doubt_heading(state)


def watch(state: State, standing: Standing) -> None:
    """A filter that is pulled hard by sample after sample may have its heading wrong."""
    state.memory['placed_t'] = max(standing.used_t, state.memory.get('placed_t', -math.inf))
    if standing.strain > _STRAIN_LIMIT and not standing.refusals:
        state.memory['strained_t'] = state.t
        doubt_heading(state)
