"""Strapdown inertial navigation as a motion model."""

import math
from typing import Any

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import RATE
from navest_ros.geometry.rotations import (
    matrix_from_quat,
    matrix_from_rpy,
    quat_between,
    quat_from_matrix,
    quat_from_rotvec,
    quat_inverse,
    quat_multiply,
    rotate,
    rotvec_from_quat,
    skew,
)
from navest_ros.geometry.wgs84 import EARTH_RATE_RAD_S, STANDARD_GRAVITY_M_S2
from navest_ros.inertial import strapdown
from navest_ros.inertial.activity import MEAN, SWAY, VIBRATION, activity
from navest_ros.inertial.grades import imu_errors
from navest_ros.inertial.strapdown import GYRO_BIAS, SIZE
from navest_ros.navigation.invariance import follow_standstill, is_levelling
from navest_ros.navigation.motion import imu_kernels, imu_noise
from navest_ros.navigation.motion.base import (
    Motion,
    Point,
    has_left,
    learnt_block,
    turn_sd,
)
from navest_ros.navigation.motion.imu_health import imu_findings
from navest_ros.navigation.motion.noise_matching import Factors
from navest_ros.navigation.motion.steadiness import NOTHING_KEPT, follow_steady
from navest_ros.navigation.results import Finding, Learnt
from navest_ros.navigation.state import ATTITUDE, POSITION, VELOCITY, State, plus
from navest_ros.settings import Settings

_LEVELLING_S = 0.25
_START_SPEED_SD_M_S = 30.0
_QUIET_SWAY = np.array([0.05] * 3 + [0.008] * 3)  # m/s², rad/s
_STILL_RAD_S = 0.002
_LATELY_S = 20.0
_PUSH_RAD = 0.35  # by which a steady acceleration may turn the specific force
_CLEAR_COURSE_M_S = 2.0  # above this, wheels show the heading far better than noise can
_TURNING_RAD_S = 0.1  # more than a bias
_TIMED_S = 0.015
_SCALE_SHOWS_M_S2, _SCALE_SHOWS_RAD_S = 0.5, 0.1
# Past this attitude error the linear model of an uncorrected INS no longer holds.
_OPEN_LOOP_LIMIT_RAD = 0.005


