"""Fusing one kind of measurement of one epoch, and deciding when the filter is the one at fault.

Where measurements agree with each other and not with the filter, the clock or the motion has done
something that its model did not allow for. Each such cause is tried as added covariance, and
taken if it makes the epoch much likelier.
"""

import math
from collections.abc import Callable
from itertools import repeat
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.navigation.aids import position
from navest_ros.navigation.aids.satellites import receiver
from navest_ros.navigation.aids.satellites.learning import Noise
from navest_ros.navigation.aids.satellites.models import Rows
from navest_ros.navigation.aids.satellites.weighing import Verdict, one_sided, two_sided
from navest_ros.navigation.gate import Standing, standing_of, weakening_limit
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.results import Outcome, Record
from navest_ros.navigation.state import State

CODE, DOPPLER, CARRIER = 'pseudorange', 'doppler', 'carrier'
_CLOCK, _BODY = 0, 1  # places in a list of causes
_OUTCOMES = Outcome.REFUSED, Outcome.WEAKENED, Outcome.USED  # by trust
_BLAME_LOG_ODDS = 10.0
# Larger sigmas would drown millimetres in rounding [m or m/s].
_MOST_JUMP, _MOST_LURCH, _FARTHEST_M = 1e3, 100.0, 1e5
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
    return state.memory.get(f'noise/{kind}') or Noise()


def fuse_change(epoch: Epoch, kind: str, rows: Rows) -> Array:
    """Range rates or changes of phase. Returns the correction."""
    motion, state, t, _, _ = epoch
    variance = noise_of(state, kind).factor ** 2 * rows.variance + rows.unmodelled
    if kind == DOPPLER:
        variance = variance + _mirrored(state, rows)
    weigh = _weigher(state, rows, lambda prior: two_sided(prior, rows.residual, variance))
    verdict, standing, cause = weigh(None), standing_of(state, kind), None
    count, wild = len(rows.names), abs(receiver.median(rows.residual)) > _MOST_JUMP
    doubted = min(verdict.trust.tolist()) < 1 or verdict.squares > weakening_limit(count)
    if doubted and count > 1 and not wild:
        causes = _causes(epoch, kind, rows.residual)
        waited = t - standing.refused_t > _UNCHECKED_PATIENCE_S
        if count < _CHECKED and motion.table is not None and not waited:
            del causes[_BODY]
        verdict, cause = _likeliest(verdict, weigh, causes, _AGREEING_SHARE)
        if cause is not None:
            receiver.loosen(state, causes[cause])
    if not wild:
        state.log_weight += _TEMPER * verdict.log_likelihood
    trusted = sum(verdict.trust.tolist()) / count
    if wild or trusted < _CHANCE_SHARE:
        verdict, trusted = verdict._replace(variance=math.inf * variance, trust=0 * variance), 0.0
    correction = _apply(epoch, kind, rows, verdict, verdict.variance, None)
    strain = 0.9 * standing.strain + (cause == _BODY)
    if cause == _BODY and (motion.table is None or strain > _STRAIN_LIMIT):
        motion.shake(state, 0.0)
        position.watch(state, Standing(strain=math.inf))
    refused_t = min(standing.refused_t, t) if trusted < 0.5 else math.inf
    state.memory[f'standing/{kind}/'] = Standing(t, refused_t=refused_t, last_t=t, strain=strain)
    return correction


def _mirrored(state: State, rows: Rows) -> Array | float:
    """Variance of the rates that may be reflections: those come from another direction, so the
    body's speed changes their length otherwise. Where many are, all weak signals are suspect."""
    trust = state.memory.get('direct', {})
    if min(trust.values(), default=1.0) >= 1 - _USUAL_SHARE:
        return 0.0
    suspect = np.array([trust.get(name, 1.0) < 0.5 for name in rows.names])
    share = max(1 - sum(trust.values()) / len(trust) - _USUAL_SHARE, 0.0)
    if share:
        suspect = np.maximum(suspect, share * noise_of(state, CODE).chance(rows.cn0_db_hz))
    return suspect * (_MIRROR_SHARE * math.hypot(*state.value('velocity').tolist())) ** 2


def _causes(epoch: Epoch, kind: str, residual: Array) -> list[Array]:
    """A jump of the clock; that and a lurch of the body. Both of the size that is seen."""
    state, span_s = epoch.state, min(epoch.dt, 10.0)
    common = receiver.median(residual)
    jump, apart = abs(common), min(_size(residual - common), _MOST_LURCH)
    if kind == CARRIER:
        clock = receiver.clock_jump(state, jump, min(jump, 1.0) / span_s)
        return [clock, clock + receiver.lurch(state, apart, apart / span_s)]
    clock = receiver.clock_jump(state, jump * span_s, jump)
    return [clock, clock + receiver.lurch(state, apart * span_s, apart)]


