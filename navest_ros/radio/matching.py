"""How well one scan fits each place of a survey, or each cell of its radio map.

The distance is Sørensen's, on levels raised to a power: Torres-Sospedra et al., Expert Systems
with Applications 42(23), 2015. docs/wifi.md tells how the constants were chosen.
"""

from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.radio.radio_map import kriged
from navest_ros.radio.scans import spread
from navest_ros.radio.survey import Places, Survey

_SILENCE_DBM = -105.0
# Each scan is tried at these gains over the survey's device, the larger ones at a cost.
_GAINS_DB = np.arange(-16.0, 17.0, 4.0)
_GAIN_COST = 1 + 0.02 * (_GAINS_DB / 4) ** 2
_GAIN_SD_DB = 5.0
_NEIGHBOURS, _CANDIDATES = 20, 100  # places: to average; around which to search the map
_NEIGHBOUR_POWER, _CELL_POWER, _FLOOR_POWER = 14.0, 8.0, 25.0  # weight is distance to minus this
_UNHEARD_WEIGHT = 0.5  # a radio that is not heard may have gone
_LEVEL_SD_DB, _DEGREES = 5.0, 4.0  # Student's t
# Any radio may be missed where it is always heard, or heard where it never was.
_MISSED, _STRAY = 0.2, 0.02
_TEMPER = 3.0  # the errors of the radios are far from independent
_LEAST_DISTANCE = 0.01


class Match(NamedTuple):
    position_m: Array
    covariance: Array  # the spread of x and y over the points that fit: not yet an error
    variance_z_m2: float
    distance: float  # of the best fit: 0 for the same scan, 1 for nothing in common
    gain_db: float
    place: int  # that fits best


def _power(level_dbm: Array) -> Array:
    return (1 - np.maximum(level_dbm, _SILENCE_DBM) / _SILENCE_DBM) ** 2


class _Layer:
    """Places or cells, with the sums over all radios that each comparison needs."""

    def __init__(self, points: Places) -> None:
        self.points = points
        self._power, self._silence = points.share.copy(), points.share.copy()
        self._power.data *= _power(points.level_dbm.data)
        self._silence.data = np.log1p((_MISSED - 1) * points.share.data)
        self.expect(np.ones(points.share.shape[0]))

    def expect(self, radios: Array) -> None:
        """Hold it against a point only where one of these radios is not heard."""
        self.total_power, self.total_silence = radios @ self._power, radios @ self._silence

    def block(self, radios: Array, points: Array) -> tuple[Array, Array]:
        """Share and level, radios by points. Sparse indexing would take most of a lookup."""
        matrix = self.points.share
        column = np.full(matrix.shape[1], -1)
        column[points] = np.arange(len(points))
        share = np.zeros((len(radios), len(points) + 1), np.float32)  # the last takes the others
        level_dbm = np.full_like(share, _SILENCE_DBM + 10)
        for row, radio in enumerate(radios.tolist()):
            own = slice(matrix.indptr[radio], matrix.indptr[radio + 1])
            columns = column[matrix.indices[own]]
            share[row, columns] = matrix.data[own]
            level_dbm[row, columns] = self.points.level_dbm.data[own]
        return share[:, :-1], level_dbm[:, :-1]

    def distances(self, scan_dbm: Array, share: Array, level_dbm: Array, points: Array) -> Array:
        """Gains by points."""
        heard = _power(scan_dbm - _GAINS_DB[:, None]).astype(np.float32)
        expected = share * _power(level_dbm)
        common = np.minimum(heard[:, :, None], expected).sum(axis=1)
        unheard = self.total_power[points] - expected.sum(axis=0)
        total = heard.sum(axis=1)[:, None] + expected.sum(axis=0) + _UNHEARD_WEIGHT * unheard + 1e-9
        return np.maximum(1 - 2 * common / total, _LEAST_DISTANCE) * _GAIN_COST[:, None]


class Matcher:
    def __init__(self, survey: Survey, use_map: bool) -> None:
        places, scans_at = survey.places()
        self._places, self._cells = _Layer(places), None
        self._share_by_place = places.share.T.tocsr()
        if use_map:
            cells, self._place_of_cell = kriged(places, scans_at)
            self._cells = _Layer(cells)

    def expect(self, radios: Array) -> None:
        """Which radios are still there."""
        for layer in filter(None, (self._places, self._cells)):
            layer.expect(radios.astype(float))

    def heard_at(self, place: int) -> tuple[Array, Array]:
        """Radios, and the share of the scans there that hear each."""
        own = slice(*self._share_by_place.indptr[place : place + 2])
        return self._share_by_place.indices[own], self._share_by_place.data[own]

    def match(self, radios: Array, scan_dbm: Array) -> Match | None:
        """None if no place hears any of the radios."""
        layer, matrix = self._places, self._places.points.share
        near = np.zeros(matrix.shape[1], bool)
        for radio in radios.tolist():
            near[matrix.indices[matrix.indptr[radio] : matrix.indptr[radio + 1]]] = True
        places = np.flatnonzero(near)
        if not len(places):
            return None
        by_gain = layer.distances(scan_dbm, *layer.block(radios, places), places)
        distance = by_gain.min(axis=0)
        order = np.argsort(distance, kind='stable')
        best = order[0]
        if self._cells is None:
            points = places[order[:_NEIGHBOURS]]
            weights = (distance[order[:_NEIGHBOURS]] / distance[best]) ** -_NEIGHBOUR_POWER
            floor_weights = weights
        else:
            near[places[order[_CANDIDATES:]]] = False
            layer, points = self._cells, np.flatnonzero(near[self._place_of_cell])
            weights, floor_weights = _weigh_cells(layer, points, radios, scan_dbm)

        position_m, floor = layer.points.position_m[points], layer.points.floor[points]
        mean_m, covariance = spread(position_m, weights)
        on_floor = floor == np.bincount(floor, floor_weights).argmax()
        mean_m[2] = np.average(position_m[on_floor, 2], weights=floor_weights[on_floor])
        variance_z_m2 = np.average((position_m[:, 2] - mean_m[2]) ** 2, weights=weights)
        gain_db = _GAINS_DB[by_gain[:, best].argmin()]
        return Match(mean_m, covariance, variance_z_m2, distance[best], gain_db, places[best])


def _weigh_cells(
    layer: _Layer, cells: Array, radios: Array, scan_dbm: Array
) -> tuple[Array, Array]:
    """Weights for the position, and for the floor, which rests more on the strong signals."""
    share, level_dbm = layer.block(radios, cells)
    log_distance = np.log(layer.distances(scan_dbm, share, level_dbm, cells).min(axis=0))
    log_distance -= log_distance.min()
    miss_db = (scan_dbm - _GAINS_DB[:, None]).astype(np.float32)[:, :, None] - level_dbm
    of_levels = -(_DEGREES + 1) / 2 * np.log(1 + miss_db**2 / (_DEGREES * _LEVEL_SD_DB**2)).sum(1)
    of_levels -= 0.5 * (_GAINS_DB[:, None] / _GAIN_SD_DB) ** 2
    of_hearing = np.log((_STRAY + share) / (1 + (_MISSED - 1) * share)).sum(axis=0)
    log_likelihood = of_levels.max(axis=0) + of_hearing + layer.total_silence[cells]
    log_weight = log_likelihood / _TEMPER - _CELL_POWER * log_distance
    of_floor = (log_weight - _FLOOR_POWER * log_distance) / 2
    return np.exp(log_weight - log_weight.max()), np.exp(of_floor - of_floor.max())
