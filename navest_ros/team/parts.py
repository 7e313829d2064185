"""A message on a lossy link goes in parts of one packet each, which add up over repeats.

Whole, it is lost with any one of its IP fragments: at 30 % loss, 12 kB arrive one time in 25.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from navest_ros.team.messages import Malformed

PART_BYTES, MOST_PARTS = 1100, 256
_MOST_PILES = 64


class Part(NamedTuple):
    checksum: int  # of the whole
    number: int
    total: int
    content: bytes


def split(whole: bytes) -> Iterator[Part]:
    starts, checksum = range(0, len(whole), PART_BYTES), zlib.crc32(whole)
    for number, start in enumerate(starts):
        yield Part(checksum, number, len(starts), whole[start : start + PART_BYTES])


@dataclass
class _Pile:
    contents: dict[int, bytes] = field(default_factory=dict)
    last: int = -1


class Parts:
    def __init__(self) -> None:
        self._piles: dict[tuple[str, int, int], _Pile] = {}

    def add(self, sender: str, part: Part) -> bytes | None:
        """The whole when it is complete, and again at each later repeat, which wants a reply."""
        if not part.number < part.total <= MOST_PARTS or len(part.content) > PART_BYTES:
            raise Malformed('it is a part of an impossible size or number')
        key = sender, part.checksum, part.total
        pile = self._piles[key] = self._piles.pop(key, _Pile())
        if len(self._piles) > _MOST_PILES:
            del self._piles[next(iter(self._piles))]
        news = part.number not in pile.contents or part.number <= pile.last
        pile.contents[part.number], pile.last = part.content, part.number
        if not news or len(pile.contents) < part.total:
            return None
        whole = b''.join(pile.contents[number] for number in range(part.total))
        if zlib.crc32(whole) != part.checksum:
            del self._piles[key]
            raise Malformed('its parts do not add up')
        return whole
