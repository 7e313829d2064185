"""The satellites of one epoch as arrays, with defaults for the sigmas that they do not state."""

import itertools
import math
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss.ranging import sight
from navest_ros.jit import kernel
from navest_ros.navigation.state import State
from navest_ros.samples import Satellite

_SLOW_SD_M, _MOST_SLOW_SHARE = 1.5, 0.7
_LEAST_WHITE_SHARE = 0.1
_RATE_SD_M_S, _PHASE_SD_M = 0.2, 0.01
_STILL = np.zeros(3)
_scalars = attrgetter(
    'pseudorange_m', 'sd_m', 'sd_slow_m', 'cn0_db_hz', 'rate_m_s', 'sd_rate_m_s', 'phase_m',
    'sd_phase_m', 'arc',
)  # fmt: skip


class Sky(NamedTuple):
    t: float
    names: list[str]
    ecef_m: Array
    velocity_m_s: Array
    pseudorange_m: Array
    white_sd_m: Array
    slow_sd_m: Array
    cn0_db_hz: Array
    rate_m_s: Array  # NaN where it cannot be used, as is the phase
    sd_rate_m_s: Array
    phase_m: Array
    sd_phase_m: Array
    arc: Array


def usable(satellite: Satellite) -> bool:
    in_orbit = 1e7 < math.hypot(*satellite.ecef_m) < 1e8
    measured = 0 < satellite.pseudorange_m < 1e10 and 0 < satellite.sd_m < 1e5
    return in_orbit and measured and isinstance(satellite.name, str) and bool(satellite.name)


def epochs(samples: Sequence[Satellite]) -> Iterator[list[Satellite]]:
    """By stamp; each satellite once, and in an order that does not depend on their arrival."""
    for _, group in itertools.groupby(samples, attrgetter('t')):
        by_name = {satellite.name: satellite for satellite in group}
        yield [by_name[name] for name in sorted(by_name)]


def sky_of(satellites: Sequence[Satellite]) -> Sky:
    numbers: list[float] = []
    for satellite in satellites:
        numbers += (*satellite.ecef_m, *satellite.velocity_m_s, *_scalars(satellite))
    values = np.fromiter(numbers, float, len(numbers)).reshape(len(satellites), -1)
    vectors = values[:, :3].copy(), values[:, 3:6].copy()
    return Sky(satellites[0].t, [s.name for s in satellites], *vectors, *_columns(values))


@kernel
def _columns(values: Array) -> Array:
    """Those of `Sky` from the pseudorange on, a row each."""
    columns = np.empty((9, len(values)))
    for k in range(len(values)):
        v = values[k]
        sd_m, slow_m, cn0, rate_m_s, phase_m, arc = v[7], v[8], v[9], v[10], v[12], v[14]
        slow_m = min(slow_m, sd_m) if slow_m >= 0 else min(_SLOW_SD_M, _MOST_SLOW_SHARE * sd_m)
        moving = abs(v[3]) < 2e4 and abs(v[4]) < 2e4 and abs(v[5]) < 2e4 and abs(rate_m_s) < 1e5
        columns[0, k] = v[6]
        columns[1, k] = max(math.sqrt(sd_m * sd_m - slow_m * slow_m), _LEAST_WHITE_SHARE * sd_m)
        columns[2, k] = slow_m
        columns[3, k] = cn0 if 0 < cn0 < 70 else math.nan
        columns[4, k] = rate_m_s if moving else math.nan
        columns[5, k] = max(v[11], 1e-3) if 0 < v[11] < 1e3 else _RATE_SD_M_S
        columns[6, k] = phase_m if abs(phase_m) < 1e11 else math.nan
        columns[7, k] = max(v[13], 1e-3) if 0 < v[13] < 1e3 else _PHASE_SD_M
        columns[8, k] = arc if math.isfinite(arc) else 0.0
    return columns


def view(
    state: State, sky: Sky, position_m: Array, velocity_m_s: Array = _STILL
) -> tuple[Array, Array, Array]:
    """From a point in `map`: ranges, rates, and their derivatives by its position or velocity."""
    assert state.frame is not None
    frame = state.frame.rotation_map_ecef, state.frame.origin_ecef_m
    return _view_from(position_m, velocity_m_s, *frame, sky.ecef_m, sky.velocity_m_s)


@kernel
def _view_from(
    position_m: Array, velocity_m_s: Array, rotation_map_ecef: Array, origin_m: Array,
    satellite_m: Array, satellite_m_s: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    count = len(satellite_m)
    own_m, own_m_s, slopes = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros((count, 3))
    for k in range(count):
        for i in range(3):
            for j in range(3):
                own_m[k, i] += position_m[j] * rotation_map_ecef[j, i]
                own_m_s[k, i] += velocity_m_s[j] * rotation_map_ecef[j, i]
            own_m[k, i] += origin_m[i]
    range_m, rate_m_s, towards = sight(satellite_m, satellite_m_s, own_m, own_m_s)
    for k in range(count):
        for i in range(3):
            for j in range(3):
                slopes[k, i] -= rotation_map_ecef[i, j] * towards[k, j]
    return range_m, rate_m_s, slopes
