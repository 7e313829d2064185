"""Wheel speed as an aid of the inertial model. The wheels' turn rate only tells of rest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from navest_ros.navigation.aids.axle import AxleAid
from navest_ros.navigation.aids.base import is_placed, stated_or
from navest_ros.navigation.aids.noise_factor import learn_factor
from navest_ros.navigation.gate import Observation, note
from navest_ros.navigation.motion.base import learnt_block
from navest_ros.navigation.motion.odometry import odometer_settings
from navest_ros.navigation.results import Learnt, Outcome
from navest_ros.navigation.state import State
from navest_ros.samples import WheelOdometry

_DEFAULT_SD_M_S = 0.05
_FACTOR_BOUNDS = (0.5, 10.0)
_STAMP_SD_S = 0.03  # wheel speeds are filtered and stamped loosely, which shows when they change
_STANDING = 1e-3  # m/s and rad/s


class WheelAid(AxleAid):
    name = 'odom'
    sample_type = WheelOdometry
    advice = 'Check for wheel slip, that the speed is in m/s and forward, and its stamps.'

    def applies(self) -> bool:
        return self.motion.table == 'imu' and self.settings.use.odom

    def valid(self, sample: WheelOdometry) -> bool:
        return abs(sample.speed_m_s) < 200

    def fuse(self, state: State, samples: Sequence[WheelOdometry]) -> None:
        """The samples of an epoch are one measurement: their mean, at the middle of their span."""
        memory, last = state.memory, samples[-1]
        speed_m_s = sum(sample.speed_m_s for sample in samples) / len(samples)
        before_t = memory.get('wheel', (last.t,))[0]
        t = 0.5 * (last.t + max(before_t, last.t - 1.0))
        memory['wheel'] = last.t, speed_m_s
        if any(abs(s.speed_m_s) > _STANDING or abs(s.turn_rad_s) > _STANDING for s in samples):
            memory['rolled_t'] = last.t
        if 'mounting' not in memory or self._misleads(state):
            note(state, t, self.name, Outcome.WAITING)
            return
        if 'odom_scale' not in state.blocks:
            state.add(
                'odom_scale', self.settings.odom.scale, self.settings.odom.scale_sd, held=True
            )
            state.tuned('odom_factor', 1.0)
        axle, scale = self.axle(state, t), state.blocks['odom_scale'].start
        forward_m_s, gain = axle.velocity_m_s[0], 1 + state.mean[scale]
        jacobian = gain * axle.jacobian[:1]
        jacobian[0, scale] = forward_m_s
        if (is_placed(state) or abs(axle.acceleration_m_s2[0]) > 0.3) and abs(speed_m_s) > 0.05:
            state.excite('odom_scale')
        sd_m_s = memory['odom_factor'] * stated_or(last.sd_speed_m_s, _DEFAULT_SD_M_S)
        variance = max(sd_m_s, 0.005) ** 2 + (_STAMP_SD_S * axle.acceleration_m_s2[0]) ** 2
        residual = np.array([speed_m_s - gain * forward_m_s])
        seen = Observation(t, residual, jacobian, np.array([[variance]]), in_body=True)
        record = self.judge(state, seen)
        fused = record.outcome in (Outcome.USED, Outcome.WEAKENED)
        if fused and self.settings.learn_noise and abs(speed_m_s) > _STANDING:
            factor = memory['odom_factor']
            memory['odom_factor'] = learn_factor(factor, seen, record, _FACTOR_BOUNDS, (0,))

    def _misleads(self, state: State) -> bool:
        """If the body may slide, a steady forward speed shows the heading only by the cosine of
        its error. A filter that is unsure of it would take the noise across for evidence."""
        slides = self.settings.platform != 'car' or not self.settings.use.side_slip
        return bool(slides and state.memory.get('steady') and not state.memory.get('settled'))

    def learnt(self, state: State) -> dict[str, Learnt]:
        return learnt_block(state, 'odom_scale', '')

    def learnt_settings(self, state: State) -> dict[str, Any]:
        return odometer_settings(state)
