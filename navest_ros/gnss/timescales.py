"""GPS time and UTC. `gps_s` counts GPS time as Unix time counts UTC: from 1970, by the calendar."""

from calendar import timegm

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array

DAY_S, WEEK_S = 86400.0, 604800.0
GPS_START_S = float(timegm((1980, 1, 6, 0, 0, 0)))
_ROLLOVER_S = 1024 * WEEK_S  # the legacy message counts weeks in ten bits
_SAME_SEASON_S = 40 * DAY_S
BEIDOU_LAG_S = 14.0  # BeiDou time is this far behind GPS time

# The months that began after a leap second (IERS Bulletin C).
_LEAPS = (
    '1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 '
    '1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01'
)
_LEAPS_UTC_S = np.array(_LEAPS.split(), 'datetime64[s]').astype(float)
_LEAPS_GPS_S = _LEAPS_UTC_S + np.arange(len(_LEAPS_UTC_S))
_MOST_NEW_LEAPS = 10


def utc_from_gps(gps_s: ArrayLike, stated_leap_s: int = 0) -> Array:
    """`stated_leap_s` is the word of a receiver or a file, which may know of newer leaps."""
    leap_s = np.searchsorted(_LEAPS_GPS_S, gps_s, side='right')
    known_s = len(_LEAPS_GPS_S)
    if known_s < stated_leap_s <= known_s + _MOST_NEW_LEAPS:
        leap_s = np.where(leap_s == known_s, stated_leap_s, leap_s)
    return np.subtract(gps_s, leap_s)


def gps_from_utc(utc_s: ArrayLike) -> Array:
    return np.add(utc_s, np.searchsorted(_LEAPS_UTC_S, utc_s, side='right'))


def gps_from_week(week: int, of_week_s: float) -> float:
    return GPS_START_S + week * WEEK_S + of_week_s


def lost_to_rollover_s(t: ArrayLike, near_t: float) -> Array:
    """What to add to times that lie a multiple of 1024 weeks before `near_t`, as those of an old
    receiver do; zero for any others."""
    behind_s = np.subtract(near_t, t)
    lost_s = _ROLLOVER_S * np.round(behind_s / _ROLLOVER_S)
    return np.where((lost_s > 0) & (np.abs(behind_s - lost_s) < _SAME_SEASON_S), lost_s, 0.0)


def nearest_with(of_week_s: float, near_s: float) -> float:
    """The time nearest `near_s` that is `of_week_s` into its week.

    Broadcast week numbers roll over and files count them in several ways, so none is relied on.
    """
    return gps_from_week(round((near_s - GPS_START_S - of_week_s) / WEEK_S), of_week_s)
