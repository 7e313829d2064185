"""Observations from RINEX 2, 3 and 4 files. Numbers are parsed a column at a time, for speed."""

import re
from dataclasses import dataclass, field

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.gnss.observations import HALF_CYCLE, LOST_LOCK, Observations
from navest_ros.gnss.systems import BEIDOU, LETTERS, SYSTEMS
from navest_ros.gnss.timescales import BEIDOU_LAG_S, gps_from_utc
from navest_ros.recordings.gnss.rinex import Rinex, calendar_s, labelled

_FIELD, _DIGITS, _POINT = 16, 14, 10  # F14.3, then the lock and strength flags
_PLACES = np.array([10.0 ** (12 - i) for i in range(_POINT)] + [0, 100, 10, 1])
_POWER_FAILED = 1
_EVENTS = (2, 3, 4, 5)  # header lines follow
_EPOCH_2 = re.compile(rb'( [ \d]\d){5}[ \d]{3}\.\d{7}  [016]| {26}  [2-5]|.{26}  [2-5][ \d]{3}\s*$')
_SPACE, _MINUS, _DOT, _ZERO = b' -.0'
_MOST_TYPES = 200  # of one system
_BLOCK_FIELDS = 1 << 20  # bounds the memory
_CIVIL_SIGNALS = {'A': '1C', 'B': '1X', 'C': '2X', 'D': '2C'}  # as version 2.12 names them


@dataclass
class _Block:
    """Epochs that share their lists of observation types."""

    types: dict[str, list[str]]  # by system letter
    lines: list[bytes] = field(default_factory=list)  # one a satellite, as in version 3
    epochs: list[tuple[float, int, int]] = field(default_factory=list)  # time, lines, flag

    @property
    def fields(self) -> int:
        """Of the longest line."""
        return max(map(len, self.types.values()))


def _types(header: list[tuple[str, str]], before: dict[str, list[str]]) -> dict[str, list[str]]:
    types, letter = dict(before), ''
    for label, content in header:
        if label == 'SYS / # / OBS TYPES':
            letter = content[0].strip() or letter
            types[letter] = ([] if content[0] != ' ' else types.get(letter, [])) + content[
                6:
            ].split()
        elif label == '# / TYPES OF OBSERV':
            letter, earlier = 'G', [] if content[:6].strip() else types.get('G', [])
            more = [
                code[0] + _CIVIL_SIGNALS.get(code[1:], code[1:]) for code in content[6:].split()
            ]
            types = dict.fromkeys(LETTERS, earlier + more)
        if len(types.get(letter, ())) > _MOST_TYPES:
            raise NavestError(f'it lists over {_MOST_TYPES} observation types. Export fewer.')
    return types


