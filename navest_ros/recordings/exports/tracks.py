"""What the formats share."""

from dataclasses import dataclass

import numpy as np

from navest_ros.arrays import Array
from navest_ros.settings import Settings
from navest_ros.tables import Table, length


@dataclass(frozen=True)
class Result:
    """Of one robot."""

    name: str  # '' unless it is of a team
    tracks: dict[str, Table]  # 'filtered', and perhaps 'smoothed' and 'truth'; all in map
    settings: Settings  # with the origin and the mountings


def columns(track: Table, names: str, absent: float = 0.0) -> Array:
    """Rows x names, with `absent` for what the track does not give."""
    values = [track.get(name, np.full(length(track), absent)) for name in names.split()]
    return np.nan_to_num(np.column_stack(values), nan=absent)


def quaternions(track: Table) -> Array:
    """Of unit length; no rotation where the track has no attitude."""
    values = columns(track, 'qx qy qz qw')
    values[~values.any(axis=1), 3] = 1.0
    return values / np.linalg.norm(values, axis=1, keepdims=True)
