"""From what a ranging driver gives to rows of the ranges table (docs/uwb.md)."""

import math
import re
from typing import Any

from navest_ros.radio.range_drivers import DRIVER_COLUMNS, FieldMap, range_row, read_range_message
from navest_ros.radio.two_way import TwoWay
from navest_ros.recordings.messages import stamp_s
from navest_ros.recordings.point_table import table_from_cloud
from navest_ros.recordings.transforms import plain_frame
from navest_ros.settings.ranging import UwbSettings
from navest_ros.tables import TABLES, Row, rows

RANGE, CLOUD = 'sensor_msgs/msg/Range', 'sensor_msgs/msg/PointCloud2'
_METRES = {'m': 1.0, 'cm': 0.01, 'mm': 0.001}
_RADIANS = {'rad': 1.0, 'deg': math.pi / 180}


def ids_in(match: re.Match[str]) -> Row:
    """The source and target that a topic's name gives, by the groups of `uwb.topics`."""
    return {key: name for key in ('source', 'target') if (name := match.groupdict().get(key))}


class RangeRows:
    """For the uwb_ranging node and for bags alike."""

    def __init__(self, uwb: UwbSettings) -> None:
        self._uwb, self._two_way = uwb, TwoWay(uwb.tick, uwb.counter_bits)
        self._fields = FieldMap(uwb.fields) if uwb.fields else None

    def reads(self, kind: str) -> bool:
        return kind in (RANGE, CLOUD) or self._fields is not None

    def wants_bytes(self, kind: str) -> bool:
        """Whether a message of this type is given as its CDR, whose layout differs by release."""
        return kind == RANGE and self._fields is None

    def rows(self, kind: str, message: Any, ids: Row, received_s: float) -> list[Row | None]:
        """All of one time, with None for each exchange whose drift is not known yet."""
        if isinstance(message, bytes):
            t, frame, row = read_range_message(message)
            found = [row]
        else:
            stamped = hasattr(message, 'header')
            t, frame = (stamp_s(message), message.header.frame_id) if stamped else (0.0, '')
            if kind == CLOUD:
                found = list(rows(table_from_cloud(message, DRIVER_COLUMNS)))
            elif self._fields:
                found = self._fields.rows(message)
            else:
                found = [range_row(message.range, message.min_range, message.max_range)]
        return [self._row(t or received_s, plain_frame(frame), ids | row) for row in found]

    def _row(self, t: float, frame: str, given: Row) -> Row | None:
        """The frame names the target if nothing else does, and otherwise the tag."""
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
