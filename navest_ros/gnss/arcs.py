"""Number the stretches over which a satellite's carrier phase has no jump."""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss.systems import SATELLITES

# Two bands part by the ionosphere alone. A slip of one cycle on either moves them 0.19 m or more.
_PARTING_M, _PARTING_M_S, _LONGEST_PARTING_S = 0.08, 0.004, 60.0
_LONGEST_GAP_S = 61.0


class Arcs:
    def __init__(self) -> None:
        self._last: Array | None = None  # each satellite's last row
        self._count = np.zeros(SATELLITES)

    def number(
        self, sat: Array, gps_s: Array, epoch: Array, lost: Array, parting_m: Array, kept: Array
    ) -> Array:
        """The arc of each row; rows are in order of time.

        `epoch` counts the epochs, `lost` is the receiver's word, `parting_m` is the phase of one
        band less that of another, and `kept` (n, k) is whatever must not change within an arc.
        """
        order = np.argsort(sat, kind='stable')
        sat, now = sat[order], np.column_stack([gps_s, epoch, parting_m, kept])[order]
        if self._last is None:
            self._last = np.full((SATELLITES, now.shape[1]), np.nan)
        is_first, is_last = np.diff(sat, prepend=-1) != 0, np.diff(sat, append=SATELLITES) != 0
        before = np.roll(now, 1, axis=0)
        before[is_first] = self._last[sat[is_first]]
        self._last[sat[is_last]] = now[is_last]

        step_s, epochs, parted_m = (now - before)[:, :3].T
        allowed_m = _PARTING_M + _PARTING_M_S * np.minimum(step_s, _LONGEST_PARTING_S)
        breaks = lost[order] | (epochs != 1) | (step_s > _LONGEST_GAP_S)
        breaks |= (np.abs(parted_m) > allowed_m) | (now[:, 3:] != before[:, 3:]).any(axis=1)
        total = np.cumsum(breaks)
        arcs = self._count[sat] + total - (total - breaks)[is_first][np.cumsum(is_first) - 1]
        self._count[sat[is_last]] = arcs[is_last]
        return arcs[np.argsort(order)]
