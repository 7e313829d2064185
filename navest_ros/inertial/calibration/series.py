"""Tables as arrays of their usable samples."""

from dataclasses import dataclass

import numpy as np

from navest_ros.arrays import Array
from navest_ros.tables import Table

_LARGEST_READING = 1e9  # beyond any sensor in any unit, and still safe to square and sum


@dataclass(frozen=True, eq=False)
class ImuSeries:
    t: Array
    accel: Array  # (n, 3) m/s²
    gyro: Array  # (n, 3) rad/s
    temperature_c: Array  # NaN throughout where none was recorded

    @classmethod
    def of(cls, table: Table) -> 'ImuSeries':
        accel, gyro = _stacked(table, 'ax ay az'), _stacked(table, 'gx gy gz')
        kept = np.isfinite(table['t']) & _usable(accel) & _usable(gyro) & accel.any(axis=1)
        t = table['t'][kept]
        temperature_c = table['temperature'][kept] if 'temperature' in table else t * np.nan
        if (known := np.abs(temperature_c) < 400).any():
            temperature_c = np.interp(t, t[known], temperature_c[known])
        else:
            temperature_c = t * np.nan
        return cls(t, accel[kept], gyro[kept], temperature_c)

    @property
    def period_s(self) -> float:
        """The mean time between samples, gaps aside. Stamps may come in bursts."""
        steps_s = np.diff(self.t)
        if not steps_s.any():
            return np.inf
        return float(steps_s[steps_s <= 3 * np.quantile(steps_s[steps_s != 0], 0.95)].mean())

    def gaps(self) -> Array:
        """True for each sample that follows a hole in the recording."""
        return np.diff(self.t, prepend=self.t[:1]) > max(5 * self.period_s, 0.15)


@dataclass(frozen=True, eq=False)
class MagSeries:
    t: Array
    field: Array  # (n, 3), in any unit

    @classmethod
    def of(cls, table: Table | None) -> 'MagSeries':
        if table is None:
            return cls(np.empty(0), np.empty((0, 3)))
        field = _stacked(table, 'mx my mz')
        kept = np.isfinite(table['t']) & _usable(field) & field.any(axis=1)
        # Drivers repeat a slow magnetometer's reading with each IMU sample.
        kept[1:] &= (field[1:] != field[:-1]).any(axis=1)
        return cls(table['t'][kept], field[kept])


def _stacked(table: Table, names: str) -> Array:
    return np.column_stack([table[name] for name in names.split()])


def _usable(values: Array) -> Array:
    return np.abs(values).max(axis=1) < _LARGEST_READING


def runs(flags: Array) -> list[slice]:
    """Each stretch of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def cross_matrices(vectors: Array) -> Array:
    """For each v of (n, 3), the matrix that takes u to v x u."""
    return np.cross(np.eye(3), vectors[:, None, :])


def across(directions: Array) -> Array:
    """Two unit vectors square to each direction of (n, 3) and to each other, (n, 2, 3)."""
    first = unit(np.cross(directions, np.eye(3)[np.argmin(np.abs(directions), axis=1)]))
    return np.stack([first, np.cross(unit(directions), first)], axis=1)


def integrated(steps_rad: Array) -> Array:
    """The attitude (n + 1, 3, 3), relative to the first, before and after each of n small turns."""
    from scipy.spatial.transform import Rotation

    attitudes = Rotation.from_rotvec(np.vstack([np.zeros(3), steps_rad])).as_matrix()
    # A running product by doubling (Hillis and Steele), which needs no compiled loop.
    span = 1
    while span < len(attitudes):
        attitudes[span:] = attitudes[:-span] @ attitudes[span:]
        span *= 2
    return attitudes
