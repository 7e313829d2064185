"""Raw observations, and the choice of the signals that stand for each satellite."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss.systems import BANDS, SATELLITES, SYSTEMS

_Columns = TypeVar('_Columns', bound=tuple)
_PSEUDORANGES_M = (1e6, 1e9)  # wide, as a receiver's clock may be far off
_BAND_MEMORY_S = 20.0


class Observations(NamedTuple):
    """A row for each signal and epoch, in order of time. NaN stands for "not given"."""

    gps_s: Array  # by the receiver's clock
    sat: Array  # int, see `systems`
    band: Array  # int
    mode: Array  # int: the character that ends the signal's RINEX code, the C of C1C
    pseudorange_m: Array
    phase_cycles: Array
    doppler_hz: Array  # positive on approach
    cn0_db_hz: Array
    lock: Array  # int, as in RINEX: LOST_LOCK and HALF_CYCLE


LOST_LOCK, HALF_CYCLE = 1, 2  # since the last epoch; the phase may be off by half a cycle


def taken(columns: _Columns, rows: Any) -> _Columns:
    """Some rows of a named tuple of columns."""
    return type(columns)(*[column[rows] for column in columns])


def joined(parts: Sequence[Observations]) -> Observations:
    """All rows of at least one part, in order of time."""
    whole = Observations(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
    return taken(whole, np.argsort(whole.gps_s, kind='stable'))


def _mode_ranks() -> Array:
    ranks = np.full((BANDS, 256), 99)
    for band in range(BANDS):
        # The broadcast clock and group delay of GPS are those of the P code, W on band 2.
        for rank, mode in enumerate('WPYDLSXCIQ' if band == 2 else 'CIQXWPYBLSD'):
            ranks[band, ord(mode)] = rank
    return ranks


_MODE_RANKS = _mode_ranks()


class SignalChooser:
    """For each satellite and epoch, the signal to range with and another for the ionosphere.

    A receiver delays each band by metres of its own. So all satellites of a system range on one
    band, the best that was tracked of late, and that delay becomes part of the system's clock.
    """

    def __init__(self) -> None:
        self._seen_s = np.full((len(SYSTEMS), BANDS), -np.inf)

    def choose(self, seen: Observations) -> tuple[Array, Array]:
        """Rows of `seen` in order of time and satellite: first signals, and second ones or -1."""
        low_m, high_m = _PSEUDORANGES_M
        rows = np.flatnonzero((seen.pseudorange_m > low_m) & (seen.pseudorange_m < high_m))
        rows = rows[np.argsort(-_MODE_RANKS[seen.band[rows], seen.mode[rows]], kind='stable')]
        epoch = np.cumsum(np.diff(seen.gps_s, prepend=-np.inf) > 0)
        keys, slot = np.unique(epoch[rows] * SATELLITES + seen.sat[rows], return_inverse=True)
        by_band = np.full((len(keys), BANDS), -1)
        by_band[slot, seen.band[rows]] = rows  # the best mode comes last, and stays
        gps_s, system_of = seen.gps_s[by_band.max(axis=1)], keys % SATELLITES // 100

        first, second = np.full((2, len(keys)), -1)
        for index in np.unique(system_of).tolist():
            slots = np.flatnonzero(system_of == index)
            settled = np.zeros(len(slots), bool)
            for band in SYSTEMS[index].carriers_hz:
                signal = by_band[slots, band]
                recent = self._tracked_of_late(index, band, gps_s[slots], signal >= 0)
                second[slots] = np.where(settled & (second[slots] < 0), signal, second[slots])
                first[slots] = np.where(settled, first[slots], signal)
                settled |= recent
        return first[first >= 0], second[first >= 0]

    def _tracked_of_late(self, system: int, band: int, gps_s: Array, tracked: Array) -> Array:
        times_s = np.concatenate([[self._seen_s[system, band]], gps_s[tracked]])
        self._seen_s[system, band] = times_s[-1]
        return gps_s - times_s[np.searchsorted(times_s, gps_s, 'right') - 1] < _BAND_MEMORY_S
