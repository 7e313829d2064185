"""Undo the compression of a bag's file, chunk or message, a block at a time."""

import importlib
import io
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import BinaryIO

MOST_CHUNK_BYTES, MOST_MESSAGE_BYTES = 2**28, 2**25
MOST_GROWTH = 1000  # of a whole file, once that is over MOST_CHUNK_BYTES

_MAGIC = {b'\x28\xb5\x2f\xfd': 'zstd', b'\x04\x22\x4d\x18': 'lz4', b'BZh': 'bz2', b'\x1f\x8b': 'gz'}
# For zstd, whichever this release of rosbags brings.
_MODULES = {
    'zstd': ('compression.zstd', 'backports.zstd', 'zstandard'),
    'lz4': ('lz4.frame',),
    'bz2': ('bz2',),
    'gz': ('gzip',),
}


class TooLarge(Exception):
    pass


def packing_of(head: bytes) -> str:
    """The compression of what starts so; empty if it has none."""
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), '')


@cache
def _module(packing: str) -> ModuleType:
    *preferred, last = _MODULES[packing]
    for name in preferred:
        with suppress(ImportError):
            return importlib.import_module(name)
    return importlib.import_module(last)


def blocks(stream: BinaryIO, packing: str, most_bytes: int) -> Iterator[bytes]:
    """What `stream` holds. Damage raises the library's own error, after all that is whole."""
    with _module(packing).open(stream, 'rb') as plain:
        while block := plain.read1(2**16):
            if (most_bytes := most_bytes - len(block)) < 0:
                raise TooLarge
            yield block


def unpacked(data: bytes) -> bytes:
    """A ROS 2 message that may have been compressed by itself; empty if damaged or too large."""
    if data[:1] == b'\0' or not (packing := packing_of(data)):  # CDR starts with a zero
        return data
    with suppress(Exception):
        return b''.join(blocks(io.BytesIO(data), packing, MOST_MESSAGE_BYTES))
    return b''
