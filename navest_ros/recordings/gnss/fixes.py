"""What the sources of fixes share."""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np

from navest_ros.gnss.timescales import DAY_S
from navest_ros.tables import TABLES, Row, Table

NO_FIX: Row = dict.fromkeys(TABLES['fix'].required + TABLES['fix'].optional, math.nan)
_UNIX_DAY = date(1970, 1, 1).toordinal()


def day_s(year: int, month: int, day: int) -> float:
    """Seconds from 1970 to the start of that day. Raises ValueError."""
    return (date(min(year, 9999), min(month, 13), min(day, 32)).toordinal() - _UNIX_DAY) * DAY_S


def fix_table(rows: Sequence[Row]) -> Table:
    """Without the optional columns that no row fills."""
    table = {name: np.array([row[name] for row in rows], float) for name in NO_FIX}
    required = TABLES['fix'].required
    return {n: column for n, column in table.items() if n in required or np.isfinite(column).any()}
