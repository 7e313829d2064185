"""The hypotheses that the navigator holds, and one epoch of their life.

There is one for most of the time. There are several while the heading, the mounting or the
place is ambiguous; they are weighted by how well they predict, and dropped or merged.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from navest_ros.arrays import Array
from navest_ros.estimation.kernels import whitener
from navest_ros.geometry.earth_model import plumb
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.rotations import quat_inverse, quat_multiply, rotvec_from_quat
from navest_ros.jit import kernel
from navest_ros.navigation import alignment
from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.motion.base import Motion, has_left
from navest_ros.navigation.output import base_covariance
from navest_ros.navigation.results import Record, Records
from navest_ros.navigation.state import CORE_SIZE, POSITION, State, sd_of_yaw
from navest_ros.samples import Sample, Start

_DROP_LOG_WEIGHT = -14.0
# A twin of the leader would never fall further behind, and would cost as much time.
_TWIN_LOG_WEIGHT, _TWIN_RAD, _TWIN_SIGMAS = -5.0, 0.06, 3.0
_ALIKE_RAD = 0.283
_MOST_HYPOTHESES = 32
_START_WINDOW_S = 5.0
_GRACE_S = 2.2  # in which new rivals are not weighed
# The heading counts as known below the first sigma, and until it passes the second.
_KNOWN_SD_RAD, _LOST_SD_RAD = math.radians(15), math.radians(30)
# Calibration states are learnt only below this yaw sigma, where their Jacobians can be trusted.
_SETTLED_SD_RAD = math.radians(8)
UNKNOWN_YAW_VARIANCE = math.pi**2 / 3  # of an angle that may be anything


class Bank:
    def __init__(
        self, motion: Motion, aids: Sequence[Aid], frame: MapFrame | None, keep_steps: bool
    ) -> None:
        self.motion, self.aids, self.frame, self.keep_steps = motion, aids, frame, keep_steps
        self.states: list[State] = []  # the likeliest first
        self.heading_known = False
        self._early: list[Sample] = []  # from before the start

    # What each epoch asks of each aid: looked up at the first, as until then one may be replaced.
    @cached_property
    def _rivals(self) -> list[Callable[[list[State]], list[State]]]:
        return [aid.rivals for aid in self.aids if type(aid).rivals is not Aid.rivals]

    @cached_property
    def _turns(self) -> list[tuple[Aid, type | None, str]]:
        return [(aid, aid.sample_type, aid.waiting_key) for aid in self.aids]

    def copy(self) -> Bank:
        twin = object.__new__(Bank)
        vars(twin).update(vars(self))
        twin.states = [state.copy() for state in self.states]
        return twin

    def step(
        self, t: float, samples: Array, first: int, arrived: list[Sample]
    ) -> list[Record | Records]:
        """Run the epoch that ends at `t`. The last one ended at row `first` of `samples`."""
        if self.states and t - self.states[0].t > self.motion.longest_gap_s:
            self.states, self.heading_known = [], False
            # No state can be carried back into the gap to meet the samples from there.
            arrived = [s for s in arrived if s.t >= t or isinstance(s, Start)]
        if self.states:
            for rivals in self._rivals:
                self.states = rivals(self.states)
            self.states = [child for state in self.states for child in self._branch(state)]
            for state in self.states:
                state.samples, state.records = samples, []
                self.motion.predict(state, t, first)
        else:
            arrived = self._begin(t, samples, arrived)
        by_type = _by_type(arrived)
        # At rest, noise alone would choose a heading. And new rivals pay for their wide start.
        memory = self.states[0].memory if len(self.states) > 1 else {}
        unweighed = memory.get('at_rest') or t - memory.get('challenged_t', -math.inf) < _GRACE_S
        for state in self.states:
            log_weight = state.log_weight
            for aid, kind, waiting_key in self._turns:
                if kind in by_type or kind is None or state.memory.get(waiting_key):
                    aid.fuse(state, by_type.get(kind, ()))
            state.hold()
            if unweighed:
                state.log_weight = log_weight
            state.memory['settled'] = state.has_heading and state.yaw_sd() < _SETTLED_SD_RAD
        self._thin()
        self._fold()
        if not self.states:
            return []
        self.frame = self.states[0].frame
        self._note_heading()
        return self.states[0].records

    def _begin(self, t: float, samples: Array, arrived: list[Sample]) -> list[Sample]:
        """Start if an aid can say where; return the samples to fuse then."""
        early = [*self._early, *arrived][-5000:]
        self._early = [s for s in early if t - s.t < _START_WINDOW_S or isinstance(s, Start)]
        if not self._early or not self.motion.ready(samples):
            return []
        by_type = _by_type(self._early)
        for aid in self.aids:
            own = by_type.get(aid.sample_type, [])
            fresh = own and (t - own[-1].t < 1.0 or isinstance(own[-1], Start))
            if fresh and (places := aid.places(own, self.frame)):
                self.states = [self.motion.begin(t, samples, p, self.keep_steps) for p in places]
                newest = [s for s in own if s.t == own[-1].t]
                self._early = []
                return newest + [s for s in arrived if s not in newest]
        return []

    def _branch(self, state: State) -> list[State]:
        """Rivals cost time and agree at rest, so they are made only once the body moves."""
        if self.motion.table and not state.memory.get('settled'):
            alignment.watch_for_loss(self.motion, state)
        unforked = 'forked' not in state.memory
        unsure = state.doubts_heading or not state.has_heading
        if not (unforked or unsure) or not self.motion.moving(state):
            return [state]
        state.memory['forked'] = True
        if state.doubts_heading and len(self.states) > 2:  # it has rivals enough
            state.doubts_heading = unsure = False
        children = alignment.rivals(self.motion, state) if unsure else [state]
        if unforked:
            for aid in self.aids:
                children = [forked for child in children for forked in aid.fork(child)]
        return children

    def _thin(self) -> None:
        states = [state for state in self.states if _is_sound(state.covariance)]
        if len(states) > 1:
            states.sort(key=lambda state: -state.log_weight)
            challenged = alignment.on_trial(states[0])  # then they are hardly dropped
            floor = states[0].log_weight + _DROP_LOG_WEIGHT * (3 if challenged else 1)
            kept: list[State] = []
            for state in states[:_MOST_HYPOTHESES]:
                if state.log_weight < floor:
                    break
                behind = state.log_weight < states[0].log_weight + _TWIN_LOG_WEIGHT
                if behind and not challenged and is_twin(states[0], state):
                    continue
                twin = next((other for other in kept if _alike(other, state)), None)
                if twin is None:
                    kept.append(state)
                else:
                    twin.log_weight = float(np.logaddexp(twin.log_weight, state.log_weight))
            states = kept
        if states:
            top = states[0].log_weight
            for state in states:
                state.log_weight -= top
        self.states = states

    def _fold(self) -> None:
        """After a stir that told nothing, go back to one state with no heading."""
        if len(self.states) < 2 or self.heading_known:
            return
        leader = self.states[0]
        resting = [state for state in self.states if state.memory.get('at_rest')]
        if leader not in resting or not leader.has_heading or 'had_heading' in leader.memory:
            return
        near_m = 1 + 2 * leader.sd('position')[:2].max()  # rivals at other places must stay
        alike = all(math.dist(state.mean[:3], leader.mean[:3]) < near_m for state in self.states)
        if alike and not has_left(leader):
            state = min(resting, key=lambda state: 'assumption' in state.memory)
            state.has_heading, state.log_weight = False, 0.0
            for key in ('forked', 'mounting', 'assumption', 'reversing_left'):
                state.memory.pop(key, None)
            self.states = [state]

    def _note_heading(self) -> None:
        leader = self.states[0]
        if len(self.states) == 1 and (leader.memory['settled'] or not leader.has_heading):
            self.heading_known = leader.has_heading
            return
        sd_rad = sd_of_yaw(leader.earth, leader.mean, self.covariance())
        self.heading_known = sd_rad < (_LOST_SD_RAD if self.heading_known else _KNOWN_SD_RAD)

    def covariance(self, clock: int = -1) -> Array:
        """Of the leader's base_link, were any of the hypotheses true. See `base_covariance`."""
        leader = self.states[0]
        total = base_covariance(
            leader.mean, leader.quaternion, leader.covariance, self.motion.centre_m, clock
        )
        if len(self.states) > 1:
            weights = np.exp([state.log_weight for state in self.states])
            offsets = np.array([_offset(state, leader) for state in self.states])
            total += offsets.T * (weights / weights.sum()) @ offsets
        if not leader.has_heading:
            _add_unknown_yaw(total, leader.earth, leader.mean)
        return total


