"""`platform=car`: the fixed axle moves neither sideways nor off the road."""

from collections.abc import Sequence

import numpy as np

from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.aids.mounting import axle_motion, drop_mounting
from navest_ros.navigation.gate import Observation, Standing
from navest_ros.navigation.results import Outcome
from navest_ros.navigation.state import State

_SIZE_TIME_S = 10.0  # over which the size of the slip is learnt
# What is left of the constraint lasts longer than an epoch, so each counts for less.
_PERSISTENCE = 3.0
_START_SD_M_S = 0.05
_SD_BOUNDS_M_S = (0.01, 0.5)
_SKID_M = 0.05  # the centre of a turn wanders by this; a skid-steered one by more, which is learnt


class SideSlipAid(Aid):
    name = 'side_slip'
    advice = 'If the vehicle does slide or can move sideways, use platform=generic.'

    def applies(self) -> bool:
        wheeled = self.settings.platform == 'car' and self.settings.use.side_slip
        return wheeled and self.motion.table == 'imu'

    def fuse(self, state: State, samples: Sequence[None]) -> None:
        if 'mounting' not in state.memory or state.memory.get('at_rest'):
            return
        t = state.t - 0.05  # the middle of the samples that give the turn rate
        axle = axle_motion(self, state, t)
        speed_m_s, along = abs(axle.velocity_m_s[0]), axle.jacobian[0]
        if along @ state.covariance @ along > (1 + 0.3 * speed_m_s) ** 2:
            return  # with the speed unknown, a wrong heading would not show in the Jacobian
        then_t, size2 = state.memory.get('slip', (t, np.full(2, _START_SD_M_S**2)))
        variance = _PERSISTENCE**2 * size2
        variance[0] += (_PERSISTENCE * _SKID_M * axle.turn_rad_s[2]) ** 2
        residual = -axle.velocity_m_s[1:]
        seen = Observation(t, residual, axle.jacobian[1:], np.diag(variance), in_body=True)
        record = self.judge(state, seen)
        telling = speed_m_s > 0.1 and record.outcome is not Outcome.REFUSED
        if telling and self.settings.learn_noise and state.memory.get('settled'):
            share = min((t - then_t) / _SIZE_TIME_S, 0.05)
            size2 = (size2 + share * (residual**2 - size2)).clip(*np.square(_SD_BOUNDS_M_S))
        state.memory['slip'] = t, size2

    def patience(self, state: State, standing: Standing) -> float:
        return 5.0

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        """With fixes to vouch for the velocity, the mounting is wrong; without, the velocity."""
        if state.t - state.memory.get('placed_t', -np.inf) < 2:
            drop_mounting(state)
            return False
        self.motion.shake(state, 2 * float(np.linalg.norm(seen.residual)))
        return True
