"""The GNSS antenna's lever arm and clock, shared by every aid that comes from the receiver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.tuples import cross, triple
from navest_ros.jit import kernel
from navest_ros.navigation.aids import coupling
from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.alignment import is_challenger
from navest_ros.navigation.invariance import is_levelling
from navest_ros.navigation.motion.base import Point, learnt_block, turn_sd
from navest_ros.navigation.results import Finding, Learnt
from navest_ros.navigation.state import State

MAX_TIME_OFFSET_S = 0.7
_LEVER_SD_M, _GIVEN_LEVER_SD_M = 0.5, 0.03
_BLUR_PERSISTENCE = 4.0  # it is not white, so it counts for more
_CLOCK_WALK_S = 1e-4  # per root second
# A lever arm shows only in a turn, and a time offset in a change of velocity.
_LEVER_SHOWS_RAD_S, _OFFSET_SHOWS_M_S = 0.06, 0.4
_PUSHED_M_S2 = 0.8  # more than an error of tilt explains
_NO_MANOEUVRE = np.zeros(6)


class AntennaAid(Aid):
    on_gnss_clock = True

    def applies(self) -> bool:
        return coupling.allows(self.settings.coupling, self.sample_type)

    def fuse(self, state: State, samples: Sequence[Any]) -> None:
        """Hold back each sample until the motion samples of its instant have come."""
        self._add_states(state)
        key = self.waiting_key
        waiting = (*state.memory.get(key, ()), *samples)
        reached_t = state.t - state.mean.item(state.blocks['time_offset'].start) + 1e-3
        state.memory[key] = [sample for sample in waiting if sample.t > reached_t]
        due = [sample for sample in waiting if sample.t <= reached_t]
        if due and (due := coupling.admit(state, due)):
            self.fuse_due(state, due)
            state.clip('time_offset', -MAX_TIME_OFFSET_S, MAX_TIME_OFFSET_S)

    def fuse_due(self, state: State, samples: Sequence[Any]) -> None:
        super().fuse(state, samples)

    def _add_states(self, state: State) -> None:
        if 'lever_arm' in state.blocks:
            return
        gnss, paced = self.settings.gnss, self.motion.table is not None
        lever_sd_m = gnss.lever_arm_sd
        if lever_sd_m is None:
            lever_sd_m = _LEVER_SD_M if gnss.lever_arm is None else _GIVEN_LEVER_SD_M
        lever_m = self.motion.centre_m if gnss.lever_arm is None else np.array(gnss.lever_arm)
        if not paced:  # with no attitude, only the antenna's height can be allowed for
            lever_m, lever_sd_m = lever_m * (0.0, 0.0, 1.0), 0.0
        state.add('lever_arm', lever_m, lever_sd_m, held=True)
        offset_sd_s = gnss.time_offset_sd if paced else 0.0
        state.add(
            'time_offset', 0.0, offset_sd_s, walk=_CLOCK_WALK_S * (offset_sd_s > 0), held=True
        )

    def antenna(self, state: State, t: float) -> Point:
        """The antenna at `t` on the GNSS clock. Its Jacobian covers lever arm and time offset."""
        lever, offset = state.blocks['lever_arm'], state.blocks['time_offset'].start
        point = self.motion.point(state, t + state.mean.item(offset), state.mean[lever])
        _add_columns(*point[1:], lever.start, offset)
        if state.has_heading and not (
            state.memory.get('at_rest') or is_levelling(state.covariance)
        ):
            self._excite(state, point)
        return point

    def blur_m2(self, state: State, antenna: Point) -> float:
        """Variance of the second-order terms of the antenna's position, which its Jacobian leaves
        out. They dwarf the noise of an RTK fix until the time offset is roughly known, and would
        fix it early and wrongly."""
        offset_s2 = state.variance(state.blocks['time_offset'].start)
        acceleration_m_s2 = math.hypot(*antenna.acceleration_m_s2.tolist())
        speed_m2_s2 = state.variance(3) + state.variance(4) + 0.5 * offset_s2 * acceleration_m_s2**2
        return _BLUR_PERSISTENCE * offset_s2 * speed_m2_s2

    def _excite(self, state: State, antenna: Point) -> None:
        then_t, smooth = state.memory.get('manoeuvre') or (-math.inf, _NO_MANOEUVRE)
        smooth, turning_rad_s, changed = _manoeuvre(
            smooth, state.t - then_t, antenna.turn_rad_s, antenna.acceleration_m_s2, state.mean,
            state.covariance,
        )  # fmt: skip
        state.memory['manoeuvre'] = state.t, smooth
        if turning_rad_s > _LEVER_SHOWS_RAD_S + turn_sd(state):
            state.excite('lever_arm')
        if changed and not is_challenger(state):  # a wrong one would shift its clock to fit
            state.excite('time_offset')

    def learnt(self, state: State) -> dict[str, Learnt]:
        if 'lever_arm' not in state.blocks or self.motion.table is None:
            return {}
        offset_s = self.settings.gnss.time_offset + float(state.value('time_offset')[0])
        return {
            **learnt_block(state, 'lever_arm', 'm'),
            'time_offset': Learnt((offset_s,), (float(state.sd('time_offset')[0]),), 's'),
        }

    def learnt_settings(self, state: State) -> dict[str, Any]:
        if not (learnt := AntennaAid.learnt(self, state)):
            return {}
        return {
            'gnss.lever_arm': learnt['lever_arm'].value,
            'gnss.lever_arm_sd': max(learnt['lever_arm'].sd),
            'gnss.time_offset': learnt['time_offset'].value[0],
            'gnss.time_offset_sd': min(3 * learnt['time_offset'].sd[0], 1.0),
        }

    def findings(self, state: State) -> list[Finding]:
        if 'time_offset' not in state.blocks:
            return []
        offset_s, sd_s = float(state.value('time_offset')[0]), float(state.sd('time_offset')[0])
        total_s = self.settings.gnss.time_offset + offset_s
        if abs(offset_s) > 0.98 * MAX_TIME_OFFSET_S:
            text = (
                f'The time offset between the motion sensor and GNSS has reached {total_s:+.2f} s, '
                'the limit of what is learnt. Put both on one clock, or set gnss.time_offset.'
            )
            return [Finding('warning', 'time_offset', text)]
        if abs(offset_s) > max(0.05, 4 * sd_s):
            text = (
                f'The motion sensor stamps {abs(total_s):.3f} s '
                f'{"later" if total_s > 0 else "earlier"} than GNSS, which is allowed for. Set '
                f'gnss.time_offset={total_s:.3f} to have it right from the start.'
            )
            return [Finding('info', 'time_offset', text)]
        return []


@kernel
def _add_columns(
    velocity_m_s: Array, acceleration_m_s2: Array, rotation: Array, turn_rad_s: Array,
    jacobian: Array, lever: int, offset: int,
) -> None:  # fmt: skip
    """Of the lever arm and the time offset, to a point's Jacobian."""
    for i in range(3):
        swing, turn = cross(triple(rotation[i], 0), triple(turn_rad_s, 0)), 0.0
        for j in range(3):
            jacobian[i, lever + j], jacobian[3 + i, lever + j] = rotation[i, j], swing[j]
            turn += rotation[i, j] * turn_rad_s[j]
        jacobian[i, offset], jacobian[3 + i, offset] = velocity_m_s[i], acceleration_m_s2[i]
        jacobian[6 + i, offset] = turn


