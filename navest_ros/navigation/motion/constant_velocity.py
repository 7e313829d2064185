"""Constant velocity as a motion model, for a body with no IMU and no odometry."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import quat_between
from navest_ros.inertial.strapdown import TRACK_SIZE
from navest_ros.navigation.motion.base import Motion, Point, carry_to_point
from navest_ros.navigation.state import ATTITUDE, POSITION, VELOCITY, State

_START_SPEED_SD_M_S = 30.0
# Root power density of the white acceleration [m/s^1.5]: where it starts, and its bounds.
_AGILITY, _AGILITY_BOUNDS = 1.0, (0.003, 20.0)
_CLIMB_SHARE = {'generic': 0.5, 'car': 0.1, 'planar': 0.0}
_YAW_WALK_RAD = 0.5  # per root second


class ConstantVelocity(Motion):
    """The acceleration noise is learnt, so it covers a receiver on a roof and one in a car."""

    name = 'constant_velocity'
    table = None
    has_attitude = False

    def _add_states(self, state: State) -> None:
        state.quaternion = quat_between(np.array([0.0, 0.0, 1.0]), state.rotation_enu_map()[2])
        climb = _CLIMB_SHARE[self.settings.platform]
        state.add('velocity', np.zeros(3), _START_SPEED_SD_M_S * np.array([1.0, 1.0, climb]))
        state.add('attitude', np.zeros(3), 0.0)
        state.memory.update(agility=_AGILITY, pull=np.zeros(3))

    def predict(self, state: State, t: float, first: int) -> None:
        dt, up = t - state.t, state.rotation_enu_map()[2]
        transition, noise, mean = state.drift(dt)
        transition[POSITION, VELOCITY] = dt * np.eye(3)
        mean[POSITION] += dt * mean[VELOCITY]
        upright = np.outer(up, up)
        power = np.eye(3) - (1 - _CLIMB_SHARE[self.settings.platform] ** 2) * upright
        spread = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        noise[:6, :6] = np.kron(spread, state.memory['agility'] ** 2 * power)
        if state.has_heading:
            noise[ATTITUDE, ATTITUDE] = min(_YAW_WALK_RAD**2 * dt, 1.0) * upright
            state.has_heading = state.yaw_sd() < 1.0
        state.transit(transition, noise, mean, t=t)

    def track(
        self, mean: Array, quaternion: Array, earth: Array, samples: Array, first: int
    ) -> Array:
        row = np.zeros((1, TRACK_SIZE))
        row[0, :6], row[0, 6:10] = mean[:6], quaternion
        return row

    def point(self, state: State, t: float, lever_m: Array) -> Point:
        row = self.track(state.mean, state.quaternion, state.earth, state.samples, 0)[0]
        row[POSITION] -= (state.t - t) * row[VELOCITY]
        position, velocity, rotation, jacobian = carry_to_point(
            row, np.zeros(3), state.t - t, lever_m, np.zeros((3, len(state.mean)))
        )
        return Point(position, velocity, np.zeros(3), rotation, np.zeros(3), jacobian)

    def moving(self, state: State) -> bool:
        return False

    def shake(self, state: State, speed_m_s: float) -> None:
        super().shake(state, speed_m_s)
        state.memory['agility'] = max(state.memory['agility'], _AGILITY)

    def learn(self, state: State, correction: Array, explained: Array) -> None:
        """Velocity corrections that keep their direction ask for more noise; ones that
        alternate, for less. A large one raises it at once, so that a manoeuvre is not lost."""
        if not self.settings.learn_noise:
            return
        pull = correction[3:5] / np.sqrt(explained[3:5].clip(min=0.0) + 1e-30)
        persistence = float(np.clip(pull @ state.memory['pull'][:2] / 2, -2.0, 4.0))
        surprise = min(float(pull @ pull) / 2, 10.0) - 1.0
        agility = state.memory['agility'] * math.exp(0.05 * persistence + 0.03 * surprise)
        state.memory.update(agility=float(np.clip(agility, *_AGILITY_BOUNDS)), pull=pull)
