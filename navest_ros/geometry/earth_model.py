"""Gravity and the Earth's turn in `map`, in a form that kernels take."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.tuples import Triple
from navest_ros.geometry.wgs84 import (
    EARTH_RATE_RAD_S,
    STANDARD_GRAVITY_M_S2,
    latitude_and_height,
    normal_gravity,
)
from navest_ros.jit import kernel

# Rows of the array: the Earth's turn, its axis, and the origin as seen from its centre.
RATE, _AXIS, _ORIGIN = 0, 1, 2


def earth_model(frame: MapFrame | None) -> Array:
    """Shape (3, 3), in `map` axes. With no place on the globe: flat, and not turning."""
    if frame is None:
        return np.zeros((3, 3))
    axis = frame.rotation_map_ecef[:, 2]
    return np.array([EARTH_RATE_RAD_S * axis, axis, frame.rotation_map_ecef @ frame.origin_ecef_m])


@kernel
def plumb(earth: Array, x_m: float, y_m: float, z_m: float) -> tuple[Triple, float, float]:
    """`vertical`, on numbers and tuples."""
    axis = earth[_AXIS, 0], earth[_AXIS, 1], earth[_AXIS, 2]
    if axis[1] == 0.0 and axis[2] == 0.0:
        return (0.0, 0.0, 1.0), STANDARD_GRAVITY_M_S2, z_m
    x_m, y_m, z_m = earth[_ORIGIN, 0] + x_m, earth[_ORIGIN, 1] + y_m, earth[_ORIGIN, 2] + z_m
    along_m = x_m * axis[0] + y_m * axis[1] + z_m * axis[2]
    x_m, y_m, z_m = x_m - along_m * axis[0], y_m - along_m * axis[1], z_m - along_m * axis[2]
    axial_m = math.sqrt(1e-12 + x_m * x_m + y_m * y_m + z_m * z_m)
    sin_lat, cos_lat, alt_m = latitude_and_height(axial_m, along_m)
    out = cos_lat / axial_m
    up = out * x_m + sin_lat * axis[0], out * y_m + sin_lat * axis[1], out * z_m + sin_lat * axis[2]
    return up, normal_gravity(sin_lat, alt_m), alt_m


@kernel
def vertical(earth: Array, position_m: Array) -> tuple[Array, float, float]:
    """Local up in `map`, normal gravity [m/s²] and height [m] at a position."""
    up, gravity, alt_m = plumb(earth, position_m[0], position_m[1], position_m[2])
    return np.array(up), gravity, alt_m


@kernel
def rotation_enu_map(earth: Array, position_m: Array) -> Array:
    """Its rows are local east, north and up in `map`."""
    up = plumb(earth, position_m[0], position_m[1], position_m[2])[0]
    axis = earth[_AXIS]
    enu = np.zeros((3, 3))
    for i in range(3):
        enu[0, i] = axis[(i + 1) % 3] * up[(i + 2) % 3] - axis[(i + 2) % 3] * up[(i + 1) % 3]
    size = math.sqrt(enu[0, 0] ** 2 + enu[0, 1] ** 2 + enu[0, 2] ** 2)
    if size < 1e-12:  # a flat Earth, or the pole
        enu[0, 0], size = 1.0, 1.0
    for i in range(3):
        enu[0, i] /= size
        enu[2, i] = up[i]
    for i in range(3):
        enu[1, i] = up[(i + 1) % 3] * enu[0, (i + 2) % 3] - up[(i + 2) % 3] * enu[0, (i + 1) % 3]
    return enu
