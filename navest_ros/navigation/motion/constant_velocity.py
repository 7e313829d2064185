"""Constant velocity as a motion model, for a body with no IMU and no odometry."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import plumb
from navest_ros.geometry.rotations import quat_between
from navest_ros.geometry.tuples import quad, triple
from navest_ros.inertial.strapdown import TRACK_SIZE
from navest_ros.jit import kernel
from navest_ros.navigation.motion.agility import Agility
from navest_ros.navigation.motion.base import Motion, Point, carry_to_point
from navest_ros.navigation.state import ATTITUDE, VELOCITY, State

_START_SPEED_SD_M_S = 30.0
_AGILITY = 1.0  # until learnt
_CLIMB_SHARE = {'generic': 0.5, 'car': 0.2, 'planar': 0.0}
_YAW_WALK_RAD = 0.5  # per root second


class ConstantVelocity(Motion):
    """The acceleration noise is learnt, so it covers a receiver on a roof and one in a car."""

    name = 'constant_velocity'
    table = None
    has_attitude = False
    longest_gap_s = 86_400.0

    def _add_states(self, state: State) -> None:
        state.quaternion = quat_between(np.array([0.0, 0.0, 1.0]), state.rotation_enu_map()[2])
        climb = _CLIMB_SHARE[self.settings.platform]
        state.add('velocity', np.zeros(3), _START_SPEED_SD_M_S * np.array([1.0, 1.0, climb]))
        state.add('attitude', np.zeros(3), 0.0)
        state.vectors = state.vectors[:0]  # its track does not turn with its heading
        state.memory['agility'] = Agility(_AGILITY, state.t), Agility(climb * _AGILITY, state.t)

    def predict(self, state: State, t: float, first: int) -> None:
        dt = t - state.t
        transition, noise, mean = state.drift(dt)
        (flat, climb), share = state.memory['agility'], _CLIMB_SHARE[self.settings.platform]
        speed_m_s = math.hypot(*mean[VELOCITY].tolist())
        powers = flat.power(speed_m_s), climb.power(share * speed_m_s) if share else 0.0
        _coast(transition, noise, mean, state.earth, dt, *powers)
        if state.has_heading:
            up = state.rotation_enu_map()[2]
            noise[ATTITUDE, ATTITUDE] = min(_YAW_WALK_RAD**2 * dt, 1.0) * np.outer(up, up)
            state.has_heading = state.yaw_sd() < 1.0
        state.transit(transition, noise, mean, t=t)

    def track(
        self, mean: Array, quaternion: Array, earth: Array, samples: Array, first: int
    ) -> Array:
        row = np.zeros((1, TRACK_SIZE))
        row[0, :6], row[0, 6:10] = mean[:6], quaternion
        return row

    def point(self, state: State, t: float, lever_m: Array) -> Point:
        return Point(*_point(state.mean, state.quaternion, float(state.t - t), lever_m))

    def moving(self, state: State) -> bool:
        return False

    def shake(self, state: State, speed_m_s: float) -> None:
        super().shake(state, speed_m_s)
        self._rouse(state)

    def refused(self, state: State) -> None:
        self._rouse(state)

    def _rouse(self, state: State) -> None:
        if self.settings.learn_noise:
            state.memory['agility'] = [
                part.roused(state.t, 4.0) for part in state.memory['agility']
            ]

    def learn(self, state: State, correction: Array, explained: Array) -> None:
        if not self.settings.learn_noise:
            return
        x, y, z, vx, vy, vz = _in_sigmas(correction, explained, state.mean, state.covariance)
        flat, climb = state.memory['agility']
        if explained.item(3) > 0 or explained.item(4) > 0:
            flat = flat.after(state.t, 2, complex(x, y), complex(vx, vy))
        if explained.item(5) > 0:
            climb = climb.after(state.t, 1, z, vz)
        if climb.mood < min(flat.mood, 1.0):  # whatever travels meets slopes
            climb = Agility(climb.level, climb.t, min(flat.mood, 1.0), climb.pull)
        state.memory['agility'] = flat, climb


@kernel
def _point(
    mean: Array, quaternion: Array, back_s: float, lever_m: Array
) -> tuple[Array, Array, Array, Array, Array, Array]:
    row, still = np.zeros(TRACK_SIZE), np.zeros(3)
    for i in range(3):
        row[i], row[3 + i] = mean[i] - back_s * mean[3 + i], mean[3 + i]
    row[6], row[7], row[8], row[9] = quad(quaternion, 0)
    position_m, velocity_m_s, rotation, jacobian = carry_to_point(
        row, still, back_s, lever_m, np.zeros((3, len(mean)))
    )
    return position_m, velocity_m_s, still, rotation, np.zeros(3), jacobian


@kernel
def _in_sigmas(
    correction: Array, explained: Array, mean: Array, covariance: Array
) -> tuple[float, ...]:
    """The correction of the velocity, and then the velocity."""
    sigmas = np.empty(6)
    for k in range(3, 6):
        sigmas[k - 3] = correction[k] / math.sqrt(max(explained[k], 1e-30))
        sigmas[k] = mean[k] / (math.sqrt(max(covariance[k, k], 0.0)) + 1e-9)
    return triple(sigmas, 0) + triple(sigmas, 3)


@kernel
def _coast(
    transition: Array, noise: Array, mean: Array, earth: Array, dt: float, flat: float, climb: float
) -> None:
    """Write the motion into the first three. `flat` and `climb` are the acceleration's powers."""
    up = plumb(earth, mean[0], mean[1], mean[2])[0]
    for i in range(3):
        transition[i, 3 + i] = dt
        mean[i] += dt * mean[3 + i]
        for j in range(3):
            power = (flat if i == j else 0.0) + (climb - flat) * (up[i] * up[j])
            noise[i, j], noise[3 + i, 3 + j] = power * dt**3 / 3, power * dt
            noise[i, 3 + j] = noise[3 + i, j] = power * dt**2 / 2