class _Reader:
    def __init__(self, rinex: Rinex) -> None:
        self.rinex = rinex
        self.blocks = [_Block(_types(rinex.header, {}))]
        self.damaged_epochs = self.damaged_numbers = 0
        self.cut_off = False

    def _add(self, time_s: float, flag: int, lines: list[bytes]) -> None:
        if len(self.blocks[-1].lines) * self.blocks[-1].fields > _BLOCK_FIELDS:
            self.blocks.append(_Block(self.blocks[-1].types))
        self.blocks[-1].lines += lines
        self.blocks[-1].epochs.append((time_s, len(lines), flag))

    def _event(self, lines: list[bytes]) -> None:
        if (types := _types(labelled(lines), self.blocks[-1].types)) != self.blocks[-1].types:
            self.blocks.append(_Block(types))

    def scan_3(self) -> None:
        body = self.rinex.body
        starts = [i for i, line in enumerate(body) if line[:1] == b'>']
        for start, end in zip(starts, [*starts[1:], len(body)], strict=False):
            line = body[start]
            try:
                flag, count = int(line[29:32]), int(line[32:35])
                # Lines beyond the count are of an epoch whose own line was lost.
                lines = body[start + 1 : min(end, start + 1 + count)]
                if flag in _EVENTS:
                    self._event(lines)
                elif flag <= _POWER_FAILED:
                    self._add(calendar_s(line[1:29]), flag, lines)
                whole = len(lines) == count and not b''.join(body[start + 1 + count : end]).strip()
            except ValueError:
                whole = False
            self.cut_off = not whole and end == len(body)
            self.damaged_epochs += not whole and not self.cut_off

    def scan_2(self) -> None:
        body, at, lost = self.rinex.body, 0, False
        while at < len(body):
            try:
                if not _EPOCH_2.match(body[at]):
                    raise ValueError
                at, lost = self._epoch_2(at), False
            except ValueError:
                if at == len(body) - 1 and not self.rinex.ends_whole:
                    self.cut_off = True
                elif body[at].strip() and not lost:
                    self.damaged_epochs, lost = self.damaged_epochs + 1, True
                at += 1

    def _epoch_2(self, at: int) -> int:
        body = self.rinex.body
        flag, count = int(body[at][26:29]), int(body[at][29:32])
        if flag in _EVENTS:
            self._event(body[at + 1 : at + 1 + count])
            return at + 1 + max(count, 0)
        data = at + max(-(-count // 12), 1)
        names = b''.join(line[32:68].ljust(36) for line in body[at:data])
        each = max(-(-len(self.blocks[-1].types.get('G', ())) // 5), 1)
        end = data + max(count, 0) * each
        if any(_EPOCH_2.match(line) for line in body[data:end] if line[18:19] == b'.'):
            raise ValueError('lines are missing, so it is not known whose the others are')
        padded = [line[:80].ljust(80) for line in body[data:end]]
        lines = [
            (names[3 * i : 3 * i + 1].strip() or b'G')
            + names[3 * i + 1 : 3 * i + 3]
            + b''.join(padded[i * each : (i + 1) * each]).rstrip()
            for i in range(len(padded) // each)
        ]
        if flag <= _POWER_FAILED:
            self._add(calendar_s(body[at][:26]), flag, lines)
        self.cut_off = end > len(body)
        return end

    def _numbers(self, text: Array) -> Array:
        """From (n, 14) characters. Blank and zero both mean "not observed"."""
        digits = text - np.uint8(_ZERO)
        is_digit, is_minus = digits < 10, text == _MINUS
        values = (digits * is_digit) @ _PLACES / 1000
        values[np.flatnonzero(is_minus) // _DIGITS] *= -1
        known = is_digit | is_minus | (text <= _SPACE)
        known[:, _POINT] = True
        odd = (values != 0) & ~((text[:, _POINT] == _DOT) & is_digit[:, -1])
        odd[np.flatnonzero(~known) // _DIGITS] = True
        for row in np.flatnonzero(odd):
            written = text[row].tobytes()
            sound = re.fullmatch(rb' *-?\d*\.\d+', written)  # other decimals, and not cut short
            values[row] = float(written) if sound else 0
            self.damaged_numbers += not sound
        values[values == 0] = np.nan
        return values

    def observations(self, block: _Block) -> list[Observations]:
        if not block.lines:
            return []
        times_s, counts, flags = np.array(block.epochs).T
        gps_s = np.repeat(self._gps_s(times_s), counts.astype(int))
        restarted = np.repeat(flags == _POWER_FAILED, counts.astype(int))
        width = 3 + _FIELD * block.fields
        text = np.array(block.lines, f'S{width}').view(np.uint8).reshape(-1, width)
        tens, units = np.where(text[:, 1:3] == _SPACE, 0, text[:, 1:3].astype(int) - _ZERO).T
        named = (tens >= 0) & (tens <= 9) & (units >= 0) & (units <= 9)
        parts = []
        for system, letter in enumerate(LETTERS):
            rows = np.flatnonzero(named & (text[:, 0] == ord(letter)))
            sat = 100 * system + 10 * tens[rows] + units[rows]
            if len(rows) and letter in block.types:
                seen = gps_s[rows], sat, restarted[rows]
                parts += self._signals(system, block.types[letter], text[rows], *seen)
        return parts

    def _signals(
        self, system: int, types: list[str], text: Array, gps_s: Array, sat: Array, restarted: Array
    ) -> list[Observations]:
        starts = {code: 3 + _FIELD * index for index, code in enumerate(types)}
        scales = self._scales(LETTERS[system], types)

        def column(code: str, rows: Array | slice) -> Array:
            if code not in starts:
                return np.full(len(gps_s[rows]), np.nan)
            characters = np.ascontiguousarray(text[rows, starts[code] : starts[code] + _DIGITS])
            return self._numbers(characters) / scales.get(code, 1)

        parts = []
        for code in types:
            if not re.fullmatch(r'[CP]\d[A-Z]?', code):
                continue
            band, mode = int(code[1]), code[2:] or code[0]
            if system == BEIDOU and band == 1 and (mode in 'IQ' or self.rinex.version < 3.03):
                band = 2  # B1I, as version 3.02 numbered it
            if band not in SYSTEMS[system].carriers_hz:
                continue
            range_m = column(code, slice(None))
            rows = np.flatnonzero(np.isfinite(range_m))
            phase, doppler, strength = (column(kind + code[1:], rows) for kind in 'LDS')
            lock = restarted[rows] * LOST_LOCK
            if (start := starts.get('L' + code[1:])) is not None:
                flag = text[rows, start + _DIGITS]
                lock |= np.where(flag > _ZERO, flag & (LOST_LOCK | HALF_CYCLE), 0)
            if self.rinex.version < 3:  # where the unit is the receiver's own
                strength[(strength < 10) | (strength > 65)] = np.nan
            signal = np.full(len(rows), band), np.full(len(rows), ord(mode))
            values = range_m[rows], phase, doppler, strength, lock
            parts.append(Observations(gps_s[rows], sat[rows], *signal, *values))
        return parts

    def _scales(self, letter: str, types: list[str]) -> dict[str, int]:
        scales, factor, applies = dict[str, int](), 1, False
        for text in self.rinex.contents('SYS / SCALE FACTOR'):
            if text[0] != ' ' and text[2:6].strip().isdecimal():
                applies, factor = text[0] == letter, max(int(text[2:6]), 1)
            if applies:
                scales |= dict.fromkeys(text[10:].split() or types, factor)
        return scales

    def _gps_s(self, times_s: Array) -> Array:
        stated = ''.join(text[48:51].strip() for text in self.rinex.contents('TIME OF FIRST OBS'))
        scale = stated or {'R': 'GLO', 'C': 'BDT'}.get(self.rinex.system)
        if scale in ('GLO', 'UTC'):  # which in RINEX are the same
            return gps_from_utc(times_s)
        return times_s + (BEIDOU_LAG_S if scale in ('BDT', 'BDS') else 0.0)


def read_observations(rinex: Rinex, remarks: list[str]) -> list[Observations]:
    """The file's observations, in parts for `joined`."""
    reader = _Reader(rinex)
    if not any(reader.blocks[0].types.values()):
        raise NavestError('its header lists no observation types.')
    if rinex.version < 3:
        reader.scan_2()
    else:
        reader.scan_3()
    parts = [part for block in reader.blocks for part in reader.observations(block)]
    if reader.cut_off:
        remarks.append('it is cut off within its last epoch, and was read as far as it is whole.')
    if reader.damaged_epochs:
        remarks.append(f'damaged epochs, read as far as they are whole: {reader.damaged_epochs}.')
    if reader.damaged_numbers:
        remarks.append(f'numbers that are cut off or damaged, left out: {reader.damaged_numbers}.')
    return parts
