"""A run at a glance, as a small SVG: the track, and the error beside what the filter claimed."""

import math
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.files import replacing
from navest_ros.report.plots import thin
from navest_ros.report.run import Run
from navest_ros.report.words import length_text

_BLUE, _ORANGE, _AMBER, _PALE, _SOFT = '#0072b2', '#d55e00', '#f2c14e', '#cfe4f1', '#5b6675'
_POINTS = 400  # of a line
_LEFT, _RIGHT, _TOP, _BOTTOM = 390, 840, 90, 290  # of the error plot; the map is to its left
_MAP_LEFT, _MAP_SIZE = 24, np.array([310, 190])


class _Scale(NamedTuple):
    """Pixels are `offset` + `gain` times x and y."""

    offset: Array
    gain: Array

    def points(self, x: Array, y: Array, *, peaks: bool = True) -> str:
        pixels = (self.offset + self.gain * np.c_[x, y])[thin([y], _POINTS, peaks)]
        return ' '.join(f'{a:.1f},{b:.1f}' for a, b in pixels if math.isfinite(a + b))


def write_picture(path: Path, run: Run, title: str) -> None:
    """`run` must have errors of its filtered track."""
    scores = run.scores['filtered']
    figures = (
        f'Live, it is off by {length_text(scores["horizontal_rms_m"])} RMS and by '
        f'{length_text(scores["horizontal_max_m"])} at worst. Its errors are '
        f'{scores["error_over_sd"]:.2f} of the sigmas that it states.'
    )
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 864 336" width="864" height="336" '
        f'font-family="system-ui, sans-serif" font-size="12" fill="{_SOFT}">',
        f'<title>{escape(title)}</title>',
        '<rect x=".5" y=".5" width="863" height="335" rx="8" fill="#fff" stroke="#dde2e8"/>',
        _text(_MAP_LEFT, 30, title, 'font-size="15" font-weight="600" fill="#1c2530"'),
        _text(_MAP_LEFT, 49, figures),
        *_map(run),
        *_errors(run),
        '</svg>\n',
    ]
    with replacing(path) as stream:
        stream.write('\n'.join(parts))


def _map(run: Run) -> list[str]:
    track = run.results['filtered']
    places_m, t = np.c_[track['x'], track['y']], run.elapsed_s(track)
    low_m, high_m = np.nanmin(places_m, axis=0), np.nanmax(places_m, axis=0)
    gain = np.min(_MAP_SIZE / np.maximum(high_m - low_m, 1.0)) * np.array([1, -1])
    scale = _Scale((_MAP_LEFT, _TOP + 4) + _MAP_SIZE / 2 - gain * (low_m + high_m) / 2, gain)
    parts = _legend(
        _MAP_LEFT, {'track': _BLUE} | ({'no position aid': _AMBER} if run.outages else {})
    )
    for span in run.outages:
        unaided_m = places_m[(t >= span.begin) & (t <= span.end)]
        parts.append(_line(scale.points(*unaided_m.T, peaks=False), _AMBER, 11))
    x, y = scale.offset + gain * places_m[0]
    bar_m = _round_step(60 / gain[0])
    return [
        *parts,
        _line(scale.points(*places_m.T, peaks=False), _BLUE, 2),
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" fill="#1c2530"/>',
        _text(x + 8, y + 4, 'start'),
        _line(f'{_MAP_LEFT},318 {_MAP_LEFT + bar_m * gain[0]:.1f},318', _SOFT, 2),
        _text(_MAP_LEFT + bar_m * gain[0] + 6, 322, f'{bar_m:g} m'),
    ]


def _errors(run: Run) -> list[str]:
    filtered = run.errors['filtered']
    t, bound_m = run.elapsed_s(filtered), 2 * np.hypot(filtered['sd_x'], filtered['sd_y'])
    settled_m = bound_m[t >= min(run.settled_s, t[-1])]
    top_m = 1.05 * max(np.nanmax(settled_m), run.scores['filtered']['horizontal_max_m'])
    gain = np.array([(_RIGHT - _LEFT) / run.duration_s, (_TOP - _BOTTOM) / top_m])
    scale = _Scale(np.array([_LEFT, _BOTTOM]), gain)
    band = scale.points(np.r_[t[0], t, t[-1]], np.r_[0, bound_m.clip(max=top_m), 0])
    parts = [
        f'<rect x="{_LEFT + gain[0] * span.begin:.1f}" y="{_TOP}" height="{_BOTTOM - _TOP}" '
        f'width="{gain[0] * (span.end - span.begin):.1f}" fill="{_AMBER}" opacity=".3"/>'
        for span in run.outages
    ]
    parts.append(f'<polygon points="{band}" fill="{_PALE}"/>')
    for value in np.arange(0, top_m, _round_step(top_m / 6)):
        y = _BOTTOM + gain[1] * value
        parts.append(_line(f'{_LEFT},{y:.1f} {_RIGHT},{y:.1f}', _SOFT, 0.15))
        parts.append(_text(_LEFT - 6, y + 4, f'{value:g} m', 'text-anchor="end"'))
    for value in np.arange(0, run.duration_s, _round_step(run.duration_s / 10)):
        parts.append(_text(_LEFT + gain[0] * value, 307, f'{value:g}', 'text-anchor="middle"'))
    parts.append(_text((_LEFT + _RIGHT) / 2, 324, 'time [s]', 'text-anchor="middle"'))
    entries = {'twice its sigma': _PALE}
    for name, label, colour in (
        ('smoothed', 'error, smoothed', _ORANGE),
        ('filtered', 'error, live', _BLUE),
    ):
        if errors := run.errors.get(name):
            error_m = np.hypot(errors['x'], errors['y'])
            parts.append(_line(scale.points(run.elapsed_s(errors), error_m), colour, 1.6))
            entries[label] = colour
    order = 'error, live', 'twice its sigma', 'error, smoothed'
    return parts + _legend(_LEFT, {label: entries[label] for label in order if label in entries})


def _round_step(least: float) -> float:
    unit = 10.0 ** math.floor(math.log10(least))
    return next(factor * unit for factor in (1, 2, 5, 10) if factor * unit >= least)


def _legend(x: float, entries: dict[str, str]) -> list[str]:
    parts = []
    for label, colour in entries.items():
        parts += [_line(f'{x},73 {x + 12},73', colour, 5), _text(x + 20, 77, label)]
        x += 44 + 6.5 * len(label)
    return parts


def _line(points: str, colour: str, width: float) -> str:
    return (
        f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width}" '
        'stroke-linecap="round" stroke-linejoin="round"/>'
    )


def _text(x: float, y: float, text: str, style: str = '') -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{f" {style}" * bool(style)}>{escape(text)}</text>'
