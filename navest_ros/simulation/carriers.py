"""How a body moves along a route. Each carrier gives velocity (ENU), and roll, pitch and yaw."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.wgs84 import STANDARD_GRAVITY_M_S2
from navest_ros.simulation.legs import Profile

Carrier: TypeAlias = Callable[[Profile], tuple[Array, Array]]

_STEP_HZ = 1.8
_ROTOR_DRAG_1_S = 0.15  # deceleration for each m/s


def wheeled(profile: Profile) -> tuple[Array, Array]:
    """No side slip at base_link, and no roll."""
    yaw = profile.course_rad + profile.look_rad
    return profile.velocity_enu, np.column_stack([np.zeros_like(yaw), -profile.slope_rad, yaw])


def walker(profile: Profile) -> tuple[Array, Array]:
    """Held in the hand: it bobs with each step, and swings about all axes while it moves."""
    effort = np.tanh(profile.speed_m_s**2)[:, None]
    phase = 2 * np.pi * profile.t[:, None]
    bob_m_s = np.array([0.05, 0.05, 0.15]) * np.sin(phase * _STEP_HZ * np.array([0.5, 0.47, 1]))
    swing = np.radians([8, 12, 25]) * np.sin(phase * np.array([0.23, 0.17, 0.11]) + [0, 1, 2])
    shake = np.radians([2, 2, 3]) * np.sin(phase * _STEP_HZ * np.array([0.5, 1, 0.5]) + [1, 2, 3])
    velocity_enu, rpy = wheeled(profile)
    return velocity_enu + effort * bob_m_s, rpy + effort * (swing + shake)


def multirotor(profile: Profile) -> tuple[Array, Array]:
    """Tilts so that its thrust carries its weight, its acceleration and its drag."""
    velocity_enu = profile.velocity_enu
    thrust = np.gradient(velocity_enu, profile.t, axis=0) + _ROTOR_DRAG_1_S * velocity_enu
    east, north, up = thrust.T
    up = up + STANDARD_GRAVITY_M_S2
    yaw = profile.course_rad + profile.look_rad
    forward = east * np.cos(yaw) + north * np.sin(yaw)
    left = north * np.cos(yaw) - east * np.sin(yaw)
    roll = np.arctan2(-left, np.hypot(forward, up))
    return velocity_enu, np.column_stack([roll, np.arctan2(forward, up), yaw])