@kernel
def _manoeuvre(
    before: Array, dt: float, turn_rad_s: Array, acceleration_m_s2: Array, mean: Array,
    covariance: Array,
) -> tuple[Array, float, bool]:  # fmt: skip
    """Turn rate and velocity over a second, so that bumps and vibration do not pass for a
    manoeuvre; then how fast the body turns, and whether its velocity clearly changes."""
    smooth, share = np.empty(6), min(dt, 0.5) if dt < math.inf else 1.0
    turning2, turn2, change2, push2 = 0.0, 0.0, 0.0, 0.0
    for i in range(3):
        smooth[i] = before[i] + share * (turn_rad_s[i] - before[i])
        smooth[3 + i] = before[3 + i] + share * (mean[3 + i] - before[3 + i])
        turning2, turn2 = turning2 + smooth[i] ** 2, turn2 + turn_rad_s[i] ** 2
        change2 += (mean[3 + i] - smooth[3 + i]) ** 2
        push2 += acceleration_m_s2[i] ** 2
    least_m_s = _OFFSET_SHOWS_M_S + 2 * math.sqrt(covariance[3, 3] + covariance[4, 4])
    changed = math.sqrt(change2) > (0.2 if push2 > _PUSHED_M_S2**2 else least_m_s)
    return smooth, max(math.sqrt(turning2), 0.4 * math.sqrt(turn2)), changed
