"""A smooth motion over the WGS 84 Earth that can be asked about any instant.

The motion is *defined* by splines of latitude, longitude, height, roll, pitch and yaw. All else
is their derivatives, so position, velocity and the ideal IMU agree to rounding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.wgs84 import ECCENTRICITY2, SEMI_MAJOR_M, ecef_from_geodetic
from navest_ros.samples import Triple
from navest_ros.simulation.carriers import Carrier, wheeled
from navest_ros.simulation.legs import Leg, sample_legs
from navest_ros.tables import Table

_KNOT_S = 0.05
_MARGIN_S = 1.0  # keeps the splines' ends away from the times in use
_MAX_LAT_DEG = 89.99  # east and north lose their meaning at a pole


@dataclass(frozen=True)
class States:
    """`base_link` at n instants. `enu` is east, north and up where the body is."""

    lat: Array
    lon: Array  # not wrapped
    alt_m: Array
    velocity_enu: Array  # (n, 3), like the rest
    velocity_rate_enu: Array  # derivative of those three components
    transport_enu: Array  # turn rate of enu against the Earth
    turn_body: Array  # turn rate of the body against the Earth
    rotation_enu_body: Array  # (n, 3, 3)

    def to_enu(self, body: ArrayLike) -> Array:
        return np.einsum('...ij,...j->...i', self.rotation_enu_body, np.asarray(body))

    def to_body(self, enu: ArrayLike) -> Array:
        return np.einsum('...ji,...j->...i', self.rotation_enu_body, np.asarray(enu))

    @property
    def rotation_ecef_enu(self) -> Array:
        return rotations_from_rpy(np.pi / 2 - self.lat, 0 * self.lat, np.pi / 2 + self.lon)

    def ecef_m(self, offset_enu_m: ArrayLike = (0.0, 0.0, 0.0)) -> Array:
        offset_m = np.einsum('...ij,...j->...i', self.rotation_ecef_enu, np.asarray(offset_enu_m))
        return ecef_from_geodetic(self.lat, self.lon, self.alt_m) + offset_m


class Trajectory:
    """The motion of `base_link` along `legs`, from `origin` (degrees, degrees, metres).

    `yaw_deg` and `speed_m_s` hold at the stamp `start_t`. `frame` is `map`, at the origin.
    """

    def __init__(
        self,
        legs: Sequence[Leg],
        origin: Triple = (47.4, 8.5, 450.0),
        *,
        yaw_deg: float = 0.0,
        speed_m_s: float = 0.0,
        carrier: Carrier = wheeled,
        start_t: float = 0.0,
        duration_s: float | None = None,
    ) -> None:
        from scipy.interpolate import make_interp_spline

        self.frame = MapFrame(*origin)
        self.start_t = start_t
        self.duration_s = sum(leg.duration_s for leg in legs) if duration_s is None else duration_s
        knots_s = np.arange(-_MARGIN_S, self.duration_s + _MARGIN_S, _KNOT_S)
        velocity_enu, rpy = carrier(sample_legs(legs, knots_s, speed_m_s, math.radians(yaw_deg)))
        start = np.array([math.radians(origin[0]), math.radians(origin[1]), origin[2]])
        rates = _geodetic_rates(knots_s, velocity_enu, start)
        self._rpy = make_interp_spline(knots_s, rpy, k=5)
        self._rates = make_interp_spline(knots_s, rates, k=5)
        self._travelled = self._rates.antiderivative()
        self._start = start - self._travelled(0.0)

    def stamps(self, rate_hz: float) -> Array:
        """Evenly spaced, from start to end."""
        return self.start_t + np.arange(math.floor(self.duration_s * rate_hz + 1e-6) + 1) / rate_hz

    def at(self, t: ArrayLike, shift_s: ArrayLike = 0.0) -> States:
        """The states at the stamps `t` plus `shift_s`, which a large stamp would round."""
        elapsed_s = np.atleast_1d(t) - self.start_t + np.asarray(shift_s)
        lat, lon, alt_m = (self._start + self._travelled(elapsed_s)).T
        lat_rate, lon_rate, climb = self._rates(elapsed_s).T
        lat_accel, lon_accel, climb_accel = self._rates(elapsed_s, 1).T
        sin_lat, cos_lat = np.sin(lat), np.cos(lat)
        north_m, east_m = radii(lat, alt_m)
        axial_m = east_m * cos_lat
        axial_rate = climb * cos_lat - north_m * sin_lat * lat_rate
        flattening = 3 * ECCENTRICITY2 * sin_lat * cos_lat / (1 - ECCENTRICITY2 * sin_lat**2)
        north_rate = climb + (north_m - alt_m) * flattening * lat_rate
        east_accel = axial_m * lon_accel + axial_rate * lon_rate
        north_accel = north_m * lat_accel + north_rate * lat_rate
        transport_enu = np.column_stack([-lat_rate, lon_rate * cos_lat, lon_rate * sin_lat])
        rpy = self._rpy(elapsed_s)
        rotation_enu_body = rotations_from_rpy(*rpy.T)
        transport_body = np.einsum('nji,nj->ni', rotation_enu_body, transport_enu)
        return States(
            lat,
            lon,
            alt_m,
            np.column_stack([axial_m * lon_rate, north_m * lat_rate, climb]),
            np.column_stack([east_accel, north_accel, climb_accel]),
            transport_enu,
            _body_rates(rpy, self._rpy(elapsed_s, 1)) + transport_body,
            rotation_enu_body,
        )

    def truth(self, t: ArrayLike) -> Table:
        """The `truth` table at the stamps `t`."""
        from scipy.spatial.transform import Rotation

        states = self.at(t)
        rotation_map_enu = self.frame.rotation_map_ecef @ states.rotation_ecef_enu
        columns = [
            np.atleast_1d(t).astype(float),
            np.degrees(states.lat),
            (np.degrees(states.lon) + 180) % 360 - 180,
            states.alt_m,
            *self.frame.from_ecef(ecef_from_geodetic(states.lat, states.lon, states.alt_m)).T,
            *np.einsum('nij,nj->in', rotation_map_enu, states.velocity_enu),
            *Rotation.from_matrix(rotation_map_enu @ states.rotation_enu_body).as_quat().T,
        ]
        return as_table('t lat lon alt x y z vx vy vz qx qy qz qw', columns)


def as_table(names: str, columns: Sequence[ArrayLike]) -> Table:
    """A table with these columns; a scalar fills its column."""
    filled = np.broadcast_arrays(*columns)
    return {name: np.array(c, dtype=float) for name, c in zip(names.split(), filled, strict=True)}


def radii(lat: Array, alt_m: Array) -> tuple[Array, Array]:
    """Radii of curvature northwards and eastwards, at that height."""
    squeeze = 1 - ECCENTRICITY2 * np.sin(lat) ** 2
    normal_m = SEMI_MAJOR_M / np.sqrt(squeeze)
    return normal_m * (1 - ECCENTRICITY2) / squeeze + alt_m, normal_m + alt_m


def rotations_from_rpy(roll: Array, pitch: Array, yaw: Array) -> Array:
    """Matrices (n, 3, 3). Written out, as scipy's take ten times as long."""
    sr, sp, sy = np.sin(roll), np.sin(pitch), np.sin(yaw)
    cr, cp, cy = np.cos(roll), np.cos(pitch), np.cos(yaw)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.moveaxis(np.array(rows), -1, 0)


