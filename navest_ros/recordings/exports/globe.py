"""Tracks for maps: GPX 1.1, KML 2.2 and GeoJSON (RFC 7946)."""

import json
import re
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from navest_ros import __version__
from navest_ros.arrays import Array
from navest_ros.files import replacing
from navest_ros.recordings.conventions import is_dated
from navest_ros.recordings.exports.tracks import columns
from navest_ros.tables import Table, thinned

_RATE_HZ = 5.0  # map viewers stall on an IMU's rate
_GAP_S, _GAP_STEPS = 10.0, 10  # a step longer than both breaks the line
_EAST_EDGE_DEG = 180 - 1e-9  # GPX excludes 180 itself
_COLOURS = ('0072b2', 'd55e00', '009e73', 'cc79a7', 'e69f00', '56b4e9', '6a51a3')
_HEIGHTS = 'Heights are above the WGS 84 ellipsoid.'
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'
_NOT_XML = re.compile('[\0-\x1f\ud800-\udfff\ufffe\uffff]')


class Way(NamedTuple):
    name: str
    pieces: list[Array]  # rows of t, lon, lat, alt; two rows or more, and none across 180°

    @property
    def dated(self) -> bool:
        return is_dated(self.pieces[0][0, 0]) and is_dated(self.pieces[-1][-1, 0])


def way_of(name: str, track: Table, epoch_s: float) -> Way | None:
    """None if the track is nowhere on the globe."""
    points = columns(thinned(track, _RATE_HZ), 't lon lat alt', np.nan)
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return None
    points[:, 0] += 0.0 if is_dated(points[0, 0]) else epoch_s
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    steps_s = np.diff(points[:, 0])
    longest_s = max(_GAP_S, _GAP_STEPS * np.median(steps_s)) if len(steps_s) else 0.0
    parts = np.split(points, np.flatnonzero(steps_s > longest_s) + 1)
    pieces = [piece for part in parts for piece in _cut_at_date_line(part)]
    return Way(_NOT_XML.sub('\ufffd', name), [p.repeat(1 + (len(p) < 2), axis=0) for p in pieces])


def _cut_at_date_line(points: Array) -> Iterator[Array]:
    """Otherwise a viewer draws the line around the world."""
    begun, first = points[:0], 0
    for k in np.flatnonzero(np.abs(np.diff(points[:, 1])) > 180).tolist():
        before, side = points[k], np.sign(points[k, 1])
        after = points[k + 1] + (0, 360 * side, 0, 0)
        edge = before + (after - before) * (180 * side - before[1]) / (after[1] - before[1])
        yield np.vstack([begun, points[first : k + 1], edge])
        begun, first = edge * (1, -1, 1, 1), k + 1
    yield np.vstack([begun, points[first:]])


def _dates(t: Array) -> list[str]:
    moments = np.round(t * 1e3).astype('int64').astype('datetime64[ms]')
    return np.datetime_as_string(moments, timezone='UTC').tolist()


def write_gpx(path: Path, ways: Sequence[Way]) -> None:
    with replacing(path) as stream:
        stream.write(
            f'{_XML}<gpx version="1.1" creator="navest_ros {__version__}" '
            'xmlns="http://www.topografix.com/GPX/1/1">\n'
        )
        for way in ways:
            stream.write(f'<trk><name>{escape(way.name)}</name><desc>{_HEIGHTS}</desc>\n')
            for piece in way.pieces:
                times = [f'<time>{d}</time>' for d in _dates(piece[:, 0])] if way.dated else None
                stream.write('<trkseg>\n')
                stream.writelines(
                    f'<trkpt lat="{lat:.9f}" lon="{min(lon, _EAST_EDGE_DEG):.9f}">'
                    f'<ele>{alt:.3f}</ele>{times[k] if times else ""}</trkpt>\n'
                    for k, (_, lon, lat, alt) in enumerate(piece.tolist())
                )
                stream.write('</trkseg>\n')
            stream.write('</trk>\n')
        stream.write('</gpx>\n')


def write_kml(path: Path, ways: Sequence[Way]) -> None:
    """Drawn on the ground: KML's heights are above sea level, which ours are not."""
    with replacing(path) as stream:
        stream.write(f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n')
        for number, way in enumerate(ways):
            abgr = 'ff' + bytes.fromhex(_COLOURS[number % len(_COLOURS)])[::-1].hex()
            stream.write(f'<Placemark><name>{escape(way.name)}</name>\n')
            stream.write(f'<Style><LineStyle><color>{abgr}</color><width>3</width></LineStyle>')
            stream.write('</Style>\n<MultiGeometry>\n')
            for piece in way.pieces:
                stream.write('<LineString><tessellate>1</tessellate><coordinates>\n')
                stream.writelines(f'{x:.9f},{y:.9f},{z:.3f}\n' for _, x, y, z in piece.tolist())
                stream.write('</coordinates></LineString>\n')
            stream.write('</MultiGeometry></Placemark>\n')
        stream.write('</Document></kml>\n')


def write_geojson(path: Path, ways: Sequence[Way]) -> None:
    features = []
    for number, way in enumerate(ways):
        properties = {'name': way.name, 'stroke': f'#{_COLOURS[number % len(_COLOURS)]}'}
        if way.dated:
            ends = np.array([way.pieces[0][0, 0], way.pieces[-1][-1, 0]])
            properties['start'], properties['end'] = _dates(ends)
        lines = [np.c_[p[:, 1:3].round(9), p[:, 3].round(3)].tolist() for p in way.pieces]
        geometry = {'type': 'MultiLineString', 'coordinates': lines}
        features.append({'type': 'Feature', 'properties': properties, 'geometry': geometry})
    with replacing(path) as stream:
        stream.write(json.dumps({'type': 'FeatureCollection', 'features': features}) + '\n')
