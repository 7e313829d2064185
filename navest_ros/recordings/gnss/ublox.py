"""What a u-blox receiver sends: raw observations, navigation messages and its own fixes.

Layouts are those of the u-blox interface descriptions, protocol 18 and later.
"""

import math
import struct
from collections import Counter, deque
from contextlib import suppress

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss import subframes
from navest_ros.gnss.ephemeris import Broadcast
from navest_ros.gnss.observations import HALF_CYCLE, LOST_LOCK, Observations, joined
from navest_ros.gnss.systems import LETTERS, SYSTEMS
from navest_ros.gnss.timescales import WEEK_S, gps_from_week
from navest_ros.recordings.gnss.fixes import NO_FIX, ROLLED_OVER, Dates, day_s
from navest_ros.recordings.gnss.framing import NMEA, Framer
from navest_ros.recordings.gnss.nmea import NmeaFixes
from navest_ros.tables import Row

RAWX, SFRBX, PVT = b'\x02\x15', b'\x02\x13', b'\x01\x07'
RAWX_HEAD = struct.Struct('<dHbBBB2x')  # time of week, week, leap seconds, signals, status, version
RAWX_SIGNAL = np.dtype(
    {
        'names': 'range phase doppler gnss number signal lock_ms cn0 phase_sd status'.split(),  # noqa: SIM905
        'formats': '<f8 <f8 <f4 u1 u1 u1 <u2 u1 u1 u1'.split(),  # noqa: SIM905
        'offsets': [0, 8, 16, 20, 21, 22, 24, 26, 28, 30],
        'itemsize': 32,
    }
)
_PVT = struct.Struct('<4xH6B4xiBB2x3i4x2I3i8xI')
_RANGE_VALID, _PHASE_VALID, _HALF_RESOLVED, _HALF_SUBTRACTED = 1, 2, 4, 8
_LEAP_KNOWN, _DATE_AND_TIME_KNOWN, _FIX_OK = 1, 3, 1
_PHASE_SD_UNUSABLE, _NO_PHASE = 15, (0.0, -0.5)
_PVT_BYTES, _PVT_FLAGS_3, _NO_POSITION = 92, 78, 1  # a shorter one has no such flags
_LONGEST_LOCK_MS = 64500
_MOST_WAITING_SUBFRAMES = 5000
_JUST_AFTER_S = 1e-4

_BEIDOU_3 = {5: '1P', 6: '1D', 7: '5P', 8: '5D'}
# By gnssId: the system, and by sigId the RINEX code of each signal that is used.
_SIGNALS = {
    0: ('G', {0: '1C', 3: '2L', 4: '2S', 6: '5I', 7: '5Q'}),
    2: ('E', {0: '1C', 1: '1B', 3: '5I', 4: '5Q', 5: '7I', 6: '7Q'}),
    3: ('C', {0: '2I', 1: '2I', 2: '7I', 3: '7I', 4: '6I', 10: '6I'} | _BEIDOU_3),
    5: ('J', {0: '1C', 4: '2S', 5: '2L', 8: '5I', 9: '5Q'}),
    6: ('R', {0: '1C', 2: '2C'}),
}
# By gnssId: the decoder of each sigId's navigation message.
_DECODERS: dict[int, dict[int, type[subframes.Decoder]]] = {
    0: {0: subframes.GpsDecoder, 4: subframes.CivilDecoder, 6: subframes.CivilDecoder},
    2: dict.fromkeys((0, 1, 5), subframes.GalileoDecoder),
    3: dict.fromkeys((0, 1, 2, 3, 4, 10), subframes.BeidouDecoder),
    5: {0: subframes.GpsDecoder},
    6: dict.fromkeys((0, 2), subframes.GlonassDecoder),
}


def _signal_codes() -> Array:
    """By gnssId and sigId: index of the system, band (0 where not used) and mode."""
    codes = np.zeros((256, 256, 3), np.uint8)
    for gnss, (letter, signals) in _SIGNALS.items():
        for signal, code in signals.items():
            codes[gnss, signal] = LETTERS.index(letter), int(code[0]), ord(code[1])
    return codes


