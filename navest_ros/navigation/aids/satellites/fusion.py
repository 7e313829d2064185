"""Fusing one kind of measurement of one epoch, and deciding when the filter is the one at fault.

Where measurements agree with each other and not with the filter, the clock or the motion has done
something that its model did not allow for. Each such cause is tried as added covariance, and
taken if it makes the epoch much likelier.
"""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.navigation.aids import position
from navest_ros.navigation.aids.satellites import receiver
from navest_ros.navigation.aids.satellites.judging import Judgement, judge_changes, judge_code
from navest_ros.navigation.aids.satellites.learning import Noise, chance_of
from navest_ros.navigation.aids.satellites.models import STRENGTH, UNMODELLED, Rows
from navest_ros.navigation.aids.satellites.sky import aligned, median
from navest_ros.navigation.gate import Standing, standing_of, weakening_limit
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.results import Records
from navest_ros.navigation.state import State

CODE, DOPPLER, CARRIER = 'pseudorange', 'doppler', 'carrier'
_CLOCK, _BODY = 0, 1  # places in a list of causes
_UNLEARNT = Noise()
_BLAME_LOG_ODDS = 10.0
# Larger sigmas would drown millimetres in rounding [m or m/s].
MOST_JUMP, _MOST_LURCH, _FARTHEST_M = 1e3, 100.0, 1e5
_CHECKED = 5  # so many satellites check each other
# Any four rates fit some motion: a cause must explain most, and a few that fit do so by chance.
_AGREEING_SHARE, _CHANCE_SHARE = 0.6, 0.25
_UNCHECKED_PATIENCE_S = 3.0  # before fewer are believed over the motion sensor
_MIRROR_SHARE, _USUAL_SHARE = 0.3, 0.15  # of the speed; of signals doubted even under open sky
_STRAIN_LIMIT = 4.0
# Hypotheses must be weighed alike, so these are not learnt: the share of a likelihood that counts,
# as in the gate, and how long a pseudorange's error is taken to last.
_TEMPER, _EVIDENCE_S = 0.5, 2.0


class Epoch(NamedTuple):
    motion: Motion
    state: State
    t: float
    dt: float  # since the epoch before; infinite for the first
    learns: bool


def noise_of(state: State, kind: str) -> Noise:
    return state.memory.get(f'noise/{kind}') or _UNLEARNT


def fuse_change(epoch: Epoch, kind: str, rows: Rows) -> Array:
    """Range rates or changes of phase. Returns the correction."""
    motion, state, t, _, _ = epoch
    noise, count = noise_of(state, kind), len(rows.names)
    if kind == DOPPLER and has_mirrors(state):
        _allow_for_mirrors(state, rows)
    judged, cause = judge_changes(state.covariance, rows, noise), None
    wild = abs(median(judged.residual)) > MOST_JUMP
    doubted = min(judged.trust) < 1 or judged.squares > weakening_limit(count)
    if doubted and count > 1 and not wild:
        causes = _causes(epoch, kind, rows.residual)
        waited = t - standing_of(state, kind).refused_t > _UNCHECKED_PATIENCE_S
        if count < _CHECKED and motion.table is not None and not waited:
            del causes[_BODY]
        others = [judge_changes(state.covariance + added, rows, noise) for added in causes]
        judged, cause = _likeliest(judged, others, _AGREEING_SHARE)
        if cause is not None:
            receiver.loosen(state, causes[cause])
    trusted = sum(judged.trust) / count
    if wild or trusted < _CHANCE_SHARE:
        correction, trusted = _refuse(epoch, kind, rows, judged), 0.0
    else:
        correction = _apply(epoch, kind, rows, judged)
    note_change(epoch, kind, 0.0 if wild else judged.log_likelihood, trusted, cause)
    return correction


def note_change(
    epoch: Epoch, kind: str, log_likelihood: float, trusted: float, cause: int | None
) -> None:
    """How they fared; `trusted` is their share that was."""
    motion, state, t, _, _ = epoch
    standing = standing_of(state, kind)
    state.log_weight += _TEMPER * log_likelihood
    strain = 0.9 * standing.strain + (cause == _BODY)
    if cause == _BODY and (motion.table is None or strain > _STRAIN_LIMIT):
        motion.shake(state, 0.0)
        position.watch(state, Standing(strain=math.inf))
    refused_t = min(standing.refused_t, t) if trusted < 0.5 else math.inf
    state.memory[f'standing/{kind}/'] = Standing(t, refused_t=refused_t, last_t=t, strain=strain)


def has_mirrors(state: State) -> bool:
    """Whether any pseudorange of the last epoch may have been a reflection."""
    return 'direct' in state.memory and min(state.memory['direct'][1]) < 1 - _USUAL_SHARE


def _allow_for_mirrors(state: State, rows: Rows) -> None:
    """Add variance to the rates that may be reflections: those come from another direction, so the
    body's speed changes their length otherwise. Where many are, all weak signals are suspect."""
    names, trust = state.memory['direct']
    suspect = aligned(rows.names, names, np.array(trust), 1.0) < 0.5
    share = max(1 - sum(trust) / len(trust) - _USUAL_SHARE, 0.0)
    if share:
        chance = chance_of(noise_of(state, CODE).log_odds, rows.table[STRENGTH])
        suspect = np.maximum(suspect, share * chance)
    speed_m_s = math.hypot(*state.value('velocity').tolist())
    rows.table[UNMODELLED] += suspect * (_MIRROR_SHARE * speed_m_s) ** 2


