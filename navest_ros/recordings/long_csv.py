"""A long CSV table of plain numbers, read a block at a time. `csv_reader` takes all others."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.recordings import _digits, _parsing
from navest_ros.recordings.csv_header import SPACES, Header, find_header
from navest_ros.tables import Columns, Table

LEAST_BYTES = 2**21  # a shorter file is read before the compiled reader is loaded
_BLOCK_BYTES = 2**18

_powers_of_ten = cache(_parsing.powers_of_ten)


def read_long(path: Path, columns: Columns) -> tuple[Header, Table, list[str]] | None:
    """With remarks. None unless the file is long, and nothing in it is unusual."""
    try:
        if columns.text or not _digits.COMPILED or path.stat().st_size < LEAST_BYTES:
            return None
        with path.open('rb') as stream:
            head = stream.read(_BLOCK_BYTES).split(b'\n')[:-1]
            lines = [line.removesuffix(b'\r').decode('utf-8-sig') for line in head[:100]]
            if any('\r' in line for line in lines):
                return None
            header = find_header(path, lines, columns)
            stream.seek(sum(len(line) + 1 for line in head[: header.index + 1]))
            return None if header.separator == SPACES else _read_body(stream, header)
    except (OSError, UnicodeDecodeError, NavestError):
        return None


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    return iter(partial(stream.read, _BLOCK_BYTES), b'')


def _read_body(stream: BinaryIO, header: Header) -> tuple[Header, Table, list[str]] | None:
    start = stream.tell()
    count = sum(np.count_nonzero(np.frombuffer(b, np.uint8) == ord('\n')) for b in _blocks(stream))
    stream.seek(start)
    values, columns = np.empty((len(header.places), count + 1)), np.full(len(header.cells), -1)
    columns[list(header.places.values())] = range(len(values))
    separator, row, rest, remarks = ord(header.separator), 0, b'', []

    def parse(text: bytes, size: int) -> int:
        whole_lines = np.frombuffer(text, np.uint8, size)
        return _parsing.parse_rows(whole_lines, separator, columns, _powers_of_ten(), values, row)

    for block in _blocks(stream):
        block = rest + block
        size = block.rfind(b'\n') + 1
        row, rest = parse(block, size), block[size:]
        if row < 0 or len(rest) > _BLOCK_BYTES:
            return None
    # A logger that was stopped leaves a last line with no end, and a power cut leaves zeros.
    if rest := rest.rstrip(b'\0\x1a').strip(b' \r'):
        if rest.count(separator) < len(columns) - 1 or rest[-1] in (separator, *b'-+eE'):
            remarks.append(f'line {header.index + count + 2} is cut short, and left out.')
        elif (row := parse(rest + b'\n', len(rest) + 1)) < 0:
            return None
    return header, dict(zip(header.places, values[:, :row], strict=True)), remarks
