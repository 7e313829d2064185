"""What peers' ranges say of a robot's own hypotheses: which speaks for it, and if it is astray."""

import math
from collections.abc import Iterable

import numpy as np

from navest_ros.navigation.bank import is_twin
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.results import Outcome
from navest_ros.navigation.state import State

_LEAD = 5.0  # in log weight, from which a hypothesis speaks for the robot
_PLACED_FOR_S = 3.0
_DISPUTED_S, _HEARD_S = 3.0, 5.0
_LEAST_ASTRAY_M = 2.0


def places_itself(state: State) -> bool:
    last_t = max(state.memory.get(key, -math.inf) for key in ('placed_t', 'ranged_t'))
    return state.t - last_t < _PLACED_FOR_S


def has_leader(states: list[State]) -> bool:
    """It drops the first's twins from `states`: they say the same, whatever their odds."""
    if len(states) > 1 and states[0].memory.get('settled'):
        states[1:] = [state for state in states[1:] if not is_twin(states[0], state)]
    return bool(states) and all(s.log_weight < states[0].log_weight - _LEAD for s in states[1:])


class Disputes:
    """A robot that only its peers place has no other way back, once it refuses their ranges."""

    def __init__(self) -> None:
        self._heard_t: dict[str, float] = {}
        self._since_t: dict[str, float] = {}  # of the first refusal after a range that was used

    def note(self, t: float, peer: str, outcomes: Iterable[Outcome]) -> None:
        self._heard_t[peer] = t
        for outcome in outcomes:
            if outcome is Outcome.USED:
                self._since_t.pop(peer, None)
            elif outcome is Outcome.REFUSED:
                self._since_t.setdefault(peer, t)

    def outvoted(self, t: float, least: int) -> bool:
        """Whether most peers, and at least so many, have been refused for long. Then it starts
        to count afresh."""
        if len(self._since_t) < least:
            return False
        heard = [peer for peer, heard_t in self._heard_t.items() if t - heard_t < _HEARD_S]
        against = sum(t - self._since_t.get(peer, t) > _DISPUTED_S for peer in heard)
        if outvoted := against >= least and 2 * against > len(heard):
            self._since_t.clear()
        return outvoted


def give_up(motion: Motion, state: State) -> None:
    """Doubt the place and drop the heading, which rivals then look for."""
    state.unlearn()
    state.widen('position', np.maximum(10 * state.sd('position'), (_LEAST_ASTRAY_M,) * 2 + (0.0,)))
    motion.start_over(state)
    state.has_heading, state.memory['had_heading'] = False, True
