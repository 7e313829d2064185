"""Sensors for a body that another simulator moves: one reading at a time, from its true pose.

Their figures are those of `Uwb`, `Wifi` and `RawGnss`, which need the whole route beforehand.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.radio.scans import is_mac_address
from navest_ros.simulation import radio, satellites
from navest_ros.simulation.trajectory import as_table
from navest_ros.tables import Table

_UWB, _WIFI, _GNSS = radio.Uwb(), radio.Wifi(gain_db=0.0), satellites.RawGnss()
_UWB_REACH_M = 40.0
_SKY_LASTS_S = 60.0  # between looks for satellites that have risen

Roof = tuple[float, float, float, float]  # x and y in `map` of two opposite corners


class Body(NamedTuple):
    """`base_link`, in `map`."""

    t: float
    position_m: Array
    velocity_m_s: Array
    rotation_map_body: Array
    turn_rad_s: Array  # in base_link


def is_access_point(name: str) -> bool:
    return is_mac_address(name)


def _walls(roof: Roof) -> tuple[Array, Array]:
    corners_m = np.array([[*roof[:2], 0.0], [*roof[2:], 0.0]])
    return corners_m.min(axis=0), corners_m.max(axis=0)


class _Wander:
    """Gauss-Markov processes of unit sigma, by name."""

    def __init__(self, correlation_s: float, rng: np.random.Generator) -> None:
        self._correlation_s, self._rng = correlation_s, rng
        self._latest: dict[str, tuple[float, float]] = {}

    def at(self, name: str, t: float) -> float:
        then_t, value = self._latest.get(name, (-math.inf, 0.0))
        kept = math.exp(-abs(t - then_t) / self._correlation_s)
        self._latest[name] = t, self._rng.normal(kept * value, math.sqrt(1 - kept**2))
        return self._latest[name][1]


class Tag:
    """A UWB tag at base_link."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._shade = rng, _Wander(radio.BLOCKED_S, rng)
        self._offsets_m: dict[str, float] = {}

    def read(self, body: Body, targets_m: Mapping[str, Array]) -> Table:
        """A range to each target in reach."""
        rng, ranges_m = self._rng, {}
        for name, target_m in targets_m.items():
            if (range_m := math.dist(body.position_m, target_m)) > _UWB_REACH_M:
                continue
            if name not in self._offsets_m:
                self._offsets_m[name] = rng.normal(_UWB.offset_m, _UWB.anchor_offset_sd_m)
            if self._shade.at(name, body.t) > radio.BLOCKED_SIGMAS:
                range_m += rng.exponential(_UWB.blocked_m)
            ranges_m[name] = rng.normal(range_m + self._offsets_m[name], _UWB.sd_m)
        table = as_table('range sd', [list(ranges_m.values()), _UWB.sd_m])
        return table | {'target': np.array(list(ranges_m), str)}


class Scanner:
    """The shadowing depends on `seed` alone, so a survey holds for the next run."""

    def __init__(self, points_m: Mapping[str, Array], roof: Roof | None, seed: int) -> None:
        self._names = np.array(list(points_m), str)
        # A building of no size gets one access point; then each is put where it truly is.
        spots = [(point_m, point_m) for point_m in points_m.values()]
        self._air = radio.Air(_WIFI, spots, np.random.default_rng(seed))
        self._air.points_m = np.array(list(points_m.values()))
        self._air.buildings = [_walls(roof or (-math.inf, -math.inf, math.inf, math.inf))]
        self._air.buildings *= len(spots)

    def read(self, body: Body, rng: np.random.Generator) -> Table:
        _, heard, rssi = self._air.listen(body.position_m[None], _WIFI.gain_db, rng)
        return {'source': self._names[heard], 'rssi': rssi}


class Receiver:
    """Pseudoranges and their rates. It sees the whole sky, or under the roof none of it."""

    def __init__(
        self, frame: MapFrame, lever_arm_m: Array, roof: Roof | None, rng: np.random.Generator
    ) -> None:
        self._frame, self._lever_arm_m, self._roof, self._rng = frame, lever_arm_m, roof, rng
        self._slow = _Wander(satellites.SLOW_S, rng)
        self._multipath = _Wander(satellites.MULTIPATH_S, rng)
        self._clock_m, self._drift_m_s, self._clock_t = _GNSS.clock_m, _GNSS.drift_m_s, math.nan
        self._risen: list[tuple[str, Array]] = []
        self._looked_t = -math.inf

    def read(self, body: Body) -> Table:
        self._tick(body.t)
        at_m = body.position_m + body.rotation_map_body @ self._lever_arm_m
        if self._roof and np.array_equal(at_m[:2], at_m.clip(*_walls(self._roof))[:2]):
            return {}
        swing_m_s = body.rotation_map_body @ np.cross(body.turn_rad_s, self._lever_arm_m)
        antenna_m = self._frame.to_ecef(at_m)[None]
        antenna_m_s = ((body.velocity_m_s + swing_m_s) @ self._frame.rotation_map_ecef)[None]
        if abs(body.t - self._looked_t) > _SKY_LASTS_S:
            self._risen, self._looked_t = satellites.constellation(_GNSS.systems), body.t
        rows, risen = [], []
        for name, orbit in self._risen:
            signal = satellites.signal_path(orbit, np.array([body.t]), antenna_m, antenna_m_s)
            sent_m, sent_m_s, range_m, rate_m_s = (part[0] for part in signal)
            up = self._frame.rotation_map_ecef[2] @ (sent_m - antenna_m[0]) / range_m
            if up > math.sin(satellites.MASK_RAD):
                risen.append((name, orbit))
                rows.append([*self._measured(name, up, range_m, rate_m_s), *sent_m, *sent_m_s])
        self._risen = risen
        columns = list(np.array(rows).T)
        table = as_table('pseudorange sd sd_slow rate sd_rate cn0 x y z vx vy vz', columns)
        return table | {'sat': np.array([name for name, _ in risen])}

    def _tick(self, t: float) -> None:
        dt, self._clock_t = t - self._clock_t, t
        if dt > 0:
            kick_m_s = self._rng.normal(0, _GNSS.drift_noise * math.sqrt(dt))
            gained_m = (self._drift_m_s + kick_m_s / 2) * dt
            self._clock_m += self._rng.normal(gained_m, _GNSS.clock_noise * math.sqrt(dt))
            self._drift_m_s += kick_m_s

    def _measured(self, name: str, up: float, range_m: float, rate_m_s: float) -> list[float]:
        """`up` is the sine of the elevation."""
        rng, t, scale = self._rng, self._clock_t, 1 / math.sqrt(up)
        sds_m = scale * np.array([_GNSS.slow_sd_m, _GNSS.multipath_sd_m, _GNSS.white_sd_m])
        error_m = sds_m @ (self._slow.at(name, t), self._multipath.at(name, t), rng.normal())
        sd_m_s = scale * (_GNSS.rate_sd_m_s or 0.0)
        return [
            range_m + self._clock_m + error_m,
            math.hypot(*sds_m),
            sds_m[0],
            rng.normal(rate_m_s + self._drift_m_s, sd_m_s),
            sd_m_s,
            rng.normal(36 + 14 * up, 2),
        ]
