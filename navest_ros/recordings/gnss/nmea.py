"""Fixes from the NMEA 0183 sentences GGA, GNS, RMC, GST and ZDA."""

import math
from math import nan

from navest_ros.gnss.timescales import DAY_S
from navest_ros.recordings.gnss.fixes import NO_FIX, Dates, day_s, number
from navest_ros.tables import Row

_KNOT_M_S = 1852 / 3600
# By GGA's quality: the sigma of each horizontal axis at an HDOP of 1. The other qualities are
# no fix, or not one by satellites.
_SD_M = {'1': 2.0, '2': 1.0, '3': 2.0, '4': 0.02, '5': 0.5, '9': 1.0}
_QUALITIES = {'R': '4', 'F': '5', 'D': '2', 'P': '3', 'A': '1'}  # by GNS's mode, the best first
_POSITIONS = {'GGA', 'GNS', 'RMC'}
_FIELDS = 15


def _degrees(text: str, side: str, sides: tuple[str, str]) -> float:
    degrees, minutes = divmod(number(text), 100)
    if degrees < 0 or minutes > 60 or (text and side not in sides):
        raise ValueError(text)
    return (degrees + minutes / 60) * (-1 if side == sides[1] else 1)


def _position(f: list[str]) -> Row:
    return {'lat': _degrees(f[0], f[1], ('N', 'S')), 'lon': _degrees(f[2], f[3], ('E', 'W'))}


def _gga(f: list[str]) -> Row:
    if f[6] not in _SD_M:
        return {'lat': nan, 'lon': nan}
    sd_m = _SD_M[f[6]] * (abs(number(f[8])) or nan)
    alt_m = number(f[9]) + number(f[11] or '0')  # above the geoid, plus the geoid's height
    return _position(f[2:6]) | {'alt': alt_m, 'sd_e': sd_m, 'sd_n': sd_m, 'sd_u': 2 * sd_m}


def _gns(f: list[str]) -> Row:
    """As GGA, but with a letter for each system in place of the quality, and no units."""
    if f[6] and not f[2] and not f[8]:  # one system's details, after the sentence with the fix
        return {}
    quality = next((quality for mode, quality in _QUALITIES.items() if mode in f[6]), '0')
    return _gga([*f[:6], quality, *f[7:10], 'M', f[10]])


def _rmc(f: list[str]) -> Row:
    row = {}
    if f[9].strip('0'):
        year = int(f[9][4:6])
        row['day_s'] = day_s(year + (1900 if year >= 80 else 2000), int(f[9][2:4]), int(f[9][:2]))
    if f[2] != 'A' or f[12] in ('E', 'N', 'M', 'S'):
        return row
    speed_m_s, course = number(f[7]) * _KNOT_M_S, math.radians(number(f[8]))
    if math.isnan(course):  # receivers give none at a crawl
        return row | _position(f[3:7])
    velocity = {'ve': speed_m_s * math.sin(course), 'vn': speed_m_s * math.cos(course)}
    return row | _position(f[3:7]) | velocity


def _gst(f: list[str]) -> Row:
    stated = zip(('sd_n', 'sd_e', 'sd_u'), map(number, f[6:9]), strict=True)
    return {name: sd_m for name, sd_m in stated if sd_m > 0}


def _zda(f: list[str]) -> Row:
    return {'day_s': day_s(int(f[4]), int(f[3]), int(f[2]))} if f[4].strip('0') else {}


# A later one overrules.
_READERS = {'RMC': _rmc, 'ZDA': _zda, 'GNS': _gns, 'GGA': _gga, 'GST': _gst}


class NmeaFixes:
    """Joins the sentences of one time into a row of the `fix` table."""

    def __init__(self, near_t: float) -> None:
        """Until a sentence gives the date, it is the one that puts a fix nearest to `near_t`."""
        self.dates, self.dated = Dates(near_t), False
        self._t, self._stated_t, self._has_fix = near_t or DAY_S / 2, nan, False
        self._of_day_s, self._given = nan, False
        self._parts: dict[str, Row] = {}
        self._usual: set[str] = set()

    def add(self, sentence: bytes) -> list[Row]:
        """The rows that it completes. Raises ValueError."""
        fields = sentence.decode().split(',')
        fields += [''] * (_FIELDS - len(fields))
        kind, clock, rows = fields[0][2:], fields[1], []
        if kind not in _READERS or sentence.startswith(b'P') or not clock:
            return []
        part = _READERS[kind](fields)
        of_day_s = int(clock[:2]) * 3600 + int(clock[2:4]) * 60 + float(clock[4:])
        if not 0 <= of_day_s <= DAY_S + 1:
            raise ValueError(clock)
        if of_day_s != self._of_day_s:
            rows = self.finish()
            self._usual, self._parts = set(self._parts), {}
            self._of_day_s, self._given, self._stated_t = of_day_s, False, nan
            self._has_fix = False
        if 'day_s' in part:
            self._stated_t = part.pop('day_s') + of_day_s
        # Until it has a fix, a receiver may count from a date of its own, such as 1980.
        self._has_fix |= math.isfinite(part.get('lat', nan))
        if self._has_fix and math.isfinite(self._stated_t):
            self._t, self.dated = self.dates.mended(self._stated_t), True
        self._parts[kind] = self._parts.get(kind, {}) | part
        # With all that the last epoch had, there is no need to wait for the next.
        if self._usual & _POSITIONS and self._usual <= self._parts.keys():
            rows += self.finish()
        return rows

    def finish(self) -> list[Row]:
        """The row of the epoch at hand, unless it has been given."""
        if self._given or not self._parts.keys() & _POSITIONS:
            return []
        self._given, row = True, dict(NO_FIX)
        for kind in _READERS:
            row |= self._parts.get(kind, {})
        self._t = self._of_day_s + DAY_S * round((self._t - self._of_day_s) / DAY_S)
        return [row | {'t': self._t}]
