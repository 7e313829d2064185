"""`map`: the Earth-fixed Cartesian frame that is east-north-up at its origin."""

import math

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.geometry.wgs84 import (
    ecef_from_geodetic,
    ecef_of_point,
    geodetic_from_ecef,
    rotation_enu_ecef,
)
from navest_ros.jit import kernel


class MapFrame:
    """Converts between `map` and the globe, exactly, at any distance from the origin."""

    def __init__(self, lat_deg: float, lon_deg: float, alt_m: float) -> None:
        self.origin = (float(lat_deg), float(lon_deg), float(alt_m))
        lat, lon = math.radians(lat_deg), math.radians(lon_deg)
        self.origin_ecef_m = ecef_from_geodetic(lat, lon, alt_m)
        self.rotation_map_ecef = rotation_enu_ecef(lat, lon)

    def from_ecef(self, ecef_m: Array) -> Array:
        return (ecef_m - self.origin_ecef_m) @ self.rotation_map_ecef.T

    def to_ecef(self, position_m: Array) -> Array:
        return position_m @ self.rotation_map_ecef + self.origin_ecef_m

    def from_geodetic(self, lat_deg: ArrayLike, lon_deg: ArrayLike, alt_m: ArrayLike) -> Array:
        """Position in `map`, shape (3,) or (n, 3)."""
        if isinstance(lat_deg, float) and isinstance(lon_deg, float) and isinstance(alt_m, float):
            return _point_in_map(
                self.rotation_map_ecef, self.origin_ecef_m, lat_deg, lon_deg, alt_m
            )
        return self.from_ecef(ecef_from_geodetic(np.radians(lat_deg), np.radians(lon_deg), alt_m))

    def to_geodetic(self, position_m: Array) -> tuple[Array, Array, Array]:
        """Latitude and longitude in degrees, and height."""
        lat, lon, alt_m = geodetic_from_ecef(self.to_ecef(position_m))
        return np.degrees(lat), np.degrees(lon), alt_m

    def rotation_enu_map(self, lat_deg: float, lon_deg: float) -> Array:
        """From `map` axes to east, north and up at that place."""
        here = rotation_enu_ecef(math.radians(lat_deg), math.radians(lon_deg))
        return here @ self.rotation_map_ecef.T


@kernel
def _point_in_map(
    rotation_map_ecef: Array, origin_ecef_m: Array, lat_deg: float, lon_deg: float, alt_m: float
) -> Array:
    ecef_m = ecef_of_point(math.radians(lat_deg), math.radians(lon_deg), alt_m)
    position_m = np.zeros(3)
    for i in range(3):
        for j in range(3):
            position_m[i] += rotation_map_ecef[i, j] * (ecef_m[j] - origin_ecef_m[j])
    return position_m
