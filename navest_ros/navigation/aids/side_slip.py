"""`platform=car`: the fixed axle moves neither sideways nor off the road."""

import math
from collections.abc import Sequence

import numpy as np

from navest_ros.navigation.aids.axle import AxleAid
from navest_ros.navigation.gate import Observation
from navest_ros.navigation.results import Outcome
from navest_ros.navigation.state import State

_SIZE_TIME_S = 10.0  # over which the size of the slip is learnt
# What is left of the constraint lasts longer than an epoch, so each counts for less.
_PERSISTENCE = 3.0
_FAST_M_S = 2.0  # above this, every second epoch at twice the weight tells as much
_START_SD_M_S = 0.05
_LEAST_SD_M_S, _MOST_SD_M_S = 0.01, 0.5
_SKID_M = 0.05  # the centre of a turn wanders by this; a skid-steered one by more, which is learnt


class SideSlipAid(AxleAid):
    name = 'side_slip'
    advice = 'If the vehicle does slide or can move sideways, use platform=generic.'

    def applies(self) -> bool:
        wheeled = self.settings.platform == 'car' and self.settings.use.side_slip
        return wheeled and self.motion.table == 'imu'

    def fuse(self, state: State, samples: Sequence[None]) -> None:
        if 'mounting' not in state.memory or state.memory.get('at_rest'):
            return
        t = state.t - 0.05  # the middle of the samples that give the turn rate
        then_t, left2, up2 = state.memory.get('slip') or (t, _START_SD_M_S**2, _START_SD_M_S**2)
        sparse = state.memory.get('settled') and math.hypot(*state.mean[3:5].tolist()) > _FAST_M_S
        if sparse and 0 < t - then_t < 0.15:
            return
        axle = self.axle(state, t)
        forward_m_s, left_m_s, up_m_s = axle.velocity_m_s
        if axle.speed_variance > (1 + 0.3 * abs(forward_m_s)) ** 2:
            return  # with the speed unknown, a wrong heading would not show in the Jacobian
        noise, factor = np.zeros((2, 2)), _PERSISTENCE**2 / (2 if sparse else 1)
        noise[0, 0] = factor * (left2 + (_SKID_M * axle.turn_rad_s[2]) ** 2)
        noise[1, 1] = factor * up2
        residual = np.array((-left_m_s, -up_m_s))
        record = self.judge(state, Observation(t, residual, axle.jacobian[1:], noise, in_body=True))
        telling = abs(forward_m_s) > 0.1 and record.outcome is not Outcome.REFUSED
        if telling and self.settings.learn_noise and state.memory.get('settled'):
            share = min((t - then_t) / _SIZE_TIME_S, 0.05)
            left2, up2 = _learnt(left2, left_m_s, share), _learnt(up2, up_m_s, share)
        state.memory['slip'] = t, left2, up2


def _learnt(square: float, slip_m_s: float, share: float) -> float:
    return min(max(square + share * (slip_m_s**2 - square), _LEAST_SD_M_S**2), _MOST_SD_M_S**2)
