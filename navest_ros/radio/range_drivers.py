"""Rows of the ranges table from a driver's messages, whatever their type. Needs no ROS."""

import math
import re
import struct
from typing import Any

from navest_ros.errors import NavestError
from navest_ros.radio.two_way import DOUBLE_SIDED
from navest_ros.tables import TABLES, Columns, Row

_RANGES = TABLES['ranges']
# What a driver may give: any column of the table, or timestamps in place of the range.
DRIVER_COLUMNS = Columns(
    (), ('target', 'range', *_RANGES.optional, *DOUBLE_SIDED, 'drift_ppm'), _RANGES.text
)
_PATH = re.compile(r'[A-Za-z]\w*(\[\d*\])?(\.[A-Za-z]\w*(\[\d*\])?)*')
_INDEX = '#'


def read_range_message(data: bytes) -> tuple[float, str, Row]:
    """Stamp, frame and values of a serialised sensor_msgs/Range.

    Jazzy's has a variance at its end and Humble's has not, so neither can read the other's.
    """
    try:
        order = '<' if data[1] & 1 else '>'
        sec, nanosec, size = struct.unpack_from(f'{order}iII', data, 4)
        frame = data[16 : 16 + size].rstrip(b'\0').decode(errors='replace')
        start = (16 + size + 1 + 3) // 4 * 4  # past the radiation type, aligned
        _, least_m, most_m, range_m = struct.unpack_from(f'{order}4f', data, start)
        has_variance = len(data) >= start + 20
        variance = struct.unpack_from(f'{order}f', data, start + 16)[0] if has_variance else 0.0
    except (struct.error, IndexError):
        raise NavestError('a message is too short for a Range. Check its publisher.') from None
    return sec + nanosec / 1e9, frame, range_row(range_m, least_m, most_m, variance)


def range_row(range_m: float, least_m: float, most_m: float, variance: float = 0.0) -> Row:
    """From the values of a sensor_msgs/Range. Many drivers leave both limits at zero."""
    if most_m > least_m and not least_m <= range_m <= most_m:
        range_m = math.nan
    return {'range': range_m, 'sd': math.sqrt(variance) if variance > 0 else math.nan}


class FieldMap:
    """`column=path` pairs. `[]` in a path gives a row for each element; `#` is its number."""

    def __init__(self, text: str) -> None:
        self._paths: dict[str, str] = {}
        for pair in re.sub(r'\s*=\s*', '=', text).replace(',', ' ').split():
            column, _, path = pair.partition('=')
            if column not in DRIVER_COLUMNS.optional or not (
                path == _INDEX or _PATH.fullmatch(path)
            ):
                raise NavestError(
                    f'setting uwb.fields cannot hold {pair!r}: give pairs such as '
                    f'range=nodes[].dis, for any of {", ".join(DRIVER_COLUMNS.optional)}.'
                )
            self._paths[column] = path
        if self._paths.keys().isdisjoint({'range', 'bearing', 'poll_tx'}):
            raise NavestError('setting uwb.fields names no range: add one, as in range=distance.')

    def rows(self, message: Any) -> list[Row]:
        columns = {c: _values(message, path) for c, path in self._paths.items() if path != _INDEX}
        sizes = {len(values) for c, values in columns.items() if '[]' in self._paths[c]} or {1}
        if len(sizes) > 1:
            raise NavestError('the arrays that uwb.fields names differ in length. Check them.')
        return [
            {
                column: _cell(
                    column, path, k if path == _INDEX else columns[column][k * ('[]' in path)]
                )
                for column, path in self._paths.items()
            }
            for k in range(sizes.pop())
        ]


def _values(message: Any, path: str) -> list[Any]:
    values = [message]
    try:
        for step in path.split('.'):
            name, bracket, index = step.rstrip(']').partition('[')
            values = [getattr(value, name) for value in values]
            if index:
                values = [value[int(index)] for value in values]
            elif bracket:
                values = [item for value in values for item in value]
    except (AttributeError, IndexError, TypeError):
        raise NavestError(
            f'{type(message).__name__} has no field {path}. Correct uwb.fields; '
            '`ros2 interface show` lists the fields.'
        ) from None
    return values


def _cell(column: str, path: str, value: Any) -> Any:
    try:
        if column not in DRIVER_COLUMNS.text:
            return float(value)
        if isinstance(value, bytes):  # as rclpy gives an octet
            return str(int.from_bytes(value, 'big'))
        return value if isinstance(value, str) else str(int(value))
    except (TypeError, ValueError, OverflowError):
        raise NavestError(
            f'field {path} holds no single {column}. Correct uwb.fields; an array takes [].'
        ) from None
