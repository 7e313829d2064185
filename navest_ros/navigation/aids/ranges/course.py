"""A body on the ground that is seen to travel along its own axis keeps doing so.

Tags 0.3 m apart give a heading that is steadily off by several degrees, since an antenna's centre
is known only to centimetres. With no motion sensor, the direction of travel is the only check.
"""

import math

import numpy as np

from navest_ros.navigation.alignment import yaw_of
from navest_ros.navigation.state import ATTITUDE, VELOCITY, State

_EVERY_S = 0.2
_SKEW = 'course_skew'  # of the wheels against base_link
_SKEW_SD_RAD, _SLIP_SD_RAD = math.radians(4), math.radians(12)
# The RMS slip under which the body counts as wheeled; one that moves sideways never gets there.
_WHEELED_RAD, _RATE = math.radians(20), 0.2
_FIRST_SLIP_RAD = math.radians(30)


def follow_course(state: State) -> None:
    if not state.has_heading or state.t - state.memory.get('course_t', -math.inf) < _EVERY_S:
        return
    state.memory['course_t'] = state.t
    to_enu = state.rotation_enu_map()
    east, north, _ = to_enu @ state.mean[VELOCITY]
    speed_m_s = math.hypot(east, north)
    if speed_m_s < 2 * state.sd('velocity')[:2].max():
        return
    slip_rad = math.remainder(math.atan2(north, east) - yaw_of(state), math.pi)
    square = state.memory.get('slip_square', _FIRST_SLIP_RAD**2)
    state.memory['slip_square'] = square = square + _RATE * (slip_rad**2 - square)
    if max(square, 0.25 * slip_rad**2) > _WHEELED_RAD**2:
        return
    if _SKEW not in state.blocks:
        state.add(_SKEW, 0.0, _SKEW_SD_RAD)
    jacobian = np.zeros((1, len(state.mean)))
    jacobian[0, VELOCITY] = (east * to_enu[1] - north * to_enu[0]) / speed_m_s**2
    jacobian[0, ATTITUDE], jacobian[0, state.blocks[_SKEW]] = -to_enu[2], -1.0
    state.update(state.value(_SKEW) - slip_rad, jacobian, np.array([[_SLIP_SD_RAD**2]]), True)
