"""The tables that make up a recording, and their columns (docs/recordings.md)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from navest_ros.arrays import Array

# Columns of equal length by name: float64 with NaN for "not given", or str for text.
# Rows are in order of `t`. An optional column may be absent.
Table: TypeAlias = dict[str, Array]
Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Columns:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    text: tuple[str, ...] = ()


def _columns(required: str, optional: str = '', text: str = '') -> Columns:
    return Columns(tuple(required.split()), tuple(optional.split()), tuple(text.split()))


# By table name, which is also the name of the CSV file.
TABLES: dict[str, Columns] = {
    'imu': _columns('t ax ay az gx gy gz', 'temperature'),
    'temperature': _columns('t temperature'),  # becomes the IMU's column when it is read
    'mag': _columns('t mx my mz'),
    'fix': _columns('t lat lon alt', 'sd_e sd_n sd_u ve vn vu sd_v'),
    'velocity': _columns('t ve vn', 'vu sd_v'),
    'heading': _columns('t yaw', 'sd'),
    'pressure': _columns('t pressure', 'sd'),
    'pose': _columns('t x y z', 'qx qy qz qw sd sd_angle'),
    'odom': _columns('t v w', 'sd_v sd_w'),
    'satellites': _columns(
        't sat pseudorange sd x y z',
        'cn0 rate sd_rate vx vy vz phase sd_phase arc sd_slow',
        text='sat',
    ),
    'ranges': _columns(
        't target range',
        'source sd bearing sd_bearing power first_path_power reference',
        text='source target reference',
    ),
    'anchors': _columns('id', 'x y z lat lon alt sd offset clock', text='id clock'),
    'tags': _columns('id x y z', text='id'),
    'scans': _columns('t source rssi', text='source'),
    'survey': _columns('scan x y z source rssi', text='scan source'),
    'radio_position': _columns('t x y', 'z sd_x sd_y sd_z correlation'),
    'start': _columns('t x y z yaw sd sd_yaw'),
    'truth': _columns('t', 'lat lon alt x y z vx vy vz qx qy qz qw'),
}

# Anchors and surveys are kept for years, so their files are written with this column. A table
# without it is of version 1.
VERSION_COLUMN, FORMAT_VERSION = 'table_version', 1


def length(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def selected(table: Table, which: Array) -> Table:
    """The rows with these indices, or those where this mask holds."""
    return {name: column[which] for name, column in table.items()}


def thinned(table: Table, rate_hz: float) -> Table:
    """The first row of each period, and the last of all."""
    periods = np.floor((table['t'] - table['t'][:1]) * rate_hz + 0.01)
    kept = np.diff(periods, prepend=-1) > 0
    kept[-1:] = True
    return selected(table, kept)


def joined(tables: Iterable[Table]) -> Table:
    """One below the other. Where one lacks a column, that is not given in its rows."""
    tables = [table for table in tables if length(table)]
    blanks = {k: '' if c.dtype.kind == 'U' else np.nan for t in tables for k, c in t.items()}
    return {
        name: np.concatenate([t[name] if name in t else np.full(length(t), blank) for t in tables])
        for name, blank in blanks.items()
    }


def rows(table: Table) -> Iterator[Row]:
    for values in zip(*(column.tolist() for column in table.values()), strict=True):
        yield dict(zip(table, values, strict=True))


def by_time(table: Table) -> Iterator[Row]:
    """The rows that share a time, as one: `t` is a number, and the other values are columns."""
    t = table.get('t', np.empty(0))
    edges = np.flatnonzero(np.diff(t, prepend=-np.inf, append=np.inf)).tolist()
    for start, end in pairwise(edges):
        yield {name: column[start:end] for name, column in table.items()} | {'t': float(t[start])}