def _body_rates(rpy: Array, rpy_rate: Array) -> Array:
    roll, pitch, _ = rpy.T
    roll_rate, pitch_rate, yaw_rate = rpy_rate.T
    across = yaw_rate * np.cos(pitch)
    return np.column_stack(
        [
            roll_rate - yaw_rate * np.sin(pitch),
            pitch_rate * np.cos(roll) + across * np.sin(roll),
            across * np.cos(roll) - pitch_rate * np.sin(roll),
        ]
    )


def _geodetic_rates(t: Array, velocity_enu: Array, start: Array) -> Array:
    """Rates of latitude, longitude and height that give this velocity."""

    def integral(rate: Array, at_zero: float) -> Array:
        total = np.cumsum(np.diff(t) * (rate[1:] + rate[:-1]) / 2)
        return np.append(0.0, total) - np.interp(0.0, t[1:], total) + at_zero

    east, north, up = velocity_enu.T
    alt_m, lat = integral(up, start[2]), np.full(len(t), start[0])
    for _ in range(4):  # the radius hardly depends on latitude: each pass gains two digits or more
        lat = integral(north / radii(lat, alt_m)[0], start[0])
    if not np.degrees(np.abs(lat).max()) <= _MAX_LAT_DEG:
        raise NavestError('the simulated route passes within 1 km of a pole: move its origin.')
    north_m, east_m = radii(lat, alt_m)
    return np.column_stack([north / north_m, east / (east_m * np.cos(lat)), up])
