"""A scan of signal strengths, and the position that is found from one."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from navest_ros.arrays import Array
from navest_ros.tables import Row

# Signal strength [dBm] by the name of its source: a BSSID, a beacon, a cell.
Scan: TypeAlias = dict[str, float]

# Drivers and data sets write 0, 100, 127 or -128 for "not heard".
WEAKEST_DBM, STRONGEST_DBM = -127.0, -10.0
_ADDRESS = re.compile(r'[0-9a-f]{2}([:-][0-9a-f]{2}){5}', re.IGNORECASE)


@dataclass(frozen=True)
class Location:
    position_m: Array  # in map
    covariance: Array  # 2 x 2, of x and y
    sd_z_m: float = math.nan  # NaN where z is not measured

    def row(self, t: float) -> Row:
        """Of the table `radio_position`."""
        x, y, z = self.position_m.tolist()
        sd_x, sd_y = np.sqrt(self.covariance.diagonal()).tolist()
        return {
            't': t,
            'x': x,
            'y': y,
            'z': z if math.isfinite(self.sd_z_m) else math.nan,
            'sd_x': sd_x,
            'sd_y': sd_y,
            'sd_z': self.sd_z_m,
            'correlation': float(self.covariance[0, 1]) / (sd_x * sd_y),
        }


def is_mac_address(text: str) -> bool:
    return bool(_ADDRESS.fullmatch(text))


def source_name(text: str) -> str:
    """Tools differ in how they spell a MAC address; other names stay as they are."""
    return text.lower().replace('-', ':') if is_mac_address(text) else text


def is_level(rssi_dbm: Array) -> Array:
    return (rssi_dbm >= WEAKEST_DBM) & (rssi_dbm <= STRONGEST_DBM)


def scan_of(sources: Iterable[str], rssi_dbm: Iterable[float]) -> Scan:
    """Without readings that have no name or no real level. Of two, the stronger counts."""
    scan: Scan = {}
    for source, level in zip(sources, rssi_dbm, strict=True):
        if source and WEAKEST_DBM <= level <= STRONGEST_DBM:
            name = source_name(str(source))
            scan[name] = max(float(level), scan.get(name, -math.inf))
    return scan


def spread(points_m: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean of the points, and the covariance of their x and y about it."""
    weights = weights / weights.sum()
    mean_m = weights @ points_m
    away_m = points_m[:, :2] - mean_m[:2]
    return mean_m, away_m.T * weights @ away_m
