"""The satellites of one epoch as arrays, with defaults for the sigmas that they do not state."""

import itertools
import math
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.samples import Satellite

_SLOW_SD_M, _MOST_SLOW_SHARE = 1.5, 0.7
_LEAST_WHITE_SHARE = 0.1
_RATE_SD_M_S, _PHASE_SD_M = 0.2, 0.01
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
    ecef_m, velocity_m_s = values[:, :3], values[:, 3:6]
    pseudorange_m, sd_m, slow_m, cn0, rate_m_s, sd_rate, phase_m, sd_phase, arc = values[:, 6:].T
    guess_m = np.minimum(_SLOW_SD_M, _MOST_SLOW_SHARE * sd_m)
    slow_m = np.where(slow_m >= 0, np.minimum(slow_m, sd_m), guess_m)
    white_m = np.sqrt(np.maximum(sd_m**2 - slow_m**2, (_LEAST_WHITE_SHARE * sd_m) ** 2))
    moving = (np.abs(velocity_m_s).max(axis=1) < 2e4) & (np.abs(rate_m_s) < 1e5)
    return Sky(
        satellites[0].t, [s.name for s in satellites], ecef_m, velocity_m_s, pseudorange_m,
        white_m, slow_m, np.where((cn0 > 0) & (cn0 < 70), cn0, np.nan),
        np.where(moving, rate_m_s, np.nan), _stated_or(sd_rate, _RATE_SD_M_S),
        np.where(np.abs(phase_m) < 1e11, phase_m, np.nan), _stated_or(sd_phase, _PHASE_SD_M),
        np.where(np.isfinite(arc), arc, 0.0),
    )  # fmt: skip


def _stated_or(sd: Array, default: float) -> Array:
    return np.where((sd > 0) & (sd < 1e3), np.maximum(sd, 1e-3), default)
