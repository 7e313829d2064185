"""`odom`, the frame of REP 105 in which the body never jumps, and the correction `map` → `odom`."""

import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry import tuples
from navest_ros.geometry.rotations import (
    quat_from_rotvec,
    quat_inverse,
    quat_multiply,
    rotate,
    rotvec_from_quat,
)
from navest_ros.jit import kernel

# Turn rates alone would let odom tilt away, so its vertical follows the filter's, gently.
_LEVELLING_S = 2.0
# Velocity and turn rate say nothing about a longer gap.
_LONGEST_STEP_S = 1.0
_HISTORY_LENGTH = 4000


class Pose(NamedTuple):
    """Of a child frame in its parent."""

    position_m: Array
    quaternion: Array

    def then(self, child: 'Pose') -> 'Pose':
        """The pose in this parent of a frame whose pose in this child is given."""
        position_m = self.position_m + rotate(self.quaternion, child.position_m)
        return Pose(position_m, quat_multiply(self.quaternion, child.quaternion))

    def inverse(self) -> 'Pose':
        back = quat_inverse(self.quaternion)
        return Pose(-rotate(back, self.position_m), back)


@kernel
def _advance(
    position_m: Array, quaternion: Array, rates: Array, velocity_m_s: Array, turn_rad_s: Array,
    up_body: Array, dt_s: float,
) -> tuple[Array, Array]:  # fmt: skip
    """One midpoint step. `rates` holds the last velocity and turn rate, and gets the new ones."""
    step_m, half_rad = np.empty(3), np.empty(3)
    for i in range(3):
        step_m[i] = 0.5 * (rates[i] + velocity_m_s[i]) * dt_s
        half_rad[i] = 0.25 * (rates[3 + i] + turn_rad_s[i]) * dt_s
        rates[i], rates[3 + i] = velocity_m_s[i], turn_rad_s[i]
    half_turn = tuples.quat_from_rotvec(tuples.triple(half_rad, 0))
    midway = tuples.quat_multiply(tuples.quad(quaternion, 0), half_turn)
    x, y, z = tuples.rotate(midway, tuples.triple(step_m, 0))
    moved_m = np.array((position_m[0] + x, position_m[1] + y, position_m[2] + z))
    turned = tuples.quat_multiply(midway, half_turn)
    x, y, z = tuples.cross(tuples.triple(up_body, 0), tuples.rows_from_quat(turned)[2])
    share = dt_s / _LEVELLING_S
    levelling = tuples.quat_from_rotvec((share * x, share * y, share * z))
    return moved_m, np.array(tuples.quat_multiply(turned, levelling))


class OdomFrame:
    """Integrates the filtered velocity and turn rate. It starts at zero position and zero yaw."""

    def __init__(self) -> None:
        self.pose = Pose(np.zeros(3), np.array([0.0, 0.0, 0.0, 1.0]))  # of the body in odom
        self._t: float | None = None
        self._rates = np.zeros(6)

    @staticmethod
    def warm_up() -> None:
        frame, history = OdomFrame(), PoseHistory()
        for t in 0.0, 1.0:
            frame.advance(t, np.zeros(3), np.zeros(3), np.array([0.0, 0.0, 1.0]))
            history.add(t, frame.pose.then(frame.pose.inverse()))
        history.at(0.5)

    def advance(self, t: float, velocity_m_s: Array, turn_rad_s: Array, up: Array) -> float:
        """Move on to `t`. The vectors are in the body frame. Returns the time integrated."""
        dt_s = 0.0
        if self._t is None:
            roll = math.atan2(up[1], up[2])
            pitch = math.atan2(-up[0], math.hypot(up[1], up[2]))
            about_y, about_x = np.array([0.0, pitch, 0.0]), np.array([roll, 0.0, 0.0])
            level = quat_multiply(quat_from_rotvec(about_y), quat_from_rotvec(about_x))
            self.pose = Pose(self.pose.position_m, level)
        elif 0 < t - self._t <= _LONGEST_STEP_S:
            dt_s = t - self._t
        self.pose = Pose(*_advance(*self.pose, self._rates, velocity_m_s, turn_rad_s, up, dt_s))
        self._t = t
        return dt_s


class PoseHistory:
    """Recent poses, to compare two sources at one instant."""

    def __init__(self) -> None:
        self._stamps: deque[float] = deque(maxlen=_HISTORY_LENGTH)
        self._poses: deque[Pose] = deque(maxlen=_HISTORY_LENGTH)

    @property
    def latest_t(self) -> float:
        return self._stamps[-1] if self._stamps else -math.inf

    def add(self, t: float, pose: Pose) -> None:
        """A stamp that does not advance takes the place of those from there on."""
        while self.latest_t >= t:
            self._stamps.pop()
            self._poses.pop()
        self._stamps.append(t)
        self._poses.append(pose)

    def at(self, t: float) -> Pose | None:
        """Interpolated; None outside the history."""
        index = bisect_left(self._stamps, t)
        if index == len(self._stamps) or t < self._stamps[0]:
            return None
        if t == self._stamps[index]:
            return self._poses[index]
        start, end = self._poses[index - 1], self._poses[index]
        share = (t - self._stamps[index - 1]) / (self._stamps[index] - self._stamps[index - 1])
        turn_rad = rotvec_from_quat(quat_multiply(quat_inverse(start.quaternion), end.quaternion))
        return Pose(
            start.position_m + share * (end.position_m - start.position_m),
            quat_multiply(start.quaternion, quat_from_rotvec(share * turn_rad)),
        )


def correction(in_map: PoseHistory, in_odom: PoseHistory) -> Pose | None:
    """`odom` in `map`, from the body's pose in each at the latest instant that both cover."""
    t = min(in_map.latest_t, in_odom.latest_t)
    map_body, odom_body = in_map.at(t), in_odom.at(t)
    return map_body.then(odom_body.inverse()) if map_body and odom_body else None
