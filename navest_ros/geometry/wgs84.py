"""The WGS 84 ellipsoid and its normal gravity (NIMA TR8350.2, third edition).

Angles are radians. The conversions take scalars or arrays; ECEF is on the last axis.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.jit import kernel

SEMI_MAJOR_M = 6378137.0
FLATTENING = 1 / 298.257223563
SEMI_MINOR_M = SEMI_MAJOR_M * (1 - FLATTENING)
ECCENTRICITY2 = FLATTENING * (2 - FLATTENING)
EARTH_RATE_RAD_S = 7.292115e-5
STANDARD_GRAVITY_M_S2 = 9.80665

_EQUATOR_GRAVITY_M_S2 = 9.7803253359
_SOMIGLIANA_K = 0.00193185265241
_GRAVITY_RATIO_M = 0.00344978650684
_SECOND_ECCENTRICITY2 = ECCENTRICITY2 / (1 - ECCENTRICITY2)


def _ecef(lat: Any, lon: Any, alt_m: Any) -> tuple[Any, Any, Any]:
    sin_lat = np.sin(lat)
    normal_m = SEMI_MAJOR_M / np.sqrt(1 - ECCENTRICITY2 * sin_lat**2)
    axial_m = (normal_m + alt_m) * np.cos(lat)
    z_m = (normal_m * (1 - ECCENTRICITY2) + alt_m) * sin_lat
    return axial_m * np.cos(lon), axial_m * np.sin(lon), z_m


ecef_of_point = kernel(_ecef)


def ecef_from_geodetic(lat: ArrayLike, lon: ArrayLike, alt_m: ArrayLike) -> Array:
    return np.array(_ecef(lat, lon, alt_m)).T


def _latitude_and_height(axial_m: Any, z_m: Any) -> tuple[Any, Any, Any]:
    """Sine and cosine of latitude, and height, from the distance to the axis and z.

    Bowring's formula (1976): good to a millimetre up to 100 km, and regular at the poles.
    """
    sin_u, cos_u = z_m * SEMI_MAJOR_M, axial_m * SEMI_MINOR_M
    size = np.sqrt(sin_u * sin_u + cos_u * cos_u)
    sin_lat = z_m + _SECOND_ECCENTRICITY2 * SEMI_MINOR_M * (sin_u / size) ** 3
    cos_lat = axial_m - ECCENTRICITY2 * SEMI_MAJOR_M * (cos_u / size) ** 3
    size = np.sqrt(sin_lat * sin_lat + cos_lat * cos_lat)
    sin_lat, cos_lat = sin_lat / size, cos_lat / size
    surface_m = SEMI_MAJOR_M * np.sqrt(1 - ECCENTRICITY2 * sin_lat * sin_lat)
    return sin_lat, cos_lat, axial_m * cos_lat + z_m * sin_lat - surface_m


latitude_and_height = kernel(_latitude_and_height)


def geodetic_from_ecef(ecef_m: Array) -> tuple[Array, Array, Array]:
    """Latitude, longitude and height."""
    # On strided arrays, the last bit of arctan2 in numpy 1.26 depends on their place in memory.
    x_m, y_m, z_m = ecef_m.T.copy()
    sin_lat, cos_lat, alt_m = _latitude_and_height(np.hypot(x_m, y_m), z_m)
    return np.arctan2(sin_lat, cos_lat), np.arctan2(y_m, x_m), alt_m


def rotation_enu_ecef(lat: float, lon: float) -> Array:
    """Its rows are east, north and up in ECEF."""
    sin_lat, cos_lat, sin_lon, cos_lon = math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


@kernel
def normal_gravity(sin_lat: float, alt_m: float) -> float:
    """Size of gravity, centrifugal part included [m/s²]: equations 4-1 and 4-3."""
    sin2 = sin_lat * sin_lat
    root = np.sqrt(1 - ECCENTRICITY2 * sin2)
    surface = _EQUATOR_GRAVITY_M_S2 * (1 + _SOMIGLIANA_K * sin2) / root
    height = alt_m / SEMI_MAJOR_M
    slope = 2 * (1 + FLATTENING + _GRAVITY_RATIO_M - 2 * FLATTENING * sin2)
    return surface * (1 - slope * height + 3 * height * height)