_CODES = _signal_codes()


def _within(values: Array, limit: float) -> Array:
    with np.errstate(invalid='ignore'):  # a signalling NaN
        return np.where(np.abs(values) < limit, values.astype(float), np.nan)


class Receiver:
    """Feed it bytes or messages; take what they held with `observations` and `fixes`."""

    def __init__(self, broadcast: Broadcast, near_t: float = 0.0) -> None:
        """`near_t` dates NMEA sentences that give no date, and shows a week rollover."""
        self.broadcast = broadcast
        self.framer, self.nmea = Framer(), NmeaFixes(near_t)
        self._raw_dates, self._fix_dates = Dates(near_t), Dates(near_t)
        self.counts: Counter[bytes] = Counter()  # of the messages that were read, by kind
        self.timeless_epochs = self.malformed = 0
        self._epochs: list[Observations] = []
        self._fixes: list[Row] = []
        self._decoders: dict[tuple[int, type], subframes.Decoder] = {}
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING_SUBFRAMES)
        self._gps_s = self._fix_t = math.nan
        # By system, satellite and sigId.
        self._lock_ms, self._subtracted = np.zeros((2, len(SYSTEMS), 100, 16), int)

    @property
    def latest_t(self) -> float:
        """Of the newest epoch or, without raw observations, the newest fix; only for pacing."""
        return self._fix_t if math.isnan(self._gps_s) else self._gps_s

    def feed(self, piece: bytes, *, last: bool = False) -> None:
        for kind, payload in self.framer.feed(piece, last=last):
            self.add(kind, payload)
        if last and not self.counts[PVT]:
            self._fixes += self.nmea.finish()

    def add(self, kind: bytes, payload: bytes) -> None:
        try:
            if kind == RAWX:
                self._add_epoch(payload)
            elif kind == SFRBX:
                self._add_subframe(payload, self._gps_s + _JUST_AFTER_S)
            elif kind == PVT:
                self._add_solution(payload)
            elif kind == NMEA and not self.counts[PVT]:  # which says the same more exactly
                self._fixes += self.nmea.add(payload)
            self.counts[kind] += 1
        except (struct.error, ValueError):
            self.malformed += 1

    def observations(self) -> Observations | None:
        """Those since the last call."""
        epochs, self._epochs = self._epochs, []
        return joined(epochs) if epochs else None

    def fixes(self) -> list[Row]:
        """Those since the last call, as rows of `fix`."""
        fixes, self._fixes = self._fixes, []
        self._fix_t = fixes[-1]['t'] if fixes else self._fix_t
        return fixes

    def _add_epoch(self, payload: bytes) -> None:
        of_week_s, week, leap_s, count, status, version = RAWX_HEAD.unpack_from(payload)
        if len(payload) != RAWX_HEAD.size + count * RAWX_SIGNAL.itemsize:
            raise struct.error
        if not week or not -1 < of_week_s < WEEK_S + 1:
            self.timeless_epochs += 1
            return
        if status & _LEAP_KNOWN:
            self.broadcast.leap_s = leap_s
        gps_s = self._raw_dates.mended(gps_from_week(week, of_week_s))
        if gps_s == self._gps_s:
            return
        step_ms, self._gps_s = 1e3 * (gps_s - self._gps_s), gps_s
        while self._waiting:
            with suppress(struct.error):
                self._add_subframe(self._waiting.popleft(), gps_s)

        raw = np.frombuffer(payload, RAWX_SIGNAL, offset=RAWX_HEAD.size).copy()
        raw['signal'] *= version > 0  # before that, a reserved byte
        used = (_CODES[raw['gnss'], raw['signal'], 1] > 0) & (raw['status'] & _RANGE_VALID > 0)
        raw = raw[used & (raw['number'] < 100)]  # 255: a GLONASS satellite not yet identified
        system, band, mode = _CODES[raw['gnss'], raw['signal']].astype(int).T
        key, flags = (system, raw['number'], raw['signal']), raw['status']
        lock_ms, subtracted = raw['lock_ms'], flags & _HALF_SUBTRACTED
        lost = (lock_ms < self._lock_ms[key]) | (lock_ms < min(0.9 * step_ms, _LONGEST_LOCK_MS))
        lost |= (lock_ms == 0) | (subtracted != self._subtracted[key])
        self._lock_ms[key], self._subtracted[key] = lock_ms, subtracted
        has_phase = (flags & _PHASE_VALID > 0) & (raw['phase_sd'] & 15 < _PHASE_SD_UNUSABLE)
        has_phase &= (raw['phase'] != _NO_PHASE[0]) & (raw['phase'] != _NO_PHASE[1])
        epoch = Observations(
            np.full(len(raw), gps_s),
            100 * system + raw['number'],
            band,
            mode,
            _within(raw['range'], 1e9),
            np.where(has_phase, _within(raw['phase'], 1e11), np.nan),
            _within(raw['doppler'], 1e6),
            raw['cn0'].astype(float),
            lost * LOST_LOCK + (flags & _HALF_RESOLVED == 0) * HALF_CYCLE,
        )
        self._epochs.append(epoch)

    def _add_subframe(self, payload: bytes, gps_s: float) -> None:
        gnss, number, signal, slot, count = struct.unpack_from('5B', payload)
        kind = _DECODERS.get(gnss, {}).get(signal)
        if kind is None or not 0 < number < 100:
            return
        if math.isnan(gps_s):  # without the date, its times of week mean nothing yet
            self._waiting.append(payload)
            return
        sat = 100 * LETTERS.index(_SIGNALS[gnss][0]) + number
        if (sat, kind) not in self._decoders:
            self._decoders[sat, kind] = kind(sat, self.broadcast)
        self._decoders[sat, kind].add(struct.unpack_from(f'<{count}I', payload, 8), gps_s, slot - 7)

    def _add_solution(self, payload: bytes) -> None:
        year, month, day, hour, minute, second, valid, nanos, kind, flags, *values = (
            _PVT.unpack_from(payload)
        )
        if valid & _DATE_AND_TIME_KNOWN != _DATE_AND_TIME_KNOWN:
            return
        t = day_s(year, month, day) + hour * 3600 + minute * 60 + second + nanos / 1e9
        row = NO_FIX | {'t': self._fix_dates.mended(t)}
        void = len(payload) >= _PVT_BYTES and payload[_PVT_FLAGS_3] & _NO_POSITION
        if flags & _FIX_OK and kind in (2, 3, 4) and not void:  # 2D, 3D, 3D with dead reckoning
            lon, lat, alt, horizontal, vertical, north, east, down, speed = (
                value / 1e3 for value in values
            )
            sd_m = horizontal / math.sqrt(2)
            row |= {'lat': lat / 1e4, 'lon': lon / 1e4, 'sd_e': sd_m, 'sd_n': sd_m}
            row |= {'ve': east, 'vn': north, 'sd_v': speed}
            if kind != 2:
                row |= {'alt': alt, 'sd_u': vertical, 'vu': -down}
        self._fixes.append(row)

    def faults(self) -> list[str]:
        """What is wrong with the stream so far."""
        framer, faults = self.framer, []
        if framer.bad_checksums:
            faults.append(
                f'{framer.bad_checksums} messages have a bad checksum and are left '
                'out. If they are many, raise the baud rate or check the cable.'
            )
        if self.malformed:
            faults.append(f'messages whose content does not fit their kind: {self.malformed}.')
        if self.timeless_epochs:
            faults.append(
                f'{self.timeless_epochs} epochs of week 0 are left out: the receiver did not know '
                'the date yet.'
            )
        if any(d.rolled_over for d in (self._raw_dates, self._fix_dates, self.nmea.dates)):
            faults.append(ROLLED_OVER)
        if self.counts[RAWX] and not self.counts[SFRBX] and not self.broadcast.ephemerides:
            faults.append('there is no UBX-RXM-SFRBX, so no ephemeris. Enable it in the receiver.')
        return faults
