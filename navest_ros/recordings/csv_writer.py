"""Write a table as CSV."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from navest_ros.arrays import Array
from navest_ros.files import replacing
from navest_ros.recordings import _digits
from navest_ros.tables import FORMAT_VERSION, TABLES, VERSION_COLUMN, Table, length

# Columns with a fixed number of decimals: a microsecond, and 0.01 mm on the ground.
_DECIMALS = {'t': 6, 't_imu': 6, 'lat': 10, 'lon': 10}
_ROWS_AT_ONCE = 2000  # so that their text stays in the processor's cache
# A spreadsheet runs text that starts so as a formula; an apostrophe in front keeps it text.
FORMULA_STARTS = ('=', '+', '-', '@', '\t', '\r', "'")


def write_table(
    path: Path | str, table: Table, digits: int = 15, *, separator: str = ',',
    before_header: str = '',
) -> None:  # fmt: skip
    """Write `table` whole or not at all, with up to 15 significant `digits` a number.

    Only a table without text can have another `separator`.
    """
    if 't' in table:
        table = table | {'t': _microseconds_apart(np.asarray(table['t'], dtype=float))}
    if any(table.keys() >= set(TABLES[name].required) for name in ('anchors', 'survey')):
        table = table | {VERSION_COLUMN: np.full(length(table), FORMAT_VERSION)}
    columns = {name: np.asarray(column) for name, column in table.items()}
    has_text = any(column.dtype.kind in 'UO' for column in columns.values())
    lines = _compiled_lines if _digits.COMPILED and not has_text else _plain_lines
    with replacing(Path(path)) as stream:
        stream.write(before_header + separator.join(columns) + '\n')
        stream.flush()
        for start in range(0, length(columns), _ROWS_AT_ONCE):
            block = {name: c[start : start + _ROWS_AT_ONCE] for name, c in columns.items()}
            stream.buffer.write(lines(block, min(digits, 15), separator))


def _microseconds_apart(t: Array) -> Array:
    """Times that, written to the microsecond, still increase wherever `t` does."""
    if not (len(t) > 1 and -4e9 < t[0] <= t[-1] < 4e9 and 0 <= np.diff(t).min() < 2e-6):
        return t
    rises = np.cumsum(np.diff(t, prepend=t[0]) > 0)
    return (np.maximum.accumulate(np.round(t * 1e6) - rises) + rises) / 1e6


def _compiled_lines(block: Table, digits: int, separator: str) -> bytes | memoryview:
    values = np.array(list(block.values()), dtype=float)
    decimals = np.array([_DECIMALS.get(name, -1) for name in block])
    text = np.empty(values.size * _digits.CELL_BYTES + _digits.SPARE_BYTES, dtype=np.uint8)
    return text[: _digits.format_rows(values, decimals, digits, ord(separator), text)].data


def _plain_lines(block: Table, digits: int, separator: str) -> bytes | memoryview:
    formats = [f'%.{_DECIMALS[name]}f' if name in _DECIMALS else f'%.{digits}g' for name in block]
    cells = [column.tolist() for column in block.values()]
    for index, column in enumerate(block.values()):
        if column.dtype.kind in 'UO':
            formats[index], cells[index] = '%s', list(_quoted(cells[index]))
    line = separator.join(formats) + '\n'
    return ''.join([line % row for row in zip(*cells, strict=True)]).encode()


def _quoted(texts: list[str]) -> Iterator[str]:
    cells = {'': ''}
    for text in texts:
        if text not in cells:
            stream = io.StringIO()
            csv.writer(stream).writerow([f"'{text}" if text.startswith(FORMULA_STARTS) else text])
            cells[text] = stream.getvalue().removesuffix('\r\n')
        yield cells[text]
