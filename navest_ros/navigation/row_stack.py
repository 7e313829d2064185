"""Rows of numbers that are read once, last first. What does not fit in memory waits in a file."""

import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError

# One block serves all the file's rows in turn: it stays in the processor's cache, and fresh pages
# would cost more than the copy.
_BLOCK_BYTES = 1 << 20


class RowStack:
    def __init__(self, memory_bytes: int = 0) -> None:
        """The first `memory_bytes` never go to the file."""
        self._block, self._used = np.empty(max(memory_bytes, _BLOCK_BYTES) // 8), 0
        self._lengths: list[int] = []
        self._first: tuple[Array, list[int]] | None = None  # the first block, once it is full
        self._file: IO[bytes] | None = None
        self._written: list[tuple[int, list[int]]] = []  # offset in the file, lengths of the rows

    def push(self, length: int) -> Array:
        """A new row, to be filled before the next is asked for."""
        if self._used + length > len(self._block):
            self._make_room(length)
        self._lengths.append(length)
        self._used += length
        return self._block[self._used - length : self._used]

    def _make_room(self, length: int) -> None:
        if first := self._first is None:
            self._first = self._block, self._lengths
        else:
            self._write()
        if first or length > len(self._block):
            self._block = np.empty(max(length, _BLOCK_BYTES // 8))
        self._used, self._lengths = 0, []

    def _write(self) -> None:
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._written.append((self._file.tell(), self._lengths))
            self._file.write(self._block[: self._used].data)
            self._file.flush()
        except OSError as error:
            raise NavestError(
                f'the smoother cannot write its temporary file: {error.strerror}. Point TMPDIR at '
                'a folder with 0.5 to 2 GB free for each hour of data, or set smooth=false.'
            ) from error

    def pop_all(self) -> Iterator[Array]:
        """Each row is valid until the next is taken."""
        block, lengths, first, file = self._block, self._lengths, self._first, self._file
        self._block, self._used, self._lengths = np.empty(0), 0, []
        self._first = self._file = None
        yield from _last_first(block, lengths)
        if file is not None:
            with file:
                while self._written:
                    offset, lengths = self._written.pop()
                    file.seek(offset)
                    file.readinto(block[: sum(lengths)].data)  # type: ignore[attr-defined]
                    yield from _last_first(block, lengths)
        if first is not None:
            yield from _last_first(*first)


def _last_first(values: Array, lengths: list[int]) -> Iterator[Array]:
    end = sum(lengths)
    for count in reversed(lengths):
        yield values[end - count : end]
        end -= count
