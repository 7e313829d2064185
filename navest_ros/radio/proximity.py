"""Position among transmitters whose own positions are known, with no survey."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from navest_ros.arrays import Array
from navest_ros.radio.path_loss import PathLoss
from navest_ros.radio.scans import Location, Scan, source_name, spread

_SAME_PLACE_M = 0.3
_STRONGEST = 8  # of a scan: the rest add more error than knowledge
_STEPS = 40  # of the grid on which the error is judged


class Proximity:
    """Path-loss ranging, cell ID, weighted centroid and triangle. None measures height.

    The first gives the mean of the positions that the model finds likely. The others are rules,
    so their covariance is the spread of those positions about the rule's answer.
    """

    def __init__(self, transmitters: Mapping[str, Array], model: PathLoss) -> None:
        from scipy.spatial import Delaunay, QhullError

        self.model = model
        # Names at one place are one site: the several BSSIDs and bands of an access point.
        self._site_of: dict[str, int] = {}
        self._sites_m = np.empty((0, 3))
        for name, position_m in transmitters.items():
            same = np.linalg.norm(self._sites_m - position_m, axis=1) < _SAME_PLACE_M
            self._site_of[source_name(name)] = int(same.argmax()) if same.any() else len(same)
            if not same.any():
                self._sites_m = np.vstack([self._sites_m, position_m])
        self._triangles = np.empty((0, 3), int)
        with suppress(QhullError, ValueError):  # fewer than three, or in a line
            self._triangles = Delaunay(self._sites_m[:, :2]).simplices

    def knows(self, source: str) -> bool:
        return source in self._site_of

    def _loudest(self, scan: Scan) -> Scan:
        """The strongest name of each site, strongest first."""
        names: dict[int, str] = {}
        for name in sorted(filter(self.knows, scan), key=lambda name: -scan[name]):
            names.setdefault(self._site_of[name], name)
        return {name: scan[name] for name in list(names.values())[:_STRONGEST]}

    def locate(self, scan: Scan, method: str = 'path_loss') -> Location | None:
        """`method` is path_loss, cell, centroid or triangle. None if no known name is heard."""
        if not (heard := self._loudest(scan)):
            return None
        sites = np.array([self._site_of[name] for name in heard])
        level_dbm = np.array(list(heard.values()))
        range_m = self.model.range_m(level_dbm)[0]
        weights = range_m**-2.0
        if method == 'cell':
            weights[1:] = 0.0
        elif method == 'triangle' and (corners := self._triangle(sites, level_dbm)) is not None:
            weights = np.isin(sites, corners) / range_m
        position_m = weights @ self._sites_m[sites] / weights.sum()
        mean_m, covariance = self._likely(self._sites_m[sites], level_dbm, range_m[0])
        if method == 'path_loss':
            position_m[:2] = mean_m
        miss_m = position_m[:2] - mean_m
        return Location(position_m, covariance + np.outer(miss_m, miss_m))

    def _triangle(self, sites: Array, level_dbm: Array) -> Array | None:
        """Of the triangles whose corners are all heard, the loudest."""
        by_site = np.full(len(self._sites_m), -np.inf)
        by_site[sites] = level_dbm
        total_dbm = by_site[self._triangles].sum(axis=1)
        return self._triangles[total_dbm.argmax()] if np.isfinite(total_dbm).any() else None

    def _likely(self, sites_m: Array, level_dbm: Array, nearest_m: float) -> tuple[Array, Array]:
        steps_m = np.linspace(-1, 1, _STEPS) * (4 * nearest_m + 2)
        grid_m = sites_m[0, :2] + np.stack(np.meshgrid(steps_m, steps_m), axis=-1).reshape(-1, 2)
        distance_m = np.linalg.norm(grid_m[:, None] - sites_m[:, :2], axis=2)
        miss = (level_dbm - self.model.rssi_dbm(distance_m)) / self.model.shadowing_db
        cost = np.log1p(miss**2 / 4).sum(axis=1) * 2.5  # Student's t
        mean_m, covariance = spread(grid_m, np.exp(cost.min() - cost))
        return mean_m, covariance + np.eye(2)
