"""The trajectory format of the TUM RGB-D benchmark, which evo reads."""

from pathlib import Path

import numpy as np

from navest_ros.recordings.csv_writer import write_table
from navest_ros.recordings.exports.tracks import columns, quaternions
from navest_ros.tables import Table, selected


def write_tum(path: Path, track: Table, digits: int) -> None:
    if 'x' in track:
        track = selected(track, np.isfinite(track['x'] + track['y']))
    values = track['t'], *columns(track, 'x y z').T, *quaternions(track).T
    table = dict(zip(('t', 'tx', 'ty', 'tz', 'qx', 'qy', 'qz', 'qw'), values, strict=True))
    write_table(path, table, digits, separator=' ', before_header='# ')
