"""The GNSS antenna's lever arm and clock, shared by every aid that comes from the receiver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import skew
from navest_ros.navigation.aids import coupling
from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.invariance import is_levelling
from navest_ros.navigation.motion.base import Point, learnt_block, turn_sd
from navest_ros.navigation.results import Finding, Learnt
from navest_ros.navigation.state import POSITION, VELOCITY, State

MAX_TIME_OFFSET_S = 0.7
_LEVER_SD_M, _GIVEN_LEVER_SD_M = 0.5, 0.03
_BLUR_PERSISTENCE = 4.0  # it is not white, so it counts for more
_CLOCK_WALK_S = 1e-4  # per root second
# A lever arm shows only in a turn, and a time offset in a change of velocity.
_LEVER_SHOWS_RAD_S, _OFFSET_SHOWS_M_S = 0.06, 0.4
_PUSHED_M_S2 = 0.8  # more than an error of tilt explains


class AntennaAid(Aid):
    on_gnss_clock = True

    def applies(self) -> bool:
        return coupling.allows(self.settings.coupling, self.sample_type)

    def fuse(self, state: State, samples: Sequence[Any]) -> None:
        """Hold back each sample until the motion samples of its instant have come."""
        self._add_states(state)
        key = f'waiting/{self.name}'
        waiting = (*state.memory.get(key, ()), *samples)
        reached_t = state.t - state.value('time_offset')[0] + 1e-3
        state.memory[key] = tuple(sample for sample in waiting if sample.t > reached_t)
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
        point = self.motion.point(state, t + state.mean[offset], state.mean[lever])
        jacobian, rotation, turn = point.jacobian, point.rotation_map_base, point.turn_rad_s
        jacobian[POSITION, lever] = rotation
        jacobian[VELOCITY, lever] = rotation @ skew(turn)
        jacobian[POSITION, offset] = point.velocity_m_s
        jacobian[VELOCITY, offset] = point.acceleration_m_s2
        jacobian[6:9, offset] = rotation @ turn
        if state.has_heading and not (
            state.memory.get('at_rest') or is_levelling(state.covariance)
        ):
            self._excite(state, turn, point.acceleration_m_s2)
        return point

    def blur_m2(self, state: State, antenna: Point) -> float:
        """Variance of the second-order terms of the antenna's position, which its Jacobian leaves
        out. They dwarf the noise of an RTK fix until the time offset is roughly known, and would
        fix it early and wrongly."""
        variance = state.covariance.diagonal()
        offset_s2 = variance[state.blocks['time_offset'].start]
        acceleration2 = antenna.acceleration_m_s2 @ antenna.acceleration_m_s2
        return _BLUR_PERSISTENCE * float(
            offset_s2 * (variance[3] + variance[4] + 0.5 * offset_s2 * acceleration2)
        )

    def _excite(self, state: State, turn_rad_s: Array, acceleration_m_s2: Array) -> None:
        # Over a second, so that bumps and vibration do not pass for a manoeuvre.
        now = np.concatenate([turn_rad_s, state.mean[VELOCITY]])
        then_t, smooth = state.memory.get('manoeuvre', (-math.inf, now))
        smooth = smooth + min(state.t - then_t, 0.5) * (now - smooth)
        state.memory['manoeuvre'] = state.t, smooth
        change_m_s = math.dist(now[3:], smooth[3:])
        sd_m_s = math.sqrt(state.covariance[3, 3] + state.covariance[4, 4])
        turning_rad_s = max(math.hypot(*smooth[:3]), 0.4 * math.hypot(*turn_rad_s))
        state.excite('lever_arm', turning_rad_s > _LEVER_SHOWS_RAD_S + turn_sd(state))
        pushed = acceleration_m_s2 @ acceleration_m_s2 > _PUSHED_M_S2**2 and change_m_s > 0.2
        state.excite('time_offset', pushed or change_m_s > _OFFSET_SHOWS_M_S + 2 * sd_m_s)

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
