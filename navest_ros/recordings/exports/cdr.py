"""ROS 2 messages as bytes, a whole track at a time: one by one they would take minutes.

The layout is little-endian CDR, in which a number starts at a multiple of its size, counted from
after the four bytes that name the encoding. A message is given as its fields in order.
"""

import struct
from collections.abc import Iterable, Iterator

import numpy as np

from navest_ros.arrays import Array

# Text and bytes are the same in every message; an array has a row of numbers for each.
Field = str | bytes | Array
_ENCODING = b'\0\1\0\0'


def count(size: int) -> Array:
    """What comes before a sequence."""
    return np.array([[size]], '<u4')


def header(t: Array, frame: str) -> list[Field]:
    return [stamps(t), frame]


def stamps(t: Array) -> Array:
    return np.column_stack(divmod(nanoseconds(t), 10**9)).astype('<u4')


def nanoseconds(t: Array) -> Array:
    return np.round(t * 1e6).astype(np.int64) * 1000


def messages(fields: Iterable[Field]) -> Iterator[bytes]:
    parts, size = [np.frombuffer(_ENCODING, np.uint8)[None]], 0
    for field in fields:
        if isinstance(field, str):
            text = field.encode() + b'\0'
            part, unit = np.frombuffer(struct.pack('<I', len(text)) + text, np.uint8)[None], 4
        elif isinstance(field, bytes):
            part, unit = np.frombuffer(field, np.uint8)[None], 1
        else:
            part, unit = np.ascontiguousarray(field).view(np.uint8), field.itemsize
        parts += [np.zeros((1, -size % unit), np.uint8), part]
        size += -size % unit + part.shape[1]
    total = max(map(len, parts))
    return map(bytes, np.hstack([np.broadcast_to(p, (total, p.shape[1])) for p in parts]))
