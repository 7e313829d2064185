"""From what a ranging driver gives to rows of the ranges table (docs/uwb.md)."""

import math

from navest_ros.radio.two_way import TwoWay
from navest_ros.settings.ranging import UwbSettings
from navest_ros.tables import TABLES, Row

_METRES = {'m': 1.0, 'cm': 0.01, 'mm': 0.001}
_RADIANS = {'rad': 1.0, 'deg': math.pi / 180}


class RangeRows:
    def __init__(self, uwb: UwbSettings) -> None:
        self._uwb, self._two_way = uwb, TwoWay(uwb.tick, uwb.counter_bits)

    def row(self, t: float, frame: str, given: Row) -> Row | None:
        """None for timestamps whose drift is not known yet.

        The frame names the target if nothing else does, and otherwise the tag.
        """
        uwb, tag = self._uwb, self._uwb.tag
        named = {'source': tag or frame} if 'target' in given else {'source': tag, 'target': frame}
        row = {'t': t, **named, **given}
        if 'poll_tx' in row:
            range_m = self._two_way.range_m((row['source'], row['target']), t, row)
            if range_m is None:
                return None
        else:
            range_m = row.get('range', math.nan) * _METRES[uwb.range_unit]
        # Zero is a driver's "no range", and must not pass for one once a delay is taken off.
        row['range'] = range_m - uwb.antenna_delay * (range_m > 0 and not row.get('reference'))
        for name in row.keys() & {'sd', 'bearing', 'sd_bearing'}:
            row[name] *= _METRES[uwb.range_unit] if name == 'sd' else _RADIANS[uwb.bearing_unit]
        columns = TABLES['ranges']
        return {name: row[name] for name in columns.required + columns.optional if name in row}
