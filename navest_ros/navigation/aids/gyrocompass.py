"""A first heading from the Earth's turn, at rest (Groves, 2013, section 5.6.2)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import RATE
from navest_ros.geometry.rotations import matrix_from_quat, wrap_angle
from navest_ros.navigation import alignment
from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.gate import note
from navest_ros.navigation.motion.inertial import Inertial
from navest_ros.navigation.results import Outcome
from navest_ros.navigation.state import State

_SHORTEST_S = 5.0
_WORST_SD_RAD = math.radians(10)
# No rest can show the bias about east. Gyros that fit the other two axes are taken to be at least
# of tactical grade, whatever imu.grade says.
_UNSEEN_BIAS_RAD_S = math.radians(1) / 3600


class _Watch(NamedTuple):
    """The angle that the gyros have summed in this rest, and the moments for a line through it."""

    start_t: float
    t: float
    angle_rad: Array
    moments: Array  # 5 x 5: of 1, time and the three angles
    sd_rad: float  # of the heading that it last gave


class GyrocompassAid(Aid):
    """It asks the data, not the grade: the rate must have the Earth's size and dip."""

    name = 'gyrocompass'
    motion: Inertial

    def applies(self) -> bool:
        return self.motion.table == 'imu' and self.settings.use.gyrocompass

    def fuse(self, state: State, samples: Sequence[None]) -> None:
        watch = state.memory.pop('gyrocompass', None)
        if not state.memory.get('at_rest') or state.frame is None:
            return
        if watch is None:
            if not state.has_heading:
                fresh = _Watch(state.t, state.t, np.zeros(3), np.zeros((5, 5)), _WORST_SD_RAD)
                state.memory['gyrocompass'] = fresh
            return
        if state.has_heading and watch.sd_rad == _WORST_SD_RAD:  # another aid gave it
            return
        recent = state.samples[state.samples[:, 0] >= watch.t]
        angle_rad = watch.angle_rad + np.diff(recent[:, 0]) @ (recent[1:, 4:] + recent[:-1, 4:]) / 2
        terms = np.array([1.0, state.t - watch.start_t, *angle_rad])
        moments = watch.moments + np.outer(terms, terms)
        watch = watch._replace(t=state.t, angle_rad=angle_rad, moments=moments)
        if terms[1] > _SHORTEST_S and moments[0, 0] % 10 == 0:
            turn_rad, sd_rad = self._solve(state, watch)
            if sd_rad < (0.7 if state.has_heading else 1) * watch.sd_rad:
                state.has_heading = False  # so that the smoother turns the whole rest with it
                alignment.turn(self.motion, state, turn_rad, sd_rad)
                note(state, state.t, self.name, Outcome.USED)
                watch = watch._replace(sd_rad=sd_rad)
        state.memory['gyrocompass'] = watch

    def _solve(self, state: State, watch: _Watch) -> tuple[float, float]:
        """The turn that brings the level part of the rate to north, and its sigma."""
        moments = watch.moments / watch.moments[0, 0]
        scatter = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        rate = scatter[0, 1:] / scatter[0, 0]
        left = (scatter.diagonal()[1:] - rate**2 * scatter[0, 0]).clip(min=0.0)
        # For a random walk, the slope is off by √18 times the RMS about the line, over its length.
        noise = math.sqrt(18 * left.mean()) / (watch.t - watch.start_t)
        to_enu = state.rotation_enu_map()
        axes = matrix_from_quat(state.quaternion) @ self.motion.rotation_base_imu
        (east, north, up), (_, true_north, true_up) = (
            to_enu @ axes @ rate,
            to_enu @ state.earth[RATE],
        )
        misfit = max(abs(math.hypot(east, north) - true_north), abs(up - true_up))
        bias = min(self.motion.errors.gyro_bias_sd, _UNSEEN_BIAS_RAD_S)
        sd_rad = math.hypot(max(noise, misfit), bias) / max(true_north, 1e-12)
        return wrap_angle(math.pi / 2 - math.atan2(north, east)), sd_rad
