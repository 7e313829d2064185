"""A first heading from the Earth's turn, at rest (Groves, 2013, section 5.6.2)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import RATE
from navest_ros.geometry.rotations import matrix_from_quat, skew, wrap_angle
from navest_ros.inertial.activity import MEAN
from navest_ros.navigation import alignment
from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.gate import note
from navest_ros.navigation.motion.inertial import Inertial
from navest_ros.navigation.results import Outcome
from navest_ros.navigation.state import State

_SHORTEST_S, _LONGEST_S = 5.0, 600.0
# The error of the parabola's bend, for a scatter of 1 about it and a length of 1. It is about 75
# where gyro noise is the cause, and far less where vibration is.
_BEND_BY_SCATTER = 50.0
_GOOD_SD_RAD, _WORST_SD_RAD = math.radians(2), math.radians(14)
# No rest can show the bias about east. Gyros that fit the other two axes are taken to be at least
# of tactical grade, whatever imu.grade says.
_UNSEEN_BIAS_RAD_S = math.radians(1) / 3600


class _Watch(NamedTuple):
    """Sums over this rest, in the sensor's axes.

    The body rocks by more than the Earth turns. But the accelerometers see that rocking too, so the
    gyros' angle less the change of tilt is the Earth's turn alone. Integrated once more, which
    leaves of vibration only a small velocity, it is a parabola.
    """

    start_t: float
    t: float
    up: Array  # at the start, over the size of gravity
    angle_rad: Array
    area_rad_s: Array
    moments: Array  # 6 x 6: of 1, t, t²/2 and the three areas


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
            if not state.has_heading or state.yaw_sd() > _GOOD_SD_RAD:
                force, zeros = state.memory['activity'][MEAN, :3], np.zeros(3)
                state.memory['gyrocompass'] = _Watch(
                    state.t, state.t, force / (force @ force), zeros, zeros, np.zeros((6, 6))
                )
            return
        if state.t - watch.start_t > _LONGEST_S:
            return
        watch = _extended(watch, state.samples[state.samples[:, 0] >= watch.t])
        if state.t - watch.start_t > _SHORTEST_S and watch.moments[0, 0] % 10 == 0:
            turn_rad, sd_rad = self._solve(state, watch)
            if sd_rad < (0.7 * state.yaw_sd() if state.has_heading else _WORST_SD_RAD):
                if 'forked' not in state.memory:  # so that the smoother turns all before with it
                    state.has_heading = False
                alignment.turn(self.motion, state, turn_rad, sd_rad)
                note(state, state.t, self.name, Outcome.USED)
        state.memory['gyrocompass'] = watch

    def _solve(self, state: State, watch: _Watch) -> tuple[float, float]:
        """The turn that brings the level part of the rate to north, and its sigma."""
        span_s = watch.t - watch.start_t
        scale = np.array([1.0, 1 / span_s, 1 / span_s**2, 1.0, 1.0, 1.0])
        moments = watch.moments * np.outer(scale, scale) / watch.moments[0, 0]
        fit = np.linalg.solve(moments[:3, :3], moments[:3, 3:])
        left = (moments[3:, 3:] - moments[3:, :3] @ fit).diagonal().clip(min=0.0)
        rate = fit[2] / span_s**2
        noise = _BEND_BY_SCATTER * math.sqrt(left.mean()) / span_s**2
        to_enu = state.rotation_enu_map()
        axes = matrix_from_quat(state.quaternion) @ self.motion.rotation_base_imu
        (east, north, up), (_, true_north, true_up) = (
            to_enu @ axes @ rate,
            to_enu @ state.earth[RATE],
        )
        misfit = max(abs(math.hypot(east, north) - true_north), abs(up - true_up))
        bias = min(self.motion.errors.gyro_bias_sd, _UNSEEN_BIAS_RAD_S)
        if misfit < 4 * self.motion.errors.gyro_bias_sd:  # no more than the grade allows
            misfit = min(misfit, self.motion.errors.gyro_bias_sd)
        sd_rad = math.hypot(max(noise, misfit), bias) / max(true_north, 1e-12)
        return wrap_angle(math.pi / 2 - math.atan2(north, east)), sd_rad


def _extended(watch: _Watch, samples: Array) -> _Watch:
    dt, between = np.diff(samples[:, :1], axis=0), (samples[1:] + samples[:-1]) / 2
    steps_rad = dt * between[:, 4:]
    angles_rad = watch.angle_rad + np.cumsum(steps_rad, axis=0)
    tilts_rad = between[:, 1:4] @ skew(watch.up).T
    area = watch.area_rad_s + (dt * (angles_rad - steps_rad / 2 + tilts_rad)).sum(axis=0)
    span_s = samples[-1, 0] - watch.start_t
    terms = np.array([1.0, span_s, span_s**2 / 2, *area])
    return watch._replace(
        t=samples[-1, 0], angle_rad=angles_rad[-1], area_rad_s=area,
        moments=watch.moments + np.outer(terms, terms),
    )  # fmt: skip