def _causes(epoch: Epoch, kind: str, residual: Array) -> list[Array]:
    """A jump of the clock; that and a lurch of the body. Both of the size that is seen."""
    state, span_s = epoch.state, min(epoch.dt, 10.0)
    common = median(residual)
    jump, apart = abs(common), min(_size(residual - common), _MOST_LURCH)
    if kind == CARRIER:
        clock = receiver.clock_jump(state, jump, min(jump, 1.0) / span_s)
        return [clock, clock + receiver.lurch(state, apart, apart / span_s)]
    clock = receiver.clock_jump(state, jump * span_s, jump)
    return [clock, clock + receiver.lurch(state, apart * span_s, apart)]


def fuse_code(epoch: Epoch, rows: Rows) -> Array:
    """Pseudoranges. Returns the correction. They are refused while they agree on another place."""
    _, state, t, dt, _ = epoch
    noise, old, count = noise_of(state, CODE), standing_of(state, CODE), len(rows.names)
    judged, cause = judge_code(state.covariance, rows, noise, dt), None
    # Among buildings some are always doubted, and then a look once a second is enough.
    doubted = sum(trust < 0.5 for trust in judged.trust) if min(judged.trust) < 0.5 else 0
    due = old.refusals or t // 1 != old.last_t // 1 or doubted == count
    if doubted >= min(2, count) and (due or _shortened(judged)):
        apart_m = _size(rows.residual - median(rows.residual))
        causes = [receiver.clock_jump(state, min(2 * _size(rows.residual), MOST_JUMP), 0.0)]
        if count >= _CHECKED - 1:
            causes.append(
                causes[_CLOCK] + receiver.misplacement(state, min(2 * apart_m, _FARTHEST_M))
            )
        others = [judge_code(state.covariance + added, rows, noise, dt) for added in causes]
        likeliest, cause = _likeliest(judged, others, 0.0)
        if cause == _CLOCK:
            judged = likeliest
            receiver.loosen(state, causes[_CLOCK])
    weigh_code(epoch, judged.log_likelihood)
    if cause == _BODY:
        state.memory[f'standing/{CODE}/'] = old._replace(
            refused_t=min(old.refused_t, t), last_t=t, jump=np.array([apart_m]),
            refusals=old.refusals + 1,
        )  # fmt: skip
        return _refuse(epoch, CODE, rows, judged)
    note_code(epoch, rows.names, judged.trust)
    return _apply(epoch, CODE, rows, judged)


def weigh_code(epoch: Epoch, log_likelihood: float) -> None:
    epoch.state.log_weight += _TEMPER * math.tanh(epoch.dt / (2 * _EVIDENCE_S)) * log_likelihood


def note_code(epoch: Epoch, names: list[str], trust: list[float]) -> None:
    """That these pseudoranges are fused."""
    _, state, t, _, _ = epoch
    standing = Standing(t, min(standing_of(state, CODE).agreed_since_t, t), last_t=t)
    state.memory['direct'], state.memory[f'standing/{CODE}/'] = (names, trust), standing
    if sum(trust) > 3.5:
        position.watch(state, standing)


def _shortened(judged: Judgement) -> bool:
    """Whether several ranges are too short, which no reflection explains."""
    miss, variance, _ = judged.misses
    return bool((miss < -3 * np.sqrt(variance)).sum() > 1)


def _size(residual: Array) -> float:
    """The second largest, which one wild value cannot set."""
    return sorted(map(abs, residual.tolist()))[-2:][0]


def _likeliest(
    judged: Judgement, others: list[Judgement], least_trust: float
) -> tuple[Judgement, int | None]:
    chosen = None
    for k, other in enumerate(others):
        log_likelihood = other.log_likelihood - _BLAME_LOG_ODDS
        trusted = sum(other.trust) / len(other.trust)
        if log_likelihood > judged.log_likelihood and trusted >= least_trust:
            judged, chosen = other._replace(log_likelihood=log_likelihood), k
    return judged, chosen


def _apply(epoch: Epoch, kind: str, rows: Rows, judged: Judgement) -> Array:
    state, residual, jacobian, noise = epoch.state, judged.residual, rows.jacobian, judged.noise
    if epoch.learns:
        state.memory[f'noise/{kind}'] = judged.taught
    state.records.append(Records(epoch.t, kind, rows.names, judged.misses))
    if not math.isfinite(sum(noise.diagonal().tolist())):
        kept = np.isfinite(noise.diagonal())
        if not kept.any():
            return np.zeros(len(state.mean))
        residual, jacobian, noise = residual[kept], jacobian[kept], np.diag(noise.diagonal()[kept])
    return state.update(residual, jacobian, noise, False)


def _refuse(epoch: Epoch, kind: str, rows: Rows, judged: Judgement) -> Array:
    """All of them, which then teach nothing. Returns the correction: none."""
    judged.misses[2] = 0.0
    epoch.state.records.append(Records(epoch.t, kind, rows.names, judged.misses))
    return np.zeros(len(epoch.state.mean))
