"""Rest: detecting it, and the zero velocity and zero turn rate that it gives."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import RATE
from navest_ros.geometry.rotations import matrix_from_quat, skew
from navest_ros.geometry.tuples import cross, rows_from_quat, triple
from navest_ros.inertial.activity import MEAN, NEWEST, SWAY, WINDOW_S
from navest_ros.jit import kernel
from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.gate import Observation, Standing, standing_of
from navest_ros.navigation.motion.inertial import Inertial
from navest_ros.navigation.state import ATTITUDE, POSITION, VELOCITY, State

_STILL_SD_M_S = 0.01
_STILL_NOISE = _STILL_SD_M_S**2 * np.eye(3)
_SLOWEST_M_S = 0.12  # a steady speed below this, that no sensor shows, may pass for rest
_SLOWEST_DRIFT_M_S = 0.17  # the same, where only poor positions tell
_LARGEST_BIAS_RAD_S = 0.1
_SPEED_MEMORY_S = 8.0
_DOUBT_S = 30.0  # without rests, after the fixes have contradicted one


class _Quiet(NamedTuple):
    """How things stood when the IMU fell quiet."""

    t: float
    level: Array  # of the six axes
    position_m: Array
    position_sd_m: float


class ZeroVelocityAid(Aid):
    """A quiet IMU means steady motion, and no more. Rest needs other evidence that the speed is
    zero: wheels that stand, a known speed, braking just before, or a position that stays put."""

    name = 'zero_velocity'
    advice = 'If the body creeps while its IMU is quiet, set use.rest=false.'
    motion: Inertial

    def applies(self) -> bool:
        return self.motion.table == 'imu' and self.settings.use.rest

    def fuse(self, state: State, samples: Sequence[None]) -> None:
        memory = state.memory
        speed_m_s = math.hypot(*state.mean[VELOCITY].tolist())
        top_t, top_m_s = memory.get('top_speed', (state.t, 0.0))
        top_m_s *= math.exp((top_t - state.t) / _SPEED_MEMORY_S)
        if speed_m_s > top_m_s and speed_m_s**2 > 9 * sum(map(state.variance, (3, 4, 5))):
            memory['top_speed'] = state.t, speed_m_s
        was_at_rest = memory.get('at_rest')
        memory['at_rest'] = self._quiet(state) and (
            was_at_rest or self._stands(state, speed_m_s, top_m_s)
        )
        if not memory['at_rest']:
            if was_at_rest:  # the first moment of the motion was taken for rest
                state.widen('velocity', 2 * _STILL_SD_M_S)
                memory['rest_ended_t'] = state.t
            return
        residual, jacobian = _still(state.mean, state.quaternion)
        self.judge(state, Observation(state.t, residual, jacobian, _STILL_NOISE, in_body=True))

    def _quiet(self, state: State) -> bool:
        """Whether the IMU has been steady, and nothing else speaks of motion."""
        memory, seen = state.memory, state.memory['activity']
        quiet = memory.get('quiet')
        stirred = memory['quiet_since'] == math.inf or state.t - state.samples[0, 0] < WINDOW_S
        if quiet is not None and not stirred:
            # Against the level at the start, so that a gentle take-off is not followed.
            stirred = _departs(seen, quiet.level, self.motion.quiet_sway)
        if memory.get('at_rest') and state.t - memory.get('strained_t', -math.inf) < 0.5:
            memory['rest_doubted_t'] = state.t
            self.motion.shake(state, 3 * _SLOWEST_M_S)
        if (
            stirred
            or state.t - memory.get('rolled_t', -math.inf) < 0.5
            or state.t - memory.get('rest_doubted_t', -math.inf) < _DOUBT_S
        ):
            memory.pop('quiet', None)
            return False
        sd_m = state.level_sd(0)
        if quiet is None or sd_m < 0.5 * quiet.position_sd_m:
            memory['quiet'] = _Quiet(state.t, seen[MEAN], state.mean[POSITION], sd_m)
        return True

    def _stands(self, state: State, speed_m_s: float, top_m_s: float) -> bool:
        memory, quiet = state.memory, state.memory['quiet']
        if state.t - memory.get('wheel', (-math.inf,))[0] < 0.5:
            return speed_m_s < 0.5 + 4 * float(np.linalg.norm(state.sd('velocity')))
        if _surprise(state.mean, state.covariance) > 12:
            return False
        aided = any(key.startswith('standing/') for key in memory)
        if not aided and state.t - quiet.t > 1:  # started by hand; no sensor tells of the motion
            return bool(np.abs(quiet.level[3:]).max() < _LARGEST_BIAS_RAD_S)
        bound_m_s = math.hypot(*state.mean[3:5]) + 2 * state.level_sd(3)
        if bound_m_s < max(_SLOWEST_M_S, 0.3 * top_m_s):
            return True
        moved_m = math.dist(state.mean[:2], quiet.position_m[:2])
        return moved_m + state.level_sd(0) < _SLOWEST_DRIFT_M_S * (state.t - quiet.t)

    def patience(self, state: State, standing: Standing) -> float:
        return 0.5

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        if state.t - state.memory.get('wheel', (-math.inf,))[0] < 0.5:
            self.motion.shake(state, 2 * float(np.linalg.norm(seen.residual)))
            return True
        state.memory.update(at_rest=False, rest_doubted_t=state.t)
        return False


@kernel
def _departs(seen: Array, level: Array, quiet_sway: Array) -> bool:
    excess = 0.0
    for i in range(6):
        excess = max(excess, abs(seen[NEWEST, i] - level[i]) - 2 * quiet_sway[i])
    return excess > 0.0


@kernel
def _surprise(mean: Array, covariance: Array) -> float:
    """The velocity's square over its variance, were the body at rest."""
    total = 0.0
    for i in range(3, 6):
        total += mean[i] ** 2 / (max(covariance[i, i], 0.0) + (2 * _STILL_SD_M_S) ** 2)
    return total


