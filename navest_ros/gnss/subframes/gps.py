"""The legacy message of GPS and QZSS (IS-GPS-200, figure 20-1)."""

from collections.abc import Sequence

from navest_ros.gnss.ephemeris import Broadcast, Ephemeris, gps_delays, is_gps_healthy
from navest_ros.gnss.subframes.bits import ACCURACY_M, Bits, Decoder, chained, kepler_of
from navest_ros.gnss.systems import GPS
from navest_ros.gnss.timescales import nearest_with

PREAMBLE, _IONOSPHERE_PAGE = 0x8B, 56
_HEADER_BITS = 48
_LAYOUTS = {
    1: '_:12 accuracy:4 health:6 _:90 tgd:s8:-31 issue:8 toc:16:4 a2:s8:-55 a1:s16:-43 a0:s22:-31',
    2: 'issue:8 crs:s16:-5 delta_n:s16:-43 m0:s32:-31 cuc:s16:-29 e:32:-33 cus:s16:-29 '
    'sqrt_a:32:-19 toe_of_week:16:4',
    3: 'cic:s16:-29 omega0:s32:-31 cis:s16:-29 i0:s32:-31 crc:s16:-5 omega:s32:-31 '
    'omega_dot:s24:-43 issue:8 i_dot:s14:-43',
}
KLOBUCHAR = 'a0:s8:-30 a1:s8:-27 a2:s8:-24 a3:s8:-24 b0:s8:11 b1:s8:14 b2:s8:16 b3:s8:16'


class GpsDecoder(Decoder):
    def __init__(self, sat: int, broadcast: Broadcast) -> None:
        super().__init__(sat, broadcast)
        self._parts: dict[int, dict[str, float]] = {}

    def add(self, words: Sequence[int], gps_s: float, channel: int) -> None:
        bits = chained(Bits(word, 32).part(2, 24) for word in words)
        if len(words) != 10 or bits.part(0, 8).value != PREAMBLE:
            return
        number = bits.part(43, 3).value
        if number == 4 and bits.part(50, 6).value == _IONOSPHERE_PAGE and self.sat // 100 == GPS:
            self.broadcast.add_klobuchar(gps_s, tuple(bits.fields(56, KLOBUCHAR).values()))
        if number not in _LAYOUTS:
            return
        parts = self._parts
        parts[number] = bits.fields(_HEADER_BITS, _LAYOUTS[number])
        if len(parts) == 3 and len({part['issue'] for part in parts.values()}) == 1:
            f, self._parts = parts[1] | parts[2] | parts[3], {}
            ephemeris = Ephemeris(
                self.sat,
                nearest_with(f['toe_of_week'], gps_s),
                nearest_with(f['toc'], gps_s),
                (f['a0'], f['a1'], f['a2']),
                kepler_of(f),
                is_gps_healthy(self.sat, int(f['health'])),
                ACCURACY_M[int(f['accuracy'])],
                gps_delays(f['tgd']),
                received_s=gps_s,
            )
            self.broadcast.add(ephemeris)
