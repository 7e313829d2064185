"""A survey: scans at known positions, gathered into places, floors and radios."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.radio.scans import Scan, is_level, source_name
from navest_ros.tables import Table

if TYPE_CHECKING:
    from scipy import sparse

PLACE_M = 2.0  # scans within a square of this side are averaged
_HALF_FLOOR_M = 1.25
# Two names are one radio if they are mostly heard together, and then all but equally strong.
_TWIN_SCANS, _TWIN_SHARE, _TWIN_RMS_DB, _TWIN_LEAST_SD_DB = 20, 0.5, 2.0, 4.0


@dataclass(frozen=True)
class Places:
    """What is heard where. The two matrices are radios by points, and have one pattern."""

    position_m: Array
    floor: Array
    share: sparse.csr_matrix  # of the scans there that hear the radio
    level_dbm: sparse.csr_matrix  # where it is heard


@dataclass(frozen=True)
class Survey:
    radio_of: dict[str, int]  # by source
    position_m: Array  # of each scan
    level_dbm: sparse.csr_matrix  # scans by radios

    @classmethod
    def from_table(cls, table: Table) -> Survey:
        position_m = np.column_stack([table['x'], table['y'], np.nan_to_num(table['z'])])
        usable = is_level(table['rssi']) & (table['source'] != '')
        usable &= (np.abs(position_m) < 2e7).all(axis=1)
        if not usable.any():
            raise NavestError(
                'the survey has no usable row: each needs x and y in metres, a source, and rssi '
                'in dBm, such as -60.'
            )
        spellings, spelling = np.unique(table['source'][usable], return_inverse=True)
        names, name = np.unique([source_name(s) for s in spellings.tolist()], return_inverse=True)
        # With the position, since surveys that were joined may use a scan's name twice.
        label = np.unique(table['scan'][usable], return_inverse=True)[1]
        scan, first = groups(label, *position_m[usable].T)
        levels = _strongest(scan, name[spelling], table['rssi'][usable])
        radio = _radios(levels)
        heard = levels.tocoo()
        return cls(
            dict(zip(names.tolist(), radio.tolist(), strict=True)),
            position_m[usable][first],
            _strongest(heard.row, radio[heard.col], heard.data),
        )

    def part(self, scans: Array) -> Survey:
        return Survey(self.radio_of, self.position_m[scans], self.level_dbm[scans])

    def known(self, scan: Scan) -> tuple[Array, Array]:
        """The radios of the survey that are in the scan, and their levels."""
        levels: dict[int, float] = {}
        for source, level in scan.items():
            if (radio := self.radio_of.get(source)) is not None:
                levels[radio] = max(level, levels.get(radio, level))
        return np.array(list(levels), int), np.array(list(levels.values()))

    def places(self) -> tuple[Places, Array]:
        """With the number of scans at each."""
        from scipy import sparse

        floor = _floors(self.position_m[:, 2])
        place, first = groups(floor, *np.round(self.position_m[:, :2] / PLACE_M).T)
        count = np.bincount(place)
        mean = sparse.csr_matrix((1 / count[place], (place, np.arange(len(place)))))
        share, level = ((mean @ m).T.tocsr() for m in (-self.level_dbm.sign(), self.level_dbm))
        share.sort_indices()
        level.sort_indices()
        level.data /= share.data
        return Places(mean @ self.position_m, floor[first], share, level), count


def groups(*keys: Array) -> tuple[Array, Array]:
    """A number for each set of rows with equal keys, and a row of each set."""
    order = np.lexsort(keys[::-1])
    new = np.ones(len(order), bool)
    new[1:] = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    group = np.empty(len(order), int)
    group[order] = np.cumsum(new) - 1
    return group, order[new]


def _strongest(rows: Array, columns: Array, level_dbm: Array) -> sparse.csr_matrix:
    from scipy import sparse

    entry, first = groups(rows, columns)
    strongest = np.full(len(first), -np.inf)
    np.maximum.at(strongest, entry, level_dbm)
    return sparse.csr_matrix((strongest, (rows[first], columns[first])))


def _radios(levels: sparse.csr_matrix) -> Array:
    """A number for each source, the same for the several BSSIDs of one radio."""
    from scipy import sparse

    heard, squares = -levels.sign(), levels.power(2)
    together = sparse.triu(heard.T @ heard, 1).tocoo()
    count = np.asarray(heard.sum(axis=0)).ravel()
    most = np.maximum(count[together.row], count[together.col])
    often = together.data >= np.maximum(_TWIN_SCANS, _TWIN_SHARE * most)
    a, b, both = together.row[often], together.col[often], together.data[often]
    if not len(a):
        return np.arange(len(count))

    def mean(products: sparse.spmatrix, rows: Array, columns: Array) -> Array:
        return np.asarray(products.tocsr()[rows, columns]).ravel() / both

    power = squares.T @ heard
    apart = mean(power, a, b) + mean(power, b, a) - 2 * mean(levels.T @ levels, a, b)
    variance = mean(power, a, b) - mean(levels.T @ heard, a, b) ** 2
    twin = (apart < _TWIN_RMS_DB**2) & (variance > _TWIN_LEAST_SD_DB**2)
    links = sparse.coo_matrix((both[twin], (a[twin], b[twin])), shape=together.shape)
    return sparse.csgraph.connected_components(links, directed=False)[1]


def _floors(z_m: Array) -> Array:
    """A number for each height: the most crowded layer first, then that of the rest, and so on."""
    floor, left = np.zeros(len(z_m), int), np.argsort(z_m)
    while len(left):
        z = z_m[left]
        crowd = z.searchsorted(z + _HALF_FLOOR_M / 2) - z.searchsorted(z - _HALF_FLOOR_M / 2)
        inside = np.abs(z - z[crowd.argmax()]) <= _HALF_FLOOR_M
        floor[left[inside]] = len(left)
        left = left[~inside]
    return np.unique(floor, return_inverse=True)[1]