class Inertial(Motion):
    """Position is the IMU's, attitude is base_link's, and sensor errors are by sensor axis."""

    name = 'inertial'
    table = 'imu'
    columns = ('t', 'ax', 'ay', 'az', 'gx', 'gy', 'gz')
    longest_gap_s = 5.0

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.errors = imu_errors(settings.imu)
        self.centre_m = np.array(settings.imu.position or (0.0, 0.0, 0.0))
        self.rotation_base_imu = matrix_from_rpy(np.radians(settings.imu.rotation_deg or (0, 0, 0)))
        self.mounting = quat_from_matrix(self.rotation_base_imu)
        # The most that the axes of a quiet IMU sway: white noise alone gives 2.2 times its density.
        noise = np.repeat([self.errors.accel_noise, self.errors.gyro_noise], 3)
        self._floor = noise**2
        self.quiet_sway = np.maximum(_QUIET_SWAY, 6 * noise)

    def usable(self, samples: Array) -> Array:
        return imu_kernels.sane_rows(samples)

    def ready(self, samples: Array) -> bool:
        if samples[-1, 0] - samples[0, 0] < _LEVELLING_S:
            return False
        return 0.5 < np.linalg.norm(activity(samples)[MEAN, :3]) / STANDARD_GRAVITY_M_S2 < 2

    def _add_states(self, state: State) -> None:
        errors, imu = self.errors, self.settings.imu
        seen = activity(state.samples)
        force = rotate(self.mounting, seen[MEAN, :3].copy())
        up = state.rotation_enu_map()[2]
        state.quaternion = quat_between(force, up)
        state.add('velocity', np.zeros(3), _START_SPEED_SD_M_S)
        state.add('attitude', np.zeros(3), _levelling_sd(seen))
        walk = math.sqrt(2 / errors.correlation_time)
        state.add(
            'accel_bias', np.zeros(3), errors.accel_bias_sd, walk=walk * errors.accel_instability
        )
        # Until there is a heading, the Earth's turn hides in the gyro bias.
        gyro_bias_sd = math.hypot(errors.gyro_bias_sd, EARTH_RATE_RAD_S)
        state.add('gyro_bias', np.zeros(3), gyro_bias_sd, walk=walk * errors.gyro_instability)
        state.add('accel_scale', imu.accel_scale, errors.scale_sd, held=True)
        state.add('gyro_scale', imu.gyro_scale, errors.scale_sd, held=True)
        self._level_by_bias(state, up)
        state.memory.update(
            activity=seen,
            usual=seen,
            quiet_since=state.t,
        )
        state.tuned('noise', Factors(np.array(imu.noise_factors), state.t))

    def _level_by_bias(self, state: State, up: Array) -> None:
        """The first tilt is that of the force, so it has the accelerometers' bias in it."""
        size = len(state.mean)
        to_map = matrix_from_quat(state.quaternion) @ self.rotation_base_imu
        transition = np.eye(size)
        transition[ATTITUDE, state.blocks['accel_bias']] = skew(up) @ to_map / STANDARD_GRAVITY_M_S2
        state.transit(transition, np.zeros((size, size)), state.mean)

    def predict(self, state: State, t: float, first: int) -> None:
        density, change = self._watch(state, t, first)
        transition, noise, mean = state.drift(t - state.t)

        open_loop = self.settings.correction == 'open_loop'
        start, quaternion = (
            self._uncorrected(state) if open_loop else (state.mean, state.quaternion)
        )
        ahead = imu_kernels.propagate(
            start, quaternion, self.mounting, state.earth, state.samples, first, density,
            transition, noise, mean,
        )  # fmt: skip
        if open_loop:
            free = np.concatenate([mean[:6], start[6:SIZE]])
            state.memory['uncorrected'] = free, ahead
            error = transition[:SIZE, :SIZE] @ _minus(state, start, quaternion)
            mean[:SIZE], ahead = plus(free, ahead, error)
        self._glide(state, transition, noise, mean, ahead, change, t)
        self._stand(state, transition, ahead, t)
        state.transit(transition, noise, mean, ahead, t=t)

    def _glide(
        self, state: State, transition: Array, noise: Array, mean: Array, ahead: Array,
        change: Array, t: float,
    ) -> None:  # fmt: skip
        memory, on_wheels = state.memory, -1
        before, memory['steady'] = memory.pop('glided', NOTHING_KEPT), False
        if 'mounting' in memory:
            if math.hypot(mean.item(3), mean.item(4)) > _CLEAR_COURSE_M_S:
                return
            on_wheels = state.blocks['vehicle_angles'].start + 1
        if not memory.get('at_rest') and t - memory.get('placed_t', -math.inf) < 2 and t > state.t:
            memory['glided'], memory['steady'] = follow_steady(
                transition, noise, state.covariance, state.earth, state.mean, state.quaternion,
                mean, ahead, t - state.t, change, before, state.vectors, on_wheels,
            )  # fmt: skip

    def _stand(self, state: State, transition: Array, ahead: Array, t: float) -> None:
        memory = state.memory
        before = memory.pop('stood_as', state.quaternion)
        unmoved = memory['steady'] or memory.get('at_rest') or 'forked' not in memory
        if unmoved and memory['quiet_since'] < math.inf:
            memory['stood_as'] = ahead
            follow_standstill(
                transition, state.earth, state.mean, self.mounting, before, state.quaternion, ahead,
                (_STILL_RAD_S + 1.5 * turn_sd(state)) * (t - state.t),
            )  # fmt: skip

    def _uncorrected(self, state: State) -> tuple[Array, Array]:
        """The free-running INS of open-loop correction, set to the estimate when too far off."""
        if 'uncorrected' in state.memory:
            free, quaternion = state.memory['uncorrected']
            error = _minus(state, free, quaternion)
            if np.linalg.norm(error[ATTITUDE]) < _OPEN_LOOP_LIMIT_RAD and (
                np.linalg.norm(error[POSITION]) < 1000
            ):
                return free, quaternion
            state.memory['open_loop_resets'] = state.memory.get('open_loop_resets', 0) + 1
        return state.mean[:SIZE], state.quaternion

    def _watch(self, state: State, t: float, first: int) -> tuple[Array, Array]:
        """Note what the samples say of rest and of which scale errors show. Returns their noise,
        and how far they are from their usual level."""
        memory = state.memory
        memory['activity'], memory['usual'], density, stirred, change = imu_kernels.survey(
            state.samples, first, t - state.t, memory['usual'], self.quiet_sway, self._floor,
            memory['noise'].values, self.errors.scale_sd,
        )  # fmt: skip
        if stirred:
            memory['quiet_since'] = math.inf
        elif memory['quiet_since'] == math.inf:
            memory['quiet_since'] = t
        if memory.get('settled'):
            sizes, clock = change.tolist(), state.blocks.get('time_offset')
            # While speeding up, a time offset looks like a scale error.
            if clock is None or state.variance(clock.start) < _TIMED_S**2:
                state.excite('accel_scale', [size > _SCALE_SHOWS_M_S2 for size in sizes[:3]])
            state.excite('gyro_scale', [size > _SCALE_SHOWS_RAD_S for size in sizes[3:]])
        return density, change

    def track(
        self, mean: Array, quaternion: Array, earth: Array, samples: Array, first: int
    ) -> Array:
        return strapdown.integrate(mean, quaternion, self.mounting, earth, samples, first)

    def point(self, state: State, t: float, lever_m: Array) -> Point:
        return Point._make(
            imu_kernels.point_at(
                state.mean, state.quaternion, self.mounting, state.earth, state.samples, t,
                max(state.t - t, 0.0), lever_m, self.centre_m,
            )
        )  # fmt: skip

    def moving(self, state: State) -> bool:
        left = has_left(state) and 'stood' in state.memory
        if state.memory.get('at_rest'):
            return False
        # Without delay: a gentle start may be the only acceleration that a slow robot offers.
        if state.memory['quiet_since'] == math.inf or state.memory.get('rest_ended_t') == state.t:
            return True
        # Started in a turn, a single filter would tilt until any heading fitted.
        turning = math.hypot(*state.memory['activity'][MEAN, 3:].tolist()) > _TURNING_RAD_S
        if turning and is_levelling(state.covariance):
            return True
        # Without wheels, all headings fit a steady motion: their rivals would only drift apart.
        wheeled = self.settings.platform == 'car' or 'wheel' in state.memory
        if state.memory.get('steady') and not wheeled:
            return False
        return left or math.hypot(*state.mean[3:5]) > 0.1 + 3 * state.level_sd(3)

    def turn_variance(self, state: State) -> float:
        period_s = (state.t - state.samples.item(0, 0)) / max(len(state.samples) - 1, 1)
        power = max(*state.memory['activity'][VIBRATION, 3:].tolist(), self.errors.gyro_noise**2)
        bias = max(map(state.variance, range(GYRO_BIAS, GYRO_BIAS + 3)))
        return power / max(period_s, 1e-4) + bias

    def turned(self, state: State, before: Array, sd_rad: float) -> None:
        # The gyros read the same; only the share of the Earth's turn in that has changed.
        change = matrix_from_quat(before) - matrix_from_quat(state.quaternion)
        state.mean[GYRO_BIAS : GYRO_BIAS + 3] += state.earth[RATE] @ change @ self.rotation_base_imu
        if self.errors.gyro_bias_sd < EARTH_RATE_RAD_S * sd_rad and state.frame is not None:
            state.reset('gyro_bias', 0.0, self.errors.gyro_bias_sd)  # so that the turn refines yaw
        else:
            state.widen('gyro_bias', EARTH_RATE_RAD_S * sd_rad)
        for key in ('uncorrected', 'stood_as', 'glided'):
            state.memory.pop(key, None)

    def shake(self, state: State, speed_m_s: float) -> None:
        state.memory.pop('top_speed', None)  # or mending the speed would pass for braking to rest
        state.widen('velocity', speed_m_s)
        state.widen('attitude', min(0.02 * speed_m_s, 0.2))
        state.widen('accel_bias', 0.3 * self.errors.accel_bias_sd)
        state.widen('gyro_bias', 0.1 * self.errors.gyro_bias_sd)

    def start_over(self, state: State, lost: bool = False) -> None:
        state.memory.pop('top_speed', None)
        state.widen('velocity', 2.0 + np.linalg.norm(state.mean[VELOCITY]))
        state.reset('accel_bias', 0.0, self.errors.accel_bias_sd)
        if np.abs(state.value('gyro_bias')).max() > 4 * self.errors.gyro_bias_sd:
            state.reset('gyro_bias', 0.0, self.errors.gyro_bias_sd)
        else:
            state.widen('gyro_bias', 0.3 * self.errors.gyro_bias_sd)
        # To follow the fixes with a wrong heading, the filter has tilted.
        up, tilt_rad = state.rotation_enu_map()[2], _corrected_lately(state)
        tilt_rad -= up * (up @ tilt_rad)
        state.quaternion = quat_multiply(quat_from_rotvec(-tilt_rad), state.quaternion)
        state.memory.pop('lately', None)
        seen, sd_rad = state.memory['activity'], max(0.06, 0.5 * float(np.linalg.norm(tilt_rad)))
        force = rotate(quat_multiply(state.quaternion, self.mounting), seen[MEAN, :3].copy())
        to_level = quat_between(force, state.rotation_enu_map()[2])
        # Until an outage has spoilt it, the gyros' tilt is better than that of the force.
        push_rad = 0.0 if lost else _PUSH_RAD
        if np.linalg.norm(rotvec_from_quat(to_level)) > 2 * _levelling_sd(seen) + push_rad:
            state.quaternion, sd_rad = (
                quat_multiply(to_level, state.quaternion),
                _levelling_sd(seen),
            )
            state.reset('attitude', 0.0, 0.0)
        state.widen('attitude', sd_rad)

    def learn(self, state: State, correction: Array, explained: Array) -> None:
        memory = state.memory
        if not state.has_heading or memory.get('at_rest'):
            return
        memory['lately'] = state.t, _corrected_lately(state) + correction[ATTITUDE]
        if self.settings.learn_noise:
            memory['noise'] = memory['noise'].after(
                state.t, correction, explained, imu_noise.LEARNING
            )

    def learnt(self, state: State) -> dict[str, Learnt]:
        return {
            **learnt_block(state, 'gyro_bias', 'rad/s'),
            **learnt_block(state, 'accel_bias', 'm/s²'),
            **learnt_block(state, 'gyro_scale', ''),
            **learnt_block(state, 'accel_scale', ''),
        }

    def learnt_settings(self, state: State) -> dict[str, Any]:
        return {
            'imu.gyro_scale': tuple(state.value('gyro_scale').clip(-0.5, 0.5).tolist()),
            'imu.accel_scale': tuple(state.value('accel_scale').clip(-0.5, 0.5).tolist()),
            'imu.noise_factors': tuple(state.memory['noise'].values.tolist()),
        }

    def findings(self, state: State | None, samples: Array) -> list[Finding]:
        return imu_findings(self.settings, self.errors, self.rotation_base_imu, state, samples)


def _corrected_lately(state: State) -> Array:
    """The fading sum of the attitude's corrections by outside sensors."""
    then_t, turn_rad = state.memory.get('lately') or (state.t, np.zeros(3))
    return math.exp((then_t - state.t) / _LATELY_S) * turn_rad


def _levelling_sd(seen: Array) -> float:
    """Of a tilt taken from the mean specific force, which holds any steady acceleration too."""
    return min(
        float(0.05 + 0.1 * np.linalg.norm(seen[SWAY, :3]) + np.linalg.norm(seen[MEAN, 3:])), 0.5
    )


def _minus(state: State, mean: Array, quaternion: Array) -> Array:
    error = state.mean[:SIZE] - mean
    error[ATTITUDE] = rotvec_from_quat(quat_multiply(state.quaternion, quat_inverse(quaternion)))
    return error
