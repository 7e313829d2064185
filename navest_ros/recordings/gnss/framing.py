"""Find UBX frames and NMEA sentences in a stream of bytes, however it is cut into pieces."""

import re
from functools import reduce
from operator import xor

import numpy as np

_SYNC = b'\xb5\x62'
_LONGEST_PAYLOAD = 8192  # RXM-RAWX with 255 signals
_LONGEST_SENTENCE = 200
_START = re.compile(rb'\xb5\x62|\$([A-Z]{5},[ -#%-)+-~]{0,190})\*([0-9A-Fa-f]{2})')
NMEA = b''  # as the kind of a message; that of a UBX frame is its class and id


class _Checksums:
    """From running sums, so that a flood of false starts does not cost a frame's length each."""

    def __init__(self, data: bytes) -> None:
        first = np.frombuffer(b'\0' + data, np.uint8).cumsum(dtype=np.uint8)
        self._first, self._second = first.tobytes(), first.cumsum(dtype=np.uint8).tobytes()

    def of(self, start: int, end: int) -> bytes:
        """Of a UBX frame's class, id, length and payload."""
        first = self._first[end] - self._first[start]
        second = self._second[end] - self._second[start] - (end - start) * self._first[start]
        return bytes([first & 255, second & 255])


class Framer:
    def __init__(self) -> None:
        self.bad_checksums = 0
        self.cut_off = False
        self._rest = b''

    def feed(self, piece: bytes, *, last: bool = False) -> list[tuple[bytes, bytes]]:
        """The kind and payload of each message that `piece` completes."""
        data, at, messages = self._rest + piece, 0, []
        sums = _Checksums(data)
        while found := _START.search(data, at):
            start, at = found.span()
            if found[0] != _SYNC:
                if reduce(xor, found[1]) == int(found[2], 16):
                    messages.append((NMEA, found[1]))
                else:
                    self.bad_checksums += 1
                continue
            size = int.from_bytes(data[start + 4 : start + 6], 'little')
            end = start + 8 + size
            if size <= _LONGEST_PAYLOAD and end > len(data):
                if not last:
                    self._rest = data[start:]
                    return messages
                self.cut_off = True
            elif size <= _LONGEST_PAYLOAD and sums.of(at, end - 2) == data[end - 2 : end]:
                messages.append((data[at : at + 2], data[start + 6 : end - 2]))
                at = end
            else:  # the length may be what is wrong, so the search goes on inside the frame
                self.bad_checksums += 1
        self._rest = b'' if last else data[max(at, len(data) - _LONGEST_SENTENCE) :]
        return messages
