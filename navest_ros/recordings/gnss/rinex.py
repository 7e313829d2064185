"""What RINEX observation and navigation files share: the header and the way to write a time."""

import math
import re
from dataclasses import dataclass

from navest_ros.errors import NavestError
from navest_ros.recordings.gnss.fixes import day_s

_FIRST_LABEL = b'RINEX VERSION / TYPE'
_LONGEST_LINE = 10_000


@dataclass(frozen=True)
class Rinex:
    version: float
    kind: str  # O observations; N navigation; G navigation of GLONASS in version 2
    system: str
    header: list[tuple[str, str]]  # label and content
    body: list[bytes]
    ends_whole: bool  # with a line end

    def contents(self, label: str) -> list[str]:
        return [content for found, content in self.header if found == label]

    @property
    def leap_s(self) -> int:
        """GPS time less UTC, or 0."""
        stated = [text[:6].strip() for text in self.contents('LEAP SECONDS') if 'BDS' not in text]
        return int(stated[0]) if stated and stated[0].isdecimal() else 0


def is_rinex(head: bytes) -> bool:
    return _FIRST_LABEL in head[:400]


def labelled(lines: list[bytes]) -> list[tuple[str, str]]:
    return [(line[60:].decode('latin-1').strip(), line[:60].decode('latin-1')) for line in lines]


def split_rinex(raw: bytes) -> Rinex:
    # A power cut leaves zeros, DOS an end mark, and a second conversion to DOS two returns.
    raw = raw.lstrip(b'\r\n').rstrip(b'\0\x1a').replace(b'\r\r\n', b'\n')
    lines = (re.sub(rb'\0{16,}', b'\n', raw) if b'\0' in raw else raw).splitlines()
    if max(map(len, lines), default=0) > _LONGEST_LINE:
        number = next(i for i, line in enumerate(lines, 1) if len(line) > _LONGEST_LINE)
        raise NavestError(
            f'line {number} is over {_LONGEST_LINE} characters long. Restore its line ends.'
        )
    ends = (i for i, line in enumerate(lines) if b'END OF HEADER' in line)
    end = next((i for i in ends if b'COMMENT' not in lines[i][60:]), None)
    if end is None:
        raise NavestError('it is cut off within its header.')
    first = lines[0].decode('latin-1').ljust(80)
    try:
        version = float(first[:9])
    except ValueError:
        version = math.nan
    if not 2 <= version < 5:
        raise NavestError(f'its version is {first[:9].strip()!r}: convert it to RINEX 2, 3 or 4.')
    whole = raw.endswith((b'\n', b'\r'))
    return Rinex(version, first[20], first[40], labelled(lines[:end]), lines[end + 1 :], whole)


def calendar_s(text: bytes) -> float:
    """Seconds since 1970 from 'year month day hour minute second'. Raises ValueError."""
    *whole, last = text.split()
    year, month, day, hour, minute = map(int, whole)
    if year < 100:
        year += 1900 if year >= 80 else 2000
    if not (0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= (second := float(last)) < 61):
        raise ValueError(text)
    return day_s(year, month, day) + hour * 3600 + minute * 60 + second
