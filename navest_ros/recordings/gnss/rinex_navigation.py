"""Ephemerides and ionosphere terms from RINEX 2, 3 and 4 navigation files."""

import math
from collections.abc import Iterator

from navest_ros.errors import NavestError
from navest_ros.gnss import systems
from navest_ros.gnss.ephemeris import (
    ALWAYS,
    Broadcast,
    Ephemeris,
    Kepler,
    StateVector,
    beidou_delays,
    galileo_delays,
    gps_delays,
    is_gps_healthy,
)
from navest_ros.gnss.timescales import BEIDOU_LAG_S, gps_from_utc, nearest_with
from navest_ros.recordings.gnss.rinex import Rinex, calendar_s

_WIDTH = 19
_MOST_LINES = 5_000_000  # a month of all systems
_LEGACY_MESSAGES = (b'LNAV', b'INAV', b'FNAV', b'D1', b'D2', b'FDMA')
_FROM_FNAV, _CLOCK_OF_E5A = 0x002, 0x100  # in Galileo's "data sources"


def _number(text: bytes) -> float:
    return float(text.upper().replace(b'D', b'E')) if text.strip() else 0.0


def _numbers(record: list[bytes]) -> list[float]:
    """Those of a record laid out as in version 3: three after the time, then four a line."""
    if any(len(line.rstrip()) > 4 and (len(line.rstrip()[:80]) - 4) % _WIDTH for line in record):
        raise ValueError('a number is cut short')
    starts = range(4, 80, _WIDTH)
    fields = [line[at : at + _WIDTH] for line in record for at in starts]
    return [_number(field) for field in fields[1:]]


def _records(rinex: Rinex) -> Iterator[tuple[bytes, list[bytes]]]:
    """Each record's '>' line of version 4, and its lines as version 3 lays them out."""
    title, record = b'', list[bytes]()
    for line in rinex.body:
        if not line.strip():
            continue
        if rinex.version < 3:
            letter = {'N': b'G', 'G': b'R', 'E': b'E', 'L': b'E', 'J': b'J'}.get(rinex.kind, b'S')
            line = (letter if line[:2].strip() else b' ') + line
        if line.startswith(b'>') or (rinex.version < 4 and not line.startswith(b' ')):
            if record:
                yield title, record
            title, record = (line if line.startswith(b'>') else b''), []
        if not line.startswith(b'>'):
            record.append(line)
    if record:
        yield title, record


def _glonass(sat: int, utc_s: float, n: list[float]) -> Ephemeris:
    # Always a quarter of an hour in UTC, though some programs write it in GPS time.
    toe_s = float(gps_from_utc(900.0 * round(utc_s / 900)))
    orbit = StateVector(*(1e3 * n[3 + 4 * axis + order] for order in range(3) for axis in range(3)))
    channel = int(n[10]) - 256 * (n[10] > 127)
    return Ephemeris(sat, toe_s, toe_s, (n[0], n[1], 0.0), orbit, n[6] == 0, channel=channel)


def _kepler(sat: int, toc_s: float, n: list[float]) -> Ephemeris:
    system, orbit = sat // 100, Kepler(*n[4:20])
    accuracy_m, health, first_delay_s, second_delay_s = n[23:27]
    lag_s = BEIDOU_LAG_S if system == systems.BEIDOU else 0.0
    healthy, fnav = health == 0, False
    if system == systems.GALILEO:
        fnav = bool(int(n[20]) & (_FROM_FNAV | _CLOCK_OF_E5A))
        delays_s = galileo_delays(first_delay_s, second_delay_s, fnav)
        healthy &= accuracy_m >= 0  # negative: no accuracy prediction available
    elif system == systems.BEIDOU:
        delays_s = beidou_delays(first_delay_s, second_delay_s)
    else:
        delays_s = gps_delays(first_delay_s)
        healthy = is_gps_healthy(sat, int(health))
    return Ephemeris(
        sat,
        nearest_with(orbit.toe_of_week, toc_s) + lag_s,
        toc_s + lag_s,
        (n[0], n[1], n[2]),
        orbit,
        healthy,
        accuracy_m,
        delays_s,
        second_choice=fnav,
    )


def _header_klobuchar(rinex: Rinex) -> tuple[float, ...]:
    lines = [text[2:] for text in rinex.contents('ION ALPHA') + rinex.contents('ION BETA')]
    for name in ('GPSA', 'GPSB'):
        lines += [text[5:] for text in rinex.contents('IONOSPHERIC CORR') if text[:4] == name][:1]
    try:
        return tuple(_number(t[at : at + 12].encode()) for t in lines for at in range(0, 48, 12))
    except ValueError:
        return ()


def read_navigation(rinex: Rinex, broadcast: Broadcast, remarks: list[str]) -> None:
    """Add what the file holds to `broadcast`."""
    damaged, first_s = 0, math.inf
    klobuchar = []
    if len(rinex.body) > _MOST_LINES:
        raise NavestError(f'it has over {_MOST_LINES} lines. Give the navigation of fewer days.')
    for title, record in _records(rinex):
        _, kind, sender, message, *_ = [*title.split(), b'', b'', b'', b'']
        sat = systems.satellite_number(record[0][:3].decode('latin-1'))
        try:
            if (kind, sender[:1], message) == (b'ION', b'G', b'LNAV'):
                klobuchar.append((calendar_s(record[0][4:23]), tuple(_numbers(record)[:8])))
            elif sat and (not title or (kind == b'EPH' and message in _LEGACY_MESSAGES)):
                build = _glonass if sat // 100 == systems.GLONASS else _kepler
                ephemeris = build(sat, calendar_s(record[0][3:23]), _numbers(record))
                whole = len(record) >= (4 if build is _glonass else 8)
                if whole and ephemeris.plausible:
                    broadcast.add(ephemeris)
                    first_s = min(first_s, ephemeris.toc_s)
                else:
                    damaged += 1
        except (ValueError, IndexError, TypeError, OverflowError):
            damaged += 1
    if damaged:
        remarks.append(f'records that are cut off or damaged, left out: {damaged}.')
    for from_s, terms in [(first_s, _header_klobuchar(rinex)), *sorted(klobuchar)]:
        broadcast.add_klobuchar(from_s if broadcast.klobuchar else ALWAYS, terms)
    broadcast.leap_s = max(broadcast.leap_s, rinex.leap_s)
