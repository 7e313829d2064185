"""BeiDou's messages D1 and, from geostationary satellites, D2 (B1I ICD 3.0, 5.2 and 5.3)."""

from collections.abc import Sequence

import numpy as np

from navest_ros.gnss.ephemeris import Broadcast, Ephemeris, beidou_delays
from navest_ros.gnss.subframes.bits import ACCURACY_M, Bits, Decoder, chained, kepler_of
from navest_ros.gnss.systems import is_geostationary
from navest_ros.gnss.timescales import BEIDOU_LAG_S, nearest_with

_PREAMBLE = 0b11100010010
_STATUS = 'health:1 _:5 accuracy:4 _:13 toc:17:3 tgd1:s10 tgd2:s10 '
# Fields run on from one part to the next. By part: where its share starts, and its size.
_D1_PARTS = dict.fromkeys((1, 2, 3), (38, 186))
_D1 = _STATUS + (
    '_:64 a2:s11:-66 a0:s24:-33 a1:s22:-50 _:5 delta_n:s16:-43 cuc:s18:-31 m0:s32:-31 e:32:-33 '
    'cus:s18:-31 crc:s18:-6 crs:s18:-6 sqrt_a:32:-19 toe_of_week:17:3 i0:s32:-31 cic:s18:-31 '
    'omega_dot:s24:-43 cis:s18:-31 i_dot:s14:-43 omega0:s32:-31 omega:s32:-31'
)
_D2_PARTS = {1: (42, 60), 3: (80, 28), **dict.fromkeys((4, 5, 6, 7), (42, 64))}
_D2_PARTS |= {8: (42, 66), 9: (42, 64), 10: (42, 19)}
_D2 = _STATUS + (
    'a0:s24:-33 a1:s22:-50 a2:s11:-66 _:5 delta_n:s16:-43 cuc:s18:-31 m0:s32:-31 cus:s18:-31 '
    'e:32:-33 sqrt_a:32:-19 cic:s18:-31 cis:s18:-31 toe_of_week:17:3 i0:s32:-31 crc:s18:-6 '
    'crs:s18:-6 omega_dot:s24:-43 omega0:s32:-31 omega:s32:-31 i_dot:s14:-43'
)
_CYCLE_S = 30


class BeidouDecoder(Decoder):
    def __init__(self, sat: int, broadcast: Broadcast) -> None:
        super().__init__(sat, broadcast)
        self._is_d2 = bool(is_geostationary(np.array(sat)))
        self._parts: dict[int, Bits] = {}
        self._cycle = -1

    def add(self, words: Sequence[int], gps_s: float, channel: int) -> None:
        bits = chained(Bits(w, 32).part(2, 22 if i else 26) for i, w in enumerate(words))
        if len(words) != 10 or bits.part(0, 11).value != _PREAMBLE:
            return
        number = bits.part(15, 3).value
        if self._is_d2:
            number = bits.part(38, 4).value if number == 1 else 0
        shares, layout = (_D2_PARTS, _D2) if self._is_d2 else (_D1_PARTS, _D1)
        if number not in shares:
            return
        # The parts carry no issue number, so all must be of one cycle.
        if (cycle := bits.part(18, 20).value // _CYCLE_S) != self._cycle:
            self._cycle, self._parts = cycle, {}
        self._parts[number] = bits.part(*shares[number])
        if len(self._parts) < len(shares):
            return
        f = chained(self._parts[n] for n in shares).fields(0, layout)
        if f['toc'] == f['toe_of_week']:
            toe_s = nearest_with(f['toc'], gps_s) + BEIDOU_LAG_S
            ephemeris = Ephemeris(
                self.sat,
                toe_s,
                toe_s,
                (f['a0'], f['a1'], f['a2']),
                kepler_of(f),
                f['health'] == 0,
                ACCURACY_M[int(f['accuracy'])],
                beidou_delays(1e-10 * f['tgd1'], 1e-10 * f['tgd2']),
                received_s=gps_s,
            )
            self.broadcast.add(ephemeris)
