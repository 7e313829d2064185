"""When a measurement is used, weakened, refused, or believed over the filter."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from navest_ros.arrays import Array
from navest_ros.estimation.kernels import innovation_statistics
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.results import Outcome, Record
from navest_ros.navigation.state import State

_REFUSE_FACTOR = 3.0  # times the limit from which a sample is weakened
_TEMPER = 0.5  # real innovations are not quite white, so each counts for less among hypotheses
_SILENCE_S = 5.0


class Observation(NamedTuple):
    t: float
    residual: Array  # measured minus predicted
    jacobian: Array  # of the prediction, by the state
    noise: Array  # covariance
    source: str = ''
    # Measured in the body's axes, as a wheel speed is: it says nothing of where north is, and it
    # rests on a model of the body, so it can count against a hypothesis but not for it.
    in_body: bool = False
    # False for a sensor that may be steadily wrong: it then neither weighs hypotheses nor tunes
    # the motion model's noise.
    evidence: bool = True


class Standing(NamedTuple):
    """How one source has fared."""

    used_t: float = -math.inf
    agreed_since_t: float = math.inf  # without a reset or a long silence
    refused_t: float = math.inf  # when the present run of refusals began
    last_t: float = -math.inf
    jump: Array | None = None  # the residual with which it began
    refusals: int = 0
    strain: float = 0.0  # leaky count of samples that were fused though far off
    latest: Array | None = None  # the residual of the last sample


_UNKNOWN = Standing()


class Gate(NamedTuple):
    """The rules of one aid. `patience` gives the seconds of refusal before `recover` is called.

    `recover` makes room in the state for the sample, and says whether to fuse it then.
    """

    aid: str
    patience: Callable[[State, Standing], float]
    recover: Callable[[State, Observation, Standing], bool]
    follows_jumps: bool = False  # a source that has jumped stays refused until it jumps back
    tolerance: float = 0.0  # a residual smaller than this is at worst weakened


@cache
def weakening_limit(dof: int) -> float:
    """The 99.9 % point of chi-square (Wilson and Hilferty, 1931)."""
    return dof * (1 - 2 / (9 * dof) + 3.09 * math.sqrt(2 / (9 * dof))) ** 3


def standing_of(state: State, aid: str, source: str = '') -> Standing:
    return state.memory.get(f'standing/{aid}/{source}') or _UNKNOWN


def judge(gate: Gate, motion: Motion, state: State, seen: Observation) -> Record:
    """Fuse the observation as far as it deserves, weigh the hypothesis by it, and record that."""
    residual, jacobian, noise = seen.residual, seen.jacobian, seen.noise
    spread, nis, log_det = innovation_statistics(state.covariance, jacobian, noise, residual)
    if not math.isfinite(nis):
        return note(state, seen.t, gate.aid, Outcome.INVALID, seen.source)
    limit = weakening_limit(len(residual))
    standing = standing_of(state, gate.aid, seen.source)
    used_t, agreed_since_t, refused_t, last_t, jump, refusals, strain, latest = standing
    # A silence is no evidence against the filter, and a source that steps back starts afresh.
    if (seen.t - last_t > _SILENCE_S and refusals > 2) or _stepped_back(residual, latest, jump):
        refused_t, jump, refusals = math.inf, None, 0

    outcome = Outcome.USED if nis <= limit else Outcome.WEAKENED
    wild = nis > _REFUSE_FACTOR * limit and residual @ residual > gate.tolerance**2
    if wild or (gate.follows_jumps and motion.table and _still_off(residual, jump)):
        outcome = Outcome.REFUSED
        motion.refused(state)
        if not refusals:
            refused_t, jump = seen.t, residual
        refusals += 1
        standing = Standing(
            used_t, agreed_since_t, refused_t, last_t, jump, refusals, strain, residual
        )
        if refusals >= 3 and seen.t - refused_t >= gate.patience(state, standing):
            if gate.recover(state, seen, standing):
                outcome, agreed_since_t = Outcome.RESET, seen.t
            else:  # whatever it did instead gets its time to work
                refused_t, jump, refusals = math.inf, None, 0
    if outcome is not Outcome.REFUSED:
        if outcome is Outcome.WEAKENED:
            noise = noise + (nis / limit - 1) * spread
        before = state.covariance
        correction = state.update(residual, jacobian, noise, seen.in_body)
        if outcome is not Outcome.RESET and seen.evidence and not seen.in_body:
            motion.learn(state, correction, before.diagonal() - state.covariance.diagonal())
        if seen.t - used_t > _SILENCE_S:
            agreed_since_t = seen.t
        used_t, refused_t, jump, refusals = seen.t, math.inf, None, 0
        strain = 0.9 * strain + (nis > 0.6 * limit)

    state.memory[f'standing/{gate.aid}/{seen.source}'] = Standing(
        used_t, agreed_since_t, refused_t, seen.t, jump, refusals, strain, residual
    )
    # Heavy tails: one wild sample must not decide between hypotheses.
    cap = limit if seen.in_body else 2 * limit
    cost = min(nis, cap) + 2 * math.log(max(nis / cap, 1.0))
    cost = max(cost - 3 * len(residual), 0.0) if seen.in_body else cost + log_det
    state.log_weight -= 0.5 * _TEMPER * cost * seen.evidence
    sd = tuple(map(math.sqrt, spread.diagonal().tolist()))
    record = Record(seen.t, gate.aid, outcome, tuple(residual.tolist()), sd, nis, seen.source)
    state.records.append(record)
    return record


def note(state: State, t: float, aid: str, outcome: Outcome, source: str = '') -> Record:
    """Record a sample that never came to be judged."""
    record = Record(t, aid, outcome, source=source)
    state.records.append(record)
    return record


def _still_off(residual: Array, jump: Array | None) -> bool:
    """Nearer to the offset that was refused than to none. The gate alone would let it in as the
    filter coasts and its sigma grows."""
    if jump is None or len(jump) != len(residual):
        return False
    return bool(2 * (residual @ jump) > jump @ jump)


def _stepped_back(residual: Array, latest: Array | None, jump: Array | None) -> bool:
    """Whether the last step undid the jump, wherever the filter has drifted meanwhile."""
    if jump is None or latest is None or not len(jump) == len(latest) == len(residual):
        return False
    return math.dist(latest - residual, jump) < 0.4 * math.hypot(*jump)
