"""Bit fields, and what all decoders share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from navest_ros.gnss.ephemeris import Broadcast, Kepler

_SEMICIRCLES = ('delta_n', 'm0', 'omega0', 'i0', 'omega', 'omega_dot', 'i_dot', 'n_dot')
_CRC_24Q = 0x1864CFB
# Sigma by the accuracy index of GPS and BeiDou (IS-GPS-200, 20.3.3.3.1.3).
ACCURACY_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**n for n in range(4, 14)))


class Bits(NamedTuple):
    """The first bit is the highest of `value`."""

    value: int
    size: int

    def part(self, start: int, size: int) -> 'Bits':
        return Bits(self.value >> (self.size - start - size) & ((1 << size) - 1), size)

    def fields(self, start: int, layout: str) -> dict[str, float]:
        """The fields that follow one another from `start`.

        `layout` has a word for each: name:size, or name:size:power where the unit is 2**power.
        The size has s before it for two's complement, m for sign and magnitude.
        """
        values = {}
        for name, sign, size, unit in _parsed(layout):
            value, top = self.part(start, size).value, 1 << (size - 1)
            if sign and value >= top:
                value = value - 2 * top if sign == 's' else top - value
            values[name] = value * unit
            start += size
        return values


@cache
def _parsed(layout: str) -> list[tuple[str, str, int, float]]:
    words = ([*word.split(':'), '0'] for word in layout.split())
    return [
        (w[0], w[1].rstrip('0123456789'), int(w[1].lstrip('sm')), 2.0 ** int(w[2])) for w in words
    ]


def chained(parts: Iterable[Bits]) -> Bits:
    value = size = 0
    for part in parts:
        value, size = value << part.size | part.value, size + part.size
    return Bits(value, size)


def passes_crc(bits: Bits) -> bool:
    """`bits` end with their CRC-24Q."""
    value = bits.value
    while (excess := value.bit_length() - _CRC_24Q.bit_length()) >= 0:
        value ^= _CRC_24Q << excess
    return not value


def kepler_of(fields: Mapping[str, float]) -> Kepler:
    names = fields.keys() & Kepler._fields
    return Kepler(**{n: fields[n] * (math.pi if n in _SEMICIRCLES else 1) for n in names})


class Decoder(ABC):
    def __init__(self, sat: int, broadcast: Broadcast) -> None:
        self.sat, self.broadcast = sat, broadcast

    @abstractmethod
    def add(self, words: Sequence[int], gps_s: float, channel: int) -> None:
        """Take one subframe, page or string that came at about `gps_s`; ignore other kinds."""
