"""What the aids that speak in a wheeled vehicle's axes share. `mounting` finds those axes."""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.tuples import Triple, cross, skew_rows, triple
from navest_ros.jit import kernel
from navest_ros.navigation.aids.base import Aid, is_placed
from navest_ros.navigation.gate import Observation, Standing
from navest_ros.navigation.motion.base import has_left, turn_sd
from navest_ros.navigation.state import State

_MOUNTING_SHOWS_M_S, _AXLE_SHOWS_RAD_S, _GIVE_SHOWS_M2_S3 = 0.1, 0.03, 1.0


class Axle(NamedTuple):
    """The motion of the point that does not slip, in vehicle axes."""

    velocity_m_s: Triple
    jacobian: Array  # 3 x n
    speed_variance: float
    acceleration_m_s2: Triple
    turn_rad_s: Triple


class AxleAid(Aid):
    def axle(self, state: State, t: float) -> Axle:
        memory = state.memory
        point = self.motion.point(state, t, state.value('axle'))
        # A slower turn is mostly the gyros' error, which the axle must not explain.
        turning = math.hypot(*point.turn_rad_s.tolist()) > _AXLE_SHOWS_RAD_S + turn_sd(state)
        *motion, axle_shows = _in_vehicle_axes(
            *point[1:], memory['mounting'], state.mean, state.covariance,
            state.blocks['vehicle_angles'].start, 'wheel' in memory, turning,
        )  # fmt: skip
        axle = Axle._make(motion)
        # Angles are learnt from the first metre: a coarse mounting cannot wait for a good heading.
        speed_m_s = abs(axle.velocity_m_s[0])
        if speed_m_s > _MOUNTING_SHOWS_M_S and (
            speed_m_s > 3 * state.level_sd(3) or has_left(state)
        ):
            state.excite('vehicle_angles')
        if memory.get('settled'):
            if any(axle_shows):
                state.excite('axle', axle_shows)
                if 'lever_arm' in state.blocks:  # the fixes see their difference
                    state.excite('lever_arm')
            along, across, _ = axle.acceleration_m_s2
            least = _GIVE_SHOWS_M2_S3 / max(speed_m_s, 1e-9)
            state.excite('vehicle_give', (abs(across) > least, abs(along) > least))
        return axle

    def patience(self, state: State, standing: Standing) -> float:
        return 5.0  # longer than wheels spin or skid

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        """With fixes to vouch for the velocity, the mounting is wrong; without, the velocity."""
        if is_placed(state):
            del state.memory['mounting'], state.memory['assumption']
            state.memory['mounting_dropped'] = True
            return False
        self.motion.shake(state, 2 * float(np.linalg.norm(seen.residual)))
        return True


@kernel
def refined(coarse: Array, pitch_rad: float, yaw_rad: float) -> Array:
    """The coarse rotation from vehicle axes to base_link's, then a yaw and a pitch."""
    sin_p, cos_p = math.sin(pitch_rad), math.cos(pitch_rad)
    sin_y, cos_y = math.sin(yaw_rad), math.cos(yaw_rad)
    rotation = np.empty((3, 3))
    for i in range(3):
        level = coarse[i, 0] * cos_y + coarse[i, 1] * sin_y
        rotation[i, 0] = level * cos_p - coarse[i, 2] * sin_p
        rotation[i, 1] = coarse[i, 1] * cos_y - coarse[i, 0] * sin_y
        rotation[i, 2] = level * sin_p + coarse[i, 2] * cos_p
    return rotation


@kernel
def _onto(vector: Array, axes: Array) -> Triple:
    """The vector's parts along the columns of `axes`."""
    return (
        vector[0] * axes[0, 0] + vector[1] * axes[1, 0] + vector[2] * axes[2, 0],
        vector[0] * axes[0, 1] + vector[1] * axes[1, 1] + vector[2] * axes[2, 1],
        vector[0] * axes[0, 2] + vector[1] * axes[1, 2] + vector[2] * axes[2, 2],
    )


@kernel
def _in_vehicle_axes(
    velocity_m_s: Array, acceleration_m_s2: Array, rotation_map_base: Array, turn_rad_s: Array,
    by_state: Array, coarse: Array, mean: Array, covariance: Array, first: int, wheels: bool,
    turning: bool,
) -> tuple[Triple, Array, float, Triple, Triple, tuple[bool, bool, bool]]:  # fmt: skip
    """The fields of `Axle`, and which of the axle's coordinates show. The states of angles, axle
    and give begin at `first`."""
    to_base = refined(coarse, mean[first], mean[first + 1])
    to_map = rotation_map_base @ to_base
    velocity, acceleration = _onto(velocity_m_s, to_map), _onto(acceleration_m_s2, to_map)
    jacobian, by_angle, shows = np.zeros((3, len(mean))), skew_rows(velocity), np.zeros(3)
    sin_p, cos_p = math.sin(mean[first]), math.cos(mean[first])
    for i in range(3):
        by_attitude = cross((to_map[0, i], to_map[1, i], to_map[2, i]), triple(velocity_m_s, 0))
        by_axle = cross((to_base[0, i], to_base[1, i], to_base[2, i]), triple(turn_rad_s, 0))
        for j in range(3):
            for k in range(len(mean)):
                jacobian[i, k] += to_map[j, i] * by_state[3 + j, k]
                jacobian[i, k] += by_attitude[j] * by_state[6 + j, k]
        jacobian[i, first] = by_angle[i][1]
        jacobian[i, first + 1] = cos_p * by_angle[i][2] - sin_p * by_angle[i][0]
        for j in range(3 if turning else 0):
            jacobian[i, first + 2 + j] = by_axle[j]
            if i > 0 or wheels:
                shows[j] = max(shows[j], abs(by_axle[j]) - _AXLE_SHOWS_RAD_S)
    slip, dive = velocity[0] * acceleration[1], velocity[0] * acceleration[0]
    jacobian[1, first + 5], jacobian[2, first + 6] = slip, dive
    given = velocity[0], velocity[1] + mean[first + 5] * slip, velocity[2] + mean[first + 6] * dive
    variance, turn = jacobian[0] @ (covariance @ jacobian[0]), _onto(turn_rad_s, to_base)
    return given, jacobian, variance, acceleration, turn, (shows[0] > 0, shows[1] > 0, shows[2] > 0)