@kernel
def _still(mean: Array, quaternion: Array) -> tuple[Array, Array]:
    """Residual and Jacobian of zero velocity: in body axes, where a wrong heading cannot matter."""
    to_map, residual, jacobian = rows_from_quat(quaternion), np.zeros(3), np.zeros((3, len(mean)))
    for i in range(3):
        axis = to_map[0][i], to_map[1][i], to_map[2][i]
        by_attitude = cross(axis, triple(mean, 3))
        for j in range(3):
            residual[i] -= axis[j] * mean[3 + j]
            jacobian[i, 3 + j], jacobian[i, 6 + j] = axis[j], by_attitude[j]
    return residual, jacobian


class ZeroTurnAid(Aid):
    """At rest the gyros read their bias and the Earth's turn. The gate keeps a steady turn on the
    spot from passing for a bias, once the bias is known."""

    name = 'zero_turn'
    may_not_apply = True
    motion: Inertial

    def applies(self) -> bool:
        return self.motion.table == 'imu' and self.settings.use.rest

    def fuse(self, state: State, samples: Sequence[None]) -> None:
        due = state.t - standing_of(state, self.name).last_t > WINDOW_S - 0.05
        if not (state.memory.get('at_rest') and due):
            return
        seen = state.memory['activity']
        to_sensor = (matrix_from_quat(state.quaternion) @ self.motion.rotation_base_imu).T
        jacobian = np.zeros((3, len(state.mean)))
        jacobian[:, state.blocks['gyro_bias']] = np.eye(3)
        jacobian[:, ATTITUDE] = to_sensor @ skew(state.earth[RATE])
        residual = seen[MEAN, 3:] - state.value('gyro_bias') - to_sensor @ state.earth[RATE]
        variance = seen[SWAY, 3:] ** 2 / 4 + self.motion.errors.gyro_noise**2 / WINDOW_S
        self.judge(state, Observation(state.t, residual, jacobian, np.diag(variance), in_body=True))
