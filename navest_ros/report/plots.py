"""What a plot holds, and its compact form for the scripts in templates/.

A colour is a number, which picks from the palette, or a meaning: 'good', 'warning', 'error',
'faint', 'muted' or 'ink'. NaN leaves a gap.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array

TIME = 'time [s]'
_PAGE_VALUES = 600_000  # 5.3 bytes each, which bounds the page's size whatever it shows
_SERIES_POINTS = 20_000
_LARGEST = 1e30  # float32 holds it


@dataclass(frozen=True)
class Line:
    label: str  # series with one label share an entry of the legend; '' has none
    x: ArrayLike
    y: ArrayLike
    colour: int | str | None = None  # None: the next of the palette
    t: ArrayLike | None = None  # on a map, each point's time: it ties the map to the time plots
    dashed: bool = False
    sets_range: bool = True  # False: it may run off the plot
    width: float = 1.4  # in pixels


@dataclass(frozen=True)
class Dots(Line):
    crosses: bool = False  # tells them from other dots without colour
    names: Sequence[str] = ()  # written beside the first dots


@dataclass(frozen=True)
class Band:
    label: str
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    colour: int | str | None = None
    sets_range: bool = True


@dataclass(frozen=True)
class Span:
    begin: float
    end: float
    label: str
    colour: int | str = 'muted'


@dataclass(frozen=True)
class Plot:
    """Plots and lanes whose `x_label` is 'time [s]' zoom together."""

    title: str
    y_label: str
    series: Sequence[Line | Band]
    x_label: str = TIME
    log_x: bool = False
    log_y: bool = False
    is_map: bool = False  # the same scale on both axes, and x need not increase
    shaded: Sequence[Span] = ()
    settled_x: float | None = None  # values before it may run off the plot, until zoomed to
    height: int = 0  # in pixels; 0 suits the kind of plot


@dataclass(frozen=True)
class Lanes:
    """Who did what when: a lane of spans for each name. Later spans cover earlier ones.

    A span that is 'good' keeps the upper half, so that a few faults do not hide it.
    """

    title: str
    lanes: dict[str, Sequence[Span]]


def encode_plots(plots: Sequence[Plot | Lanes]) -> list[dict[str, Any]]:
    """For JSON, with the longest series thinned until all of them fit the page."""
    series = [s for plot in plots if isinstance(plot, Plot) for s in plot.series]
    sizes = [np.size(s.x) for s in series]
    widths = [3 if isinstance(s, Band) or s.t is not None else 2 for s in series]
    limit = _SERIES_POINTS
    while limit > 16 and np.minimum(sizes, limit) @ widths > _PAGE_VALUES:
        limit = int(limit * 0.9)
    return [_plot(plot, limit) if isinstance(plot, Plot) else _lanes(plot) for plot in plots]


def _lanes(lanes: Lanes) -> dict[str, Any]:
    rows = [{'name': name, 'spans': _spans(spans)} for name, spans in lanes.lanes.items()]
    return {'x_label': TIME, 'linked': True, 'lanes': rows, 'series': [], 'shaded': []}


def _spans(spans: Sequence[Span]) -> list[tuple]:
    finite = (s for s in spans if np.isfinite(s.begin + s.end))
    return [(round(float(s.begin), 3), round(float(s.end), 3), s.label, s.colour) for s in finite]


def _plot(plot: Plot, limit: int) -> dict[str, Any]:
    return {item.name: getattr(plot, item.name) for item in fields(plot)} | {
        'linked': plot.x_label == TIME,
        'settled_x': None if plot.settled_x is None else float(plot.settled_x),
        'shaded': _spans(plot.shaded),
        'series': [_series(plot, series, limit) for series in plot.series],
    }


def _series(plot: Plot, series: Line | Band, limit: int) -> dict[str, Any]:
    plain = {item.name: getattr(series, item.name) for item in fields(series)}
    given = {name: plain.pop(name, None) for name in ('x', 'y', 'low', 'high', 't')}
    names = [name for name, values in given.items() if values is not None]
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(given[n], float)) for n in names))
    columns = dict(zip(names, arrays, strict=True))
    heights = [columns[name] for name in ('y', 'low', 'high') if name in columns]
    kept = thin(heights, limit, keep_extremes=not plot.is_map)
    logs = {'x': plot.log_x, 't': False}
    packed = {name: _pack(c[kept], logs.get(name, plot.log_y)) for name, c in columns.items()}
    return plain | {'kind': type(series).__name__, 'columns': packed}


def thin(columns: Sequence[Array], limit: int, keep_extremes: bool = True) -> Array:
    """The rows to show, `limit` or fewer. No peak and no gap disappears."""
    count = len(columns[0])
    if count <= limit:
        return np.arange(count)
    missing = ~np.isfinite(columns[0])
    picks = (2 * len(columns) if keep_extremes else 1) + int(missing.any())
    width = -(-count // ((limit - 2) // picks))
    firsts = np.arange(0, count, width)

    def buckets(column: Array) -> Array:
        return np.pad(column, (0, -count % width), 'edge').reshape(-1, width)

    kept = [np.array([0, count - 1])]
    if missing.any():
        kept.append(firsts + buckets(missing).argmax(axis=1))
    if not keep_extremes:
        kept.append(firsts + buckets(missing).argmin(axis=1))
    for column in map(buckets, columns if keep_extremes else ()):
        gaps = np.isnan(column)
        kept.append(firsts + np.where(gaps, np.inf, column).argmin(axis=1))
        kept.append(firsts + np.where(gaps, -np.inf, column).argmax(axis=1))
    rows = np.sort(np.concatenate(kept))
    return rows[np.diff(rows, prepend=-1) > 0]


def _pack(values: Array, log: bool) -> tuple[float, str]:
    """An offset, and what is left as float32 in base64; logarithms, for such an axis."""
    if log:
        values = np.log10(np.where(values > 0, values, np.nan))
    values = np.where(np.isfinite(values), np.clip(values, -_LARGEST, _LARGEST), np.nan)
    finite = values[np.isfinite(values)]
    offset = float(np.median(finite[:: len(finite) // 100 + 1])) if len(finite) else 0.0
    if len(finite) and abs(offset) < np.ptp(finite):
        offset = 0.0  # it would cost the small values their digits
    return offset, base64.b64encode((values - offset).astype('<f4').tobytes()).decode()
