"""Range and range rate from a receiver to satellites, with the Earth's turn during the flight.

Satellites are given as in the `satellites` table, shape (n, 3): at the time of sending, in the
ECEF axes of that time. The receiver, shape (3,) or (n, 3), is in the ECEF axes of reception.
"""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.jit import kernel

LIGHT_M_S = 299792458.0
EARTH_RATE_RAD_S = 7.2921151467e-5  # IS-GPS-200, table 20-IV
NO_VELOCITY = np.empty((0, 3))


def turned(vectors: Array, angle_rad: Array) -> Array:
    """`vectors` in axes that have turned about z by `angle_rad`."""
    sin, cos = np.sin(angle_rad), np.cos(angle_rad)
    result = vectors.copy()
    result[:, 0] = cos * vectors[:, 0] + sin * vectors[:, 1]
    result[:, 1] = cos * vectors[:, 1] - sin * vectors[:, 0]
    return result


def dot(a: Array, b: Array) -> Array:
    return np.einsum('ij,ij->i', a, b)


def predicted_ranges(satellite_m: Array, receiver_m: Array) -> tuple[Array, Array]:
    """Ranges [m], and unit vectors from the receiver to the satellites.

    The derivative of a range by the receiver's position is minus its unit vector.
    """
    count = len(satellite_m)
    range_m, _, towards = sight(
        _rows(satellite_m, count), NO_VELOCITY, _rows(receiver_m, count), NO_VELOCITY
    )
    return range_m, towards


def predicted_rates(
    satellite_m: Array, satellite_m_s: Array, receiver_m: Array, receiver_m_s: Array
) -> tuple[Array, Array]:
    """Range rates [m/s], positive when the range grows, and the unit vectors.

    The derivative of a rate by the receiver's velocity is minus its unit vector.
    """
    given = satellite_m, satellite_m_s, receiver_m, receiver_m_s
    return sight(*(_rows(vectors, len(satellite_m)) for vectors in given))[1:]


def _rows(vectors: Array, count: int) -> Array:
    """As the kernel needs them, which checks no bounds."""
    rows = np.empty((count, 3))
    rows[:] = vectors
    return rows


@kernel
def sight(
    satellite_m: Array, satellite_m_s: Array, receiver_m: Array, receiver_m_s: Array
) -> tuple[Array, Array, Array]:
    """Ranges, rates (unless NO_VELOCITY is given) and unit vectors. All have shape (n, 3)."""
    count = len(satellite_m)
    range_m, rate_m_s, towards = np.empty(count), np.empty(count), np.empty((count, 3))
    for k in range(count):
        at, own = satellite_m[k], receiver_m[k]
        x, y, z = at[0] - own[0], at[1] - own[1], at[2] - own[2]
        # The flight time is taken before the turn, which changes the range by under 0.3 mm.
        angle_rad = EARTH_RATE_RAD_S / LIGHT_M_S * math.sqrt(x * x + y * y + z * z)
        sin, cos = math.sin(angle_rad), math.cos(angle_rad)
        x, y = cos * at[0] + sin * at[1] - own[0], cos * at[1] - sin * at[0] - own[1]
        range_m[k] = length_m = math.sqrt(x * x + y * y + z * z)
        x, y, z = x / length_m, y / length_m, z / length_m
        towards[k, 0], towards[k, 1], towards[k, 2] = x, y, z
        if len(satellite_m_s):
            v, own = satellite_m_s[k], receiver_m_s[k]
            away_m_s = x * (cos * v[0] + sin * v[1]) + y * (cos * v[1] - sin * v[0]) + z * v[2]
            # The time of sending advances more slowly than that of reception while the range grows.
            stretch = 1 + (away_m_s + EARTH_RATE_RAD_S * (y * at[0] - x * at[1])) / LIGHT_M_S
            rate_m_s[k] = (away_m_s - x * own[0] - y * own[1] - z * own[2]) / stretch
    return range_m, rate_m_s, towards
