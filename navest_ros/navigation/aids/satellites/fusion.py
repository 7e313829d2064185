"""Fusing one kind of measurement of one epoch, and deciding when the filter is the one at fault.

Where measurements agree with each other and not with the filter, the clock or the motion has done
something that its model did not allow for. Each such cause is tried as added covariance, and
taken if it makes the epoch much likelier.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.navigation.aids import position
from navest_ros.navigation.aids.satellites import receiver
from navest_ros.navigation.aids.satellites.learning import Noise
from navest_ros.navigation.aids.satellites.models import Rows
from navest_ros.navigation.aids.satellites.weighing import Verdict, one_sided, two_sided
from navest_ros.navigation.gate import Standing, standing_of
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.results import Outcome, Record
from navest_ros.navigation.state import State

CODE, DOPPLER, CARRIER = 'pseudorange', 'doppler', 'carrier'
_BLAME_LOG_ODDS = 10.0
_CHECKED = 5  # so many satellites check each other
_UNCHECKED_PATIENCE_S = 3.0  # before fewer are believed over the motion sensor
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


def fuse_change(epoch: Epoch, kind: str, rows: Rows, wander: Array | float = 0.0) -> Array:
    """Range rates or changes of phase. Returns the correction."""
    motion, state, t, dt, _ = epoch
    variance = noise_of(state, kind).factor ** 2 * rows.variance + wander
    weigh = _weigher(state, rows, lambda prior: two_sided(prior, rows.residual, variance))
    verdict, standing, moved = weigh(None), standing_of(state, kind), False
    if verdict.trust.min() < 1 and len(rows.names) > 1:
        common = receiver.median(rows.residual)
        jump, apart = abs(common), _size(rows.residual - common)
        span_s = min(dt, 10.0)
        if kind == CARRIER:
            clock = receiver.clock_jump(state, jump, min(jump, 1.0) / span_s)
            body = receiver.lurch(state, apart, apart / span_s)
        else:
            clock = receiver.clock_jump(state, jump * span_s, jump)
            body = receiver.lurch(state, apart * span_s, apart)
        causes = [clock]
        waited = t - standing.refused_t > _UNCHECKED_PATIENCE_S
        if len(rows.names) >= _CHECKED or motion.table is None or waited:
            causes.append(clock + body)
        verdict, cause = _likeliest(verdict, weigh, causes)
        if cause is not None:
            receiver.loosen(state, causes[cause])
            moved = cause == 1
    refused_t = min(standing.refused_t, t) if verdict.trust.mean() < 0.5 else math.inf
    strain = 0.9 * standing.strain + moved
    correction = _apply(epoch, kind, rows, verdict, verdict.variance, None)
    state.log_weight += _TEMPER * verdict.log_likelihood
    if moved and (motion.table is None or strain > _STRAIN_LIMIT):
        motion.shake(state, 0.0)
        position.watch(state, Standing(strain=math.inf))
    state.memory[f'standing/{kind}/'] = Standing(t, refused_t=refused_t, last_t=t, strain=strain)
    return correction


def fuse_code(epoch: Epoch, rows: Rows) -> Array:
    """Pseudoranges. Returns the correction."""
    _, state, t, dt, _ = epoch
    noise = noise_of(state, CODE)
    variance, chance = noise.factor**2 * rows.variance, noise.chance(rows.cn0_db_hz)
    weigh = _weigher(state, rows, lambda prior: one_sided(prior, rows.residual, variance, chance))
    verdict, old = weigh(None), standing_of(state, CODE)
    standing, reset = Standing(t, min(old.agreed_since_t, t), last_t=t), False
    too_short = verdict.miss < -3 * np.sqrt(verdict.miss_variance)
    if too_short.sum() > 1 or verdict.trust.mean() < 0.5 * (1 - chance.mean()):
        apart_m = _size(rows.residual - receiver.median(rows.residual))
        causes = [receiver.clock_jump(state, 2 * _size(rows.residual), 0.0)]
        if len(rows.names) >= _CHECKED - 1:
            causes.append(causes[0] + receiver.misplacement(state, 2 * apart_m))
        likeliest, cause = _likeliest(verdict, weigh, causes)
        if cause == 1:  # as with fixes, a jump must last before it is believed
            waiting = old._replace(
                refused_t=min(old.refused_t, t), last_t=t, jump=np.array([apart_m]),
                refusals=old.refusals + 1,
            )  # fmt: skip
            reset = waiting.refusals >= 3 and t - waiting.refused_t >= position.patience(waiting)
            standing = Standing(t, t, last_t=t) if reset else waiting
        if cause == 0 or reset:
            verdict = likeliest
            receiver.loosen(state, causes[-1 if reset else 0])
    state.memory[f'standing/{CODE}/'] = standing
    if verdict.trust.sum() > 3.5:
        position.watch(state, standing)
    state.log_weight += _TEMPER * math.tanh(dt / (2 * _EVIDENCE_S)) * verdict.log_likelihood
    fused_variance = verdict.variance * noise.repetition(dt, verdict.trust)
    if reset:
        state.records.append(Record(t, CODE, Outcome.RESET, (apart_m,), (apart_m,), 1.0))
    return _apply(epoch, CODE, rows, verdict, fused_variance, chance)


def _size(residual: Array) -> float:
    """The second largest, which one wild value cannot set."""
    return float(np.sort(np.abs(residual))[-2:][0])


def _weigher(
    state: State, rows: Rows, judge: Callable[[Array], Verdict]
) -> Callable[[Array | None], Verdict]:
    """The verdict, as a function of covariance added to the state's."""

    def weigh(added: Array | None) -> Verdict:
        covariance = state.covariance if added is None else state.covariance + added
        return judge(rows.jacobian @ covariance @ rows.jacobian.T)

    return weigh


def _likeliest(
    verdict: Verdict, weigh: Callable[[Array], Verdict], causes: list[Array]
) -> tuple[Verdict, int | None]:
    chosen = None
    for k, cause in enumerate(causes):
        other = weigh(cause)
        if (log_likelihood := other.log_likelihood - _BLAME_LOG_ODDS) > verdict.log_likelihood:
            verdict, chosen = other._replace(log_likelihood=log_likelihood), k
    return verdict, chosen


def _apply(
    epoch: Epoch, kind: str, rows: Rows, verdict: Verdict, variance: Array, chance: Array | None
) -> Array:
    state, kept = epoch.state, np.isfinite(variance)
    if epoch.learns:
        state.memory[f'noise/{kind}'] = noise_of(state, kind).after(rows, verdict, epoch.dt, chance)
    columns = verdict.miss, np.sqrt(verdict.miss_variance), verdict.trust
    for name, miss, sd, trust in zip(rows.names, *(c.tolist() for c in columns), strict=True):
        doubted = Outcome.WEAKENED if trust > 0.01 else Outcome.REFUSED
        outcome = Outcome.USED if trust > 0.5 else doubted
        state.records.append(Record(epoch.t, kind, outcome, (miss,), (sd,), (miss / sd) ** 2, name))
    if not kept.any():
        return np.zeros(len(state.mean))
    return state.update(verdict.residual[kept], rows.jacobian[kept], np.diag(variance[kept]), False)