def _by_type(samples: list[Sample]) -> dict[type | None, list[Sample]]:
    by_type: dict[type | None, list[Sample]] = {}
    for sample in samples:
        by_type.setdefault(sample.bundle_of or type(sample), []).append(sample)
    return by_type


@kernel
def _is_sound(covariance: Array) -> bool:
    """Finite, and in its core positive but for rounding. Wild samples that persist can end that."""
    trace, core = 0.0, covariance[:CORE_SIZE, :CORE_SIZE].copy()
    for i in range(len(covariance)):
        trace += covariance[i, i]
    for i in range(CORE_SIZE):
        core[i, i] += 1e-7 * core[i, i] + 1e-10
    return math.isfinite(trace + whitener(core)[0, 0])


@kernel
def _add_unknown_yaw(covariance: Array, earth: Array, mean: Array) -> None:
    up = plumb(earth, mean[0], mean[1], mean[2])[0]
    for i in range(3):
        for j in range(3):
            covariance[6 + i, 6 + j] += UNKNOWN_YAW_VARIANCE * (up[i] * up[j])


def _offset(state: State, reference: State) -> Array:
    turn = rotvec_from_quat(quat_multiply(state.quaternion, quat_inverse(reference.quaternion)))
    return np.concatenate([state.mean[:6] - reference.mean[:6], turn])


def _face_alike(one: State, other: State, within_rad: float) -> bool:
    """Whether they have much the same attitude, by the same assumptions."""
    same = one.memory.get('assumption') == other.memory.get('assumption')
    return same and bool(abs(one.quaternion @ other.quaternion) > math.cos(within_rad / 2))


def is_twin(leader: State, state: State) -> bool:
    """Whether it has settled on much the same place and heading, by the same assumptions."""
    if not (state.memory.get('settled') and _face_alike(leader, state, _TWIN_RAD)):
        return False
    apart_m = abs(state.mean[POSITION] - leader.mean[POSITION])
    return bool((apart_m < _TWIN_SIGMAS * leader.sd('position')).all())


def _alike(kept: State, state: State) -> bool:
    """Within a sigma of each other in everything. Unlike a twin, it may be merged at any odds."""
    if not _face_alike(kept, state, _ALIKE_RAD):
        return False
    variance = np.minimum(
        kept.covariance.diagonal()[:CORE_SIZE], state.covariance.diagonal()[:CORE_SIZE]
    )
    return bool((_offset(state, kept) ** 2 <= variance + 1e-6).all())
