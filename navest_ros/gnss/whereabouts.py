"""Roughly where the receiver is, which is all that the atmosphere's models need."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss.point_fix import locate

_PERIOD_S, _RETRY_S = 10.0, 1.0
_RANGE_SD_M = 30.0  # the atmosphere is still in these ranges
_WORST_SD_M = 2e3
_FAR_M = 2e4


class Whereabouts:
    """Takes a fix every few seconds and glides to it, so that corrected phases never jump."""

    def __init__(self, guess_m: Array | None) -> None:
        self._from_m = self._to_m = np.full(3, np.nan) if guess_m is None else guess_m
        self._since_s = self._due_s = -np.inf
        self._fixed = False
        self._jumps = 0

    def follow(
        self, gps_s: Array, starts: Array, satellite_m: Array, range_m: Array, system: Array
    ) -> tuple[Array, Array]:
        """For each epoch, the position (NaN until known) and how often that has jumped.

        Epoch i is at `gps_s[i]`, and has the rows from `starts[i]` to `starts[i + 1]`.
        """
        ecef_m, jumps = np.empty((len(gps_s), 3)), np.empty(len(gps_s))
        epoch = 0
        while epoch < len(gps_s):
            if gps_s[epoch] >= self._due_s:
                rows = slice(starts[epoch], starts[epoch + 1])
                self._fix(gps_s[epoch], satellite_m[rows], range_m[rows], system[rows])
            end = max(int(gps_s.searchsorted(self._due_s)), epoch + 1)
            ecef_m[epoch:end], jumps[epoch:end] = self._at(gps_s[epoch:end, None]), self._jumps
            epoch = end
        return ecef_m, jumps

    def _at(self, gps_s: Array | float) -> Array:
        share = np.minimum((gps_s - self._since_s) / _PERIOD_S, 1)
        return self._from_m + share * (self._to_m - self._from_m)

    def _fix(self, gps_s: float, satellite_m: Array, range_m: Array, system: Array) -> None:
        given = satellite_m, range_m, np.full(len(range_m), _RANGE_SD_M), system
        found = (locate(*given, self._to_m) if self._fixed else None) or locate(*given)
        if found and found.consistent and found.covariance[:3, :3].trace() < _WORST_SD_M**2:
            self._from_m, self._to_m, self._since_s = self._at(gps_s), found.state[:3], gps_s
            if not math.dist(self._to_m, self._from_m) < _FAR_M:
                self._from_m = self._to_m
                self._jumps += 1
            self._fixed = True
        self._due_s = gps_s + (_PERIOD_S if self._fixed else _RETRY_S)
