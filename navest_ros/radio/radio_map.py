"""The kriged radio map: what would be heard on a grid around the places of a survey."""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.estimation import Kriging
from navest_ros.radio.survey import PLACE_M, Places, groups

_REACH_M = 3.0  # of the grid, beyond the places
_STRETCH = np.array([1.0, 1.0, 2.5])  # a floor changes a signal as much as 10 m along one do
# Of a radio's level as a field. Fitting them for each radio would take minutes.
_MEAN_DBM, _SD_DB, _LENGTH_M = -92.0, 12.0, 20.0
_PLACE_VARIANCE_DB2, _SCAN_VARIANCE_DB2 = 14.0, 29.0
_NEIGHBOURS, _BLUR_M, _FALL = 24, 5.0, 1.5
_LEAST_SHARE = 0.01
_MOST_PLACES = 600  # of one radio, since kriging takes the cube of this


def kriged(places: Places, scans_at: Array) -> tuple[Places, Array]:
    """The cells of the grid, and the place nearest to each."""
    from scipy import sparse
    from scipy.spatial import cKDTree

    position_m, floor, nearest = _grid(places)
    known_m, wanted_m = places.position_m * _STRETCH, position_m * _STRETCH
    # How often a radio is heard is a share, which kriging would not keep within 0 and 1.
    count = min(_NEIGHBOURS, len(known_m))
    distance_m, near = cKDTree(known_m).query(wanted_m, list(range(1, count + 1)))
    weights = (distance_m**2 + _BLUR_M**2) ** -_FALL
    weights /= weights.sum(axis=1, keepdims=True)
    cell = np.repeat(np.arange(len(wanted_m)), count)
    shape = len(known_m), len(wanted_m)
    share = places.share @ sparse.csr_matrix((weights.ravel(), (near.ravel(), cell)), shape)
    share.data[share.data < _LEAST_SHARE] = 0.0
    share.eliminate_zeros()
    share.sort_indices()

    level = share.copy()
    for radio in np.flatnonzero(np.diff(share.indptr)):
        first, stop = places.share.indptr[radio : radio + 2]
        own = slice(first, stop, (stop - first - 1) // _MOST_PLACES + 1)
        where = places.share.indices[own]
        readings = places.share.data[own] * scans_at[where]
        field = Kriging(
            known_m[where],
            places.level_dbm.data[own],
            sd=_SD_DB,
            length=_LENGTH_M,
            noise=_PLACE_VARIANCE_DB2 + _SCAN_VARIANCE_DB2 / readings,
            mean=_MEAN_DBM,
            kernel='exponential',
        )
        cells = slice(*share.indptr[radio : radio + 2])
        level.data[cells] = field.predict(wanted_m[share.indices[cells]])[0]
    return Places(position_m, floor, share, level), nearest


def _grid(places: Places) -> tuple[Array, Array, Array]:
    """Position, floor and nearest place of each cell. It has the height of that place."""
    steps = np.arange(-2, 3)
    around = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    place = np.repeat(np.arange(len(places.floor)), len(around))
    centre_m = places.position_m[:, None, :2]
    cell_m = PLACE_M * (np.round(centre_m / PLACE_M) + around)
    distance_m = np.linalg.norm(cell_m - centre_m, axis=2).ravel()
    order = np.argsort(distance_m, kind='stable')[: np.count_nonzero(distance_m <= _REACH_M)]
    place, cell_m = place[order], cell_m.reshape(-1, 2)[order]
    first = groups(places.floor[place], *cell_m.T)[1]
    place = place[first]
    return np.column_stack([cell_m[first], places.position_m[place, 2]]), places.floor[place], place
