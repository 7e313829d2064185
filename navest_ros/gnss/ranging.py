"""Range and range rate from a receiver to satellites, with the Earth's turn during the flight.

Satellites are given as in the `satellites` table, shape (n, 3): at the time of sending, in the
ECEF axes of that time. The receiver, shape (3,) or (n, 3), is in the ECEF axes of reception.
"""

import numpy as np

from navest_ros.arrays import Array

LIGHT_M_S = 299792458.0
EARTH_RATE_RAD_S = 7.2921151467e-5  # IS-GPS-200, table 20-IV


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
    offset_m = satellite_m - receiver_m
    # The flight time is taken before the turn, which changes the range by under 0.3 mm.
    angle_rad = EARTH_RATE_RAD_S / LIGHT_M_S * np.sqrt(dot(offset_m, offset_m))
    offset_m = turned(satellite_m, angle_rad) - receiver_m
    range_m = np.sqrt(dot(offset_m, offset_m))
    return range_m, offset_m / range_m[:, None]


def predicted_rates(
    satellite_m: Array, satellite_m_s: Array, receiver_m: Array, receiver_m_s: Array
) -> tuple[Array, Array]:
    """Range rates [m/s], positive when the range grows, and the unit vectors.

    The derivative of a rate by the receiver's velocity is minus its unit vector.
    """
    range_m, towards = predicted_ranges(satellite_m, receiver_m)
    velocity_m_s = turned(satellite_m_s, EARTH_RATE_RAD_S / LIGHT_M_S * range_m)
    # The time of sending advances more slowly than that of reception while the range grows.
    carried_m_s = EARTH_RATE_RAD_S * (
        towards[:, 1] * satellite_m[:, 0] - towards[:, 0] * satellite_m[:, 1]
    )
    stretch = 1 + (dot(towards, velocity_m_s) + carried_m_s) / LIGHT_M_S
    return dot(towards, velocity_m_s - receiver_m_s) / stretch, towards
