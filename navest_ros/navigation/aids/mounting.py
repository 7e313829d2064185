"""How base_link sits on a wheeled vehicle: found coarsely, then learnt in the filter.

Vehicle axes are forward along the wheels, left and up. The aids that speak in them are held back
until `memory['mounting']`, the coarse rotation from those axes to base_link's, is there.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import (
    cross,
    matrix_from_quat,
    matrix_from_rpy,
    rpy_from_matrix,
)
from navest_ros.geometry.tuples import rows_from_quat
from navest_ros.jit import kernel
from navest_ros.navigation.aids.axle import refined
from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.motion.base import has_left, learnt_block
from navest_ros.navigation.results import Finding, Learnt
from navest_ros.navigation.state import State

_COARSE_SD_RAD = math.radians(8)
_UPRIGHT_RAD = math.radians(25)
# The odds against a base_link that is upright and yet does not point along the vehicle. They
# decide only while the motion cannot, as at a steady speed on a straight road.
_ASKEW_LOG_WEIGHT = -6.0
# Against backing, in log odds: for each epoch at 1 m/s, and in all.
_REVERSING_COST, _MOST_REVERSING_COST = 0.2, 16.0
# For each epoch in which it stakes nothing: a little more than chance costs a right mounting.
_UNTESTED_LOG_WEIGHT = -0.06
_AXLE_SD_M, _GIVEN_AXLE_SD_M = 1.0, 0.05
_AXLE_WALK_M = 0.01  # per root second: load and grip move the point that does not slip
# Slip angle and dive for each m/s² of acceleration: tyres and springs give.
_GIVE_SD_RAD = 0.005


class _Search(NamedTuple):
    """Sums over the motion so far, in base_link."""

    t: float
    up: Array
    travel: Array  # of the velocity's direction
    spread: Array  # of that direction times itself
    felt: Array  # smoothed acceleration by the IMU
    rolled: Array  # and by the wheels: forward, left
    speed_m_s: float
    agreement: Array  # of felt times rolled
    energy: float  # of rolled squared


class MountingAid(Aid):
    name = 'mounting'

    def applies(self) -> bool:
        return self.motion.table == 'imu'

    def _needed(self, state: State) -> bool:
        return self.settings.platform == 'car' or 'wheel' in state.memory

    def fork(self, state: State) -> list[State]:
        """Most robots have base_link as REP 103 asks, which gives a heading from the course."""
        if not self._needed(state) or self.settings.vehicle.rotation_deg is not None:
            return [state]
        if _up_in_base(state)[2] < math.cos(_UPRIGHT_RAD):
            return [state]
        as_declared = state.copy()
        self._adopt(as_declared, np.eye(3), _COARSE_SD_RAD)
        as_declared.memory['reversing_left'] = _MOST_REVERSING_COST
        state.log_weight += _ASKEW_LOG_WEIGHT
        return [as_declared, state]

    def fuse(self, state: State, samples: Sequence[None]) -> None:
        vehicle = self.settings.vehicle
        if 'forked' not in state.memory or not self._needed(state):
            return
        if 'mounting' in state.memory:
            self._prefer_forwards(state)
        elif vehicle.rotation_deg is not None and 'mounting_dropped' not in state.memory:
            given = matrix_from_rpy(np.radians(vehicle.rotation_deg))
            self._adopt(state, given, math.radians(vehicle.rotation_sd_deg))
        elif not state.memory.get('at_rest'):
            state.log_weight += _UNTESTED_LOG_WEIGHT * (1 if 'wheel' in state.memory else 0.2)
            self._search(state)

    def _prefer_forwards(self, state: State) -> None:
        """At a steady speed, nothing else tells driving on from backing the opposite way."""
        left = state.memory.get('reversing_left', 0.0)
        if left > 0 and 'wheel' not in state.memory and not state.memory.get('at_rest'):
            speed_m_s = _forward_speed(state.mean, state.quaternion)
            if speed_m_s < -0.05 and has_left(state):  # before that, its sign may be noise
                cost = min(left, _REVERSING_COST * max(-speed_m_s, 0.5))
                state.log_weight -= cost
                state.memory['reversing_left'] = left - cost

    def _adopt(self, state: State, rotation_base_vehicle: Array, sd_rad: float) -> None:
        vehicle = self.settings.vehicle
        if 'vehicle_angles' in state.blocks:
            state.reset('vehicle_angles', 0.0, sd_rad)
        else:
            axle_sd_m = vehicle.axle_sd
            if axle_sd_m is None:
                axle_sd_m = _AXLE_SD_M if vehicle.axle is None else _GIVEN_AXLE_SD_M
            state.add('vehicle_angles', np.zeros(2), sd_rad, held=True)
            walk = min(_AXLE_WALK_M, 0.1 * axle_sd_m)
            state.add('axle', vehicle.axle or np.zeros(3), axle_sd_m, walk=walk, held=True)
            state.add('vehicle_give', np.zeros(2), _GIVE_SD_RAD, held=True)
        state.memory.update(mounting=rotation_base_vehicle, assumption='mounted')
        state.memory.pop('mounting_search', None)

    def _search(self, state: State) -> None:
        """Forward is where the velocity points, once there is a heading; or, with an odometer,
        where the IMU feels what the wheels do, which needs none."""
        point = self.motion.point(state, state.t, self.motion.centre_m)
        rotation, up = point.rotation_map_base, _up_in_base(state)
        wheel_t, speed_m_s = state.memory.get('wheel', (-math.inf, 0.0))
        zeros = np.zeros(3)
        old = state.memory.get('mounting_search') or _Search(
            state.t, up, zeros, np.zeros((3, 3)), zeros, np.zeros(2), speed_m_s, np.zeros((3, 2)), 0
        )
        dt = state.t - old.t
        new = old._replace(t=state.t, up=old.up + dt * up, speed_m_s=speed_m_s)
        velocity = point.velocity_m_s @ rotation
        size_m_s = float(np.linalg.norm(velocity))
        sure = size_m_s > 0.1 + 6 * state.sd('velocity').max()
        # In a tight turn the IMU swings about the axle, and does not move along the vehicle.
        if state.memory.get('settled') and sure and abs(point.turn_rad_s @ up) < 0.25 * size_m_s:
            along = velocity / size_m_s * (-1 if speed_m_s < 0 else 1)
            new = new._replace(
                travel=old.travel + dt * along, spread=old.spread + dt * np.outer(along, along)
            )
        if state.t - wheel_t < 0.5 and 0 < dt < 0.5:
            rolled = np.array([(speed_m_s - old.speed_m_s) / dt, speed_m_s * point.turn_rad_s @ up])
            rolled = old.rolled + dt * (rolled - old.rolled)
            felt = old.felt + dt * (point.acceleration_m_s2 @ rotation - old.felt)
            new = new._replace(
                felt=felt, rolled=rolled, agreement=old.agreement + dt * np.outer(felt, rolled),
                energy=old.energy + dt * float(rolled @ rolled),
            )  # fmt: skip
        state.memory['mounting_search'] = new
        if (forward := _forward(new)) is not None:
            left = cross(new.up, forward)
            left /= np.linalg.norm(left)
            sd_rad = _COARSE_SD_RAD * (1 if new.spread.trace() > 1 else 2)
            self._adopt(state, np.column_stack([forward, left, cross(forward, left)]), sd_rad)

    def learnt(self, state: State) -> dict[str, Learnt]:
        if 'mounting' not in state.memory:
            return {}
        rotation = refined(state.memory['mounting'], *state.value('vehicle_angles').tolist())
        pitch_sd, yaw_sd = state.sd('vehicle_angles').tolist()
        # Roll about the direction of travel has no effect, and is only taken from gravity.
        sd = np.sqrt(rotation**2 @ np.square([math.radians(2), pitch_sd, yaw_sd]))
        angles = Learnt(tuple(rpy_from_matrix(rotation).tolist()), tuple(sd.tolist()), 'rad')
        return {'vehicle_rotation': angles, **learnt_block(state, 'axle', 'm')}

    def learnt_settings(self, state: State) -> dict[str, Any]:
        if not (learnt := self.learnt(state)):
            return {}
        return {
            'vehicle.rotation_deg': tuple(np.degrees(learnt['vehicle_rotation'].value).tolist()),
            'vehicle.rotation_sd_deg': min(3 * math.degrees(state.sd('vehicle_angles').max()), 30),
            'vehicle.axle': learnt['axle'].value,
            'vehicle.axle_sd': max(learnt['axle'].sd),
        }

    def findings(self, state: State) -> list[Finding]:
        if 'mounting_search' not in state.memory:
            return []
        text = (
            'How the IMU is mounted on the vehicle is not known yet, so side slip and wheel speed '
            'are not used. Drive forwards for a few seconds, or set vehicle.rotation_deg.'
        )
        return [Finding('info', self.name, text)]


@kernel
def _forward_speed(mean: Array, quaternion: Array) -> float:
    axes = rows_from_quat(quaternion)
    return mean[3] * axes[0][0] + mean[4] * axes[1][0] + mean[5] * axes[2][0]


def _up_in_base(state: State) -> Array:
    return state.rotation_enu_map()[2] @ matrix_from_quat(state.quaternion)


def _forward(search: _Search) -> Array | None:
    if search.spread.trace() >= 1.5:
        sizes, axes = np.linalg.eigh(search.spread)
        if sizes[2] > 0.97 * sizes.sum():
            return axes[:, 2] * math.copysign(1, axes[:, 2] @ search.travel)
    if search.energy > 0.15:
        up = search.up / np.linalg.norm(search.up)
        forward = search.agreement[:, 0] + cross(search.agreement[:, 1].copy(), up)
        forward -= up * (forward @ up)
        if 0.6 < np.linalg.norm(forward) / search.energy < 1.4:
            return forward / np.linalg.norm(forward)
    return None
