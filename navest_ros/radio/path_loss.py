"""Range from signal strength: the log-distance model with log-normal shadowing.

Rappaport, "Wireless Communications", 2nd edition, 4.9.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import least_squares

_NEAREST_M = 1.0  # the model does not hold within its reference distance
_FEWEST = 10


@dataclass(frozen=True)
class PathLoss:
    power_dbm: float = -40.0  # heard at 1 m
    exponent: float = 3.0  # 2 in free space
    shadowing_db: float = 6.0  # sigma about the model

    @classmethod
    def fit(cls, distance_m: ArrayLike, rssi_dbm: ArrayLike) -> 'PathLoss':
        """By least squares. Signals too weak to be heard are missing, which flattens the slope of
        all the readings, so only the distances at which even a faded one is heard count."""
        distance_m, rssi_dbm = np.asarray(distance_m, float), np.asarray(rssi_dbm, float)
        usable = np.isfinite(distance_m + rssi_dbm) & (distance_m >= _NEAREST_M)
        decibels, rssi_dbm = 10 * np.log10(distance_m[usable]), rssi_dbm[usable]
        model = cls._line(decibels, rssi_dbm)
        for _ in range(3):
            expected_dbm = model.power_dbm - model.exponent * decibels
            clear = expected_dbm > rssi_dbm.min() + 2.5 * model.shadowing_db
            if clear.sum() < _FEWEST or np.ptp(decibels[clear]) < 3:
                break
            model = cls._line(decibels[clear], rssi_dbm[clear])
        return model

    @classmethod
    def _line(cls, decibels: Array, rssi_dbm: Array) -> 'PathLoss':
        if len(decibels) < _FEWEST or np.ptp(decibels) < 1:
            raise NavestError(
                f'a path-loss fit needs {_FEWEST} readings at different distances over 1 m: '
                'survey more of the site, or set wifi.path_loss.'
            )
        design = np.column_stack([np.ones(len(decibels)), -decibels])
        line = least_squares(design, rssi_dbm).mean
        if line[1] < 0.5:
            raise NavestError(
                'the signals hardly weaken with distance: check that the anchors and the survey '
                'are in one map, or set wifi.path_loss.'
            )
        return cls(float(line[0]), float(line[1]), float(np.std(rssi_dbm - design @ line, ddof=2)))

    def rssi_dbm(self, distance_m: ArrayLike) -> Array:
        return self.power_dbm - 10 * self.exponent * np.log10(np.maximum(distance_m, _NEAREST_M))

    def range_m(self, rssi_dbm: ArrayLike) -> tuple[Array, Array]:
        """A range whose mean is the true distance, and its sigma."""
        per_db = math.log(10) / (10 * self.exponent)
        variance = (per_db * self.shadowing_db) ** 2  # of the range's logarithm
        range_m = np.exp(per_db * (self.power_dbm - np.asarray(rssi_dbm)) - variance / 2)
        # The sigma is a share of the true distance, which is longer than a range that is short.
        ratio = math.sqrt(math.exp(3 * variance) - 2 * math.exp(variance) + 1)
        return range_m, np.maximum(range_m * ratio, _NEAREST_M)
