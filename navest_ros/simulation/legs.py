"""A route as a list of legs, and the smooth profile of speed and direction that they give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError

_RAMP_S = 1.5  # how long a rate takes to build up, and to die down


@dataclass(frozen=True)
class Leg:
    """Changes made together over one stretch of time. What it does not name stays as it was."""

    duration_s: float
    speed_m_s: float | None = None  # at its end; negative is backwards
    turn_deg: float = 0.0  # to the left
    slope_deg: float = 0.0  # change of the road's slope, upwards
    climb_m: float = 0.0  # straight up, as a multirotor does
    look_deg: float = 0.0  # turns the body to the left, but not the path

    def __post_init__(self) -> None:
        if not 0.5 <= self.duration_s < math.inf:
            raise NavestError(f'a leg cannot last {self.duration_s} s: give 0.5 s or more.')


def cruise(duration_s: float) -> list[Leg]:
    """Go on at the same speed and compass course."""
    return [Leg(duration_s)]


def speed_to(speed_m_s: float, duration_s: float) -> list[Leg]:
    return [Leg(duration_s, speed_m_s=speed_m_s)]


def rest(duration_s: float, braking_s: float = 0.0) -> list[Leg]:
    """Stand still; after motion, give the time that braking takes first."""
    return [*(speed_to(0.0, braking_s) if braking_s else []), Leg(duration_s, speed_m_s=0.0)]


def turn(angle_deg: float, duration_s: float) -> list[Leg]:
    return [Leg(duration_s, turn_deg=angle_deg)]


def reverse(speed_m_s: float, duration_s: float, turn_deg: float = 0.0) -> list[Leg]:
    """Back up and stop again."""
    return [
        Leg(duration_s / 4, speed_m_s=-abs(speed_m_s)),
        Leg(duration_s / 2, turn_deg=turn_deg),
        Leg(duration_s / 4, speed_m_s=0.0),
    ]


def hill(slope_deg: float, duration_s: float) -> list[Leg]:
    """Up and down again; a negative slope makes a dip."""
    return [
        Leg(duration_s / 4, slope_deg=slope_deg),
        Leg(duration_s / 2, slope_deg=-2 * slope_deg),
        Leg(duration_s / 4, slope_deg=slope_deg),
    ]


@dataclass(frozen=True)
class Profile:
    """The legs, sampled at the evenly spaced times `t`."""

    t: Array
    speed_m_s: Array
    course_rad: Array  # anticlockwise from east, where the vehicle is
    slope_rad: Array
    climb_m_s: Array
    look_rad: Array

    @property
    def velocity_enu(self) -> Array:
        level = self.speed_m_s * np.cos(self.slope_rad)
        up = self.speed_m_s * np.sin(self.slope_rad) + self.climb_m_s
        return np.column_stack(
            [level * np.cos(self.course_rad), level * np.sin(self.course_rad), up]
        )


def sample_legs(legs: Sequence[Leg], t: Array, speed_m_s: float, course_rad: float) -> Profile:
    """The profile from that speed and course on. Three of its derivatives are continuous."""
    state = np.array([speed_m_s, course_rad, 0.0, 0.0])
    states, climb_m_s = np.tile(state, (len(t), 1)), np.zeros(len(t))
    begin_s = 0.0
    for leg in legs:
        faster = 0.0 if leg.speed_m_s is None else leg.speed_m_s - state[0]
        change = np.array([faster, *np.radians([leg.turn_deg, leg.slope_deg, leg.look_deg])])
        first, last = np.searchsorted(t, [begin_s, begin_s + leg.duration_s])
        elapsed_s = t[first:last] - begin_s
        states[first:last] = state + np.outer(_progress(elapsed_s, leg.duration_s), change)
        pulse = 8 / 3 * np.sin(np.pi * elapsed_s / leg.duration_s) ** 4  # its mean is 1
        climb_m_s[first:last] = leg.climb_m / leg.duration_s * pulse
        state, begin_s = state + change, begin_s + leg.duration_s
    states[t >= begin_s] = state
    speed, course, slope, look = states.T
    return Profile(t, speed, course, slope, climb_m_s, look)


def _progress(elapsed_s: Array, duration_s: float) -> Array:
    """From 0 to 1, at a steady rate between two smooth ramps."""
    ramp_s = min(_RAMP_S, duration_s / 2)
    steady_s = duration_s - ramp_s
    area = _ramp_area(elapsed_s / ramp_s) - _ramp_area((elapsed_s - steady_s) / ramp_s)
    return area * ramp_s / steady_s


def _ramp_area(x: Array) -> Array:
    """Integral of the step 10x³ - 15x⁴ + 6x⁵, which stays at 1 beyond x = 1."""
    inside = np.clip(x, 0, 1)
    return inside**4 * (2.5 - 3 * inside + inside**2) + np.maximum(x - 1, 0)