def fuse_code(epoch: Epoch, rows: Rows) -> Array:
    """Pseudoranges. Returns the correction. They are refused while they agree on another place."""
    _, state, t, dt, _ = epoch
    noise = noise_of(state, CODE)
    variance, chance = noise.factor**2 * rows.variance, noise.chance(rows.cn0_db_hz)
    weigh = _weigher(state, rows, lambda prior: one_sided(prior, rows.residual, variance, chance))
    verdict, old, cause = weigh(None), standing_of(state, CODE), None
    # Among buildings some are always doubted, and then a look once a second is enough.
    doubted = np.count_nonzero(verdict.trust < 0.5)
    due = old.refusals or t // 1 != old.last_t // 1 or doubted == len(rows.names)
    if doubted >= min(2, len(rows.names)) and (due or _shortened(verdict)):
        apart_m = _size(rows.residual - receiver.median(rows.residual))
        causes = [receiver.clock_jump(state, min(2 * _size(rows.residual), _MOST_JUMP), 0.0)]
        if len(rows.names) >= _CHECKED - 1:
            causes.append(
                causes[_CLOCK] + receiver.misplacement(state, min(2 * apart_m, _FARTHEST_M))
            )
        likeliest, cause = _likeliest(verdict, weigh, causes, 0.0)
        if cause == _CLOCK:
            verdict = likeliest
            receiver.loosen(state, causes[_CLOCK])
    state.log_weight += _TEMPER * math.tanh(dt / (2 * _EVIDENCE_S)) * verdict.log_likelihood
    if cause == _BODY:
        state.memory[f'standing/{CODE}/'] = old._replace(
            refused_t=min(old.refused_t, t), last_t=t, jump=np.array([apart_m]),
            refusals=old.refusals + 1,
        )  # fmt: skip
        _record(epoch, CODE, rows, verdict._replace(trust=0 * verdict.trust))
        return np.zeros(len(state.mean))
    state.memory['direct'] = dict(zip(rows.names, verdict.trust.tolist(), strict=True))
    standing = Standing(t, min(old.agreed_since_t, t), last_t=t)
    state.memory[f'standing/{CODE}/'] = standing
    if sum(state.memory['direct'].values()) > 3.5:
        position.watch(state, standing)
    fused_variance = verdict.variance * noise.repetition(dt, verdict.trust)
    return _apply(epoch, CODE, rows, verdict, fused_variance, chance)


def _shortened(verdict: Verdict) -> bool:
    """Whether several ranges are too short, which no reflection explains."""
    return bool((verdict.miss < -3 * np.sqrt(verdict.miss_variance)).sum() > 1)


def _size(residual: Array) -> float:
    """The second largest, which one wild value cannot set."""
    return float(np.sort(np.abs(residual))[-2:][0])


def _weigher(
    state: State, rows: Rows, judge: Callable[[Array], Verdict]
) -> Callable[[Array | None], Verdict]:
    """The verdict, as a function of covariance added to the state's."""

    def weigh(added: Array | None) -> Verdict:
        covariance = state.covariance if added is None else state.covariance + added
        return judge(rows.jacobian.dot(covariance).dot(rows.jacobian.T))

    return weigh


def _likeliest(
    verdict: Verdict, weigh: Callable[[Array], Verdict], causes: list[Array], least_trust: float
) -> tuple[Verdict, int | None]:
    chosen = None
    for k, cause in enumerate(causes):
        other = weigh(cause)
        log_likelihood = other.log_likelihood - _BLAME_LOG_ODDS
        if log_likelihood > verdict.log_likelihood and other.trust.mean() >= least_trust:
            verdict, chosen = other._replace(log_likelihood=log_likelihood), k
    return verdict, chosen


def _apply(
    epoch: Epoch, kind: str, rows: Rows, verdict: Verdict, variance: Array, chance: Array | None
) -> Array:
    state, residual, jacobian = epoch.state, verdict.residual, rows.jacobian
    if epoch.learns:
        state.memory[f'noise/{kind}'] = noise_of(state, kind).after(rows, verdict, epoch.dt, chance)
    _record(epoch, kind, rows, verdict)
    if not math.isfinite(sum(variance.tolist())):
        kept = np.isfinite(variance)
        residual, jacobian, variance = residual[kept], jacobian[kept], variance[kept]
    if not len(variance):
        return np.zeros(len(state.mean))
    return state.update(residual, jacobian, np.diag(variance), False)


def _record(epoch: Epoch, kind: str, rows: Rows, verdict: Verdict) -> None:
    sd = np.sqrt(verdict.miss_variance)
    outcomes = [_OUTCOMES[(trust > 0.01) + (trust > 0.5)] for trust in verdict.trust.tolist()]
    fields = zip(
        repeat(epoch.t), repeat(kind), outcomes, zip(verdict.miss.tolist()), zip(sd.tolist()),
        np.square(verdict.miss / sd).tolist(), rows.names,
    )  # fmt: skip
    # There are a hundred an epoch, and Record's own constructor runs in Python.
    epoch.state.records += map(tuple.__new__, repeat(Record), fields)
