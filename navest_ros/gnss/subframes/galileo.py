"""Galileo's I/NAV message on E1 and E5b (OS SIS ICD, 4.3)."""

from collections.abc import Sequence

from navest_ros.gnss.ephemeris import Broadcast, Ephemeris, galileo_delays
from navest_ros.gnss.subframes.bits import Bits, Decoder, chained, kepler_of, passes_crc
from navest_ros.gnss.timescales import nearest_with

_NO_ACCURACY = 126  # and above
_LAYOUTS = {
    1: 'issue:10 toe_minutes:14 m0:s32:-31 e:32:-33 sqrt_a:32:-19',
    2: 'issue:10 omega0:s32:-31 i0:s32:-31 omega:s32:-31 i_dot:s14:-43',
    3: 'issue:10 omega_dot:s24:-43 delta_n:s16:-43 cuc:s16:-29 cus:s16:-29 crc:s16:-5 crs:s16:-5 '
    'accuracy:8',
    4: 'issue:10 number:6 cic:s16:-29 cis:s16:-29 toc_minutes:14 a0:s31:-34 a1:s21:-46 a2:s6:-59',
    5: '_:41 e5a:s10:-32 e5b:s10:-32 health:6',
}


def _accuracy_m(index: float) -> float:
    """5.1.12: in steps of 1 cm up to 0.5 m, then of 2, 4 and 16 cm."""
    return max(index, 2 * index - 50, 4 * index - 200, 16 * index - 1400) / 100


class GalileoDecoder(Decoder):
    def __init__(self, sat: int, broadcast: Broadcast) -> None:
        super().__init__(sat, broadcast)
        self._parts: dict[int, dict[str, float]] = {}

    def add(self, words: Sequence[int], gps_s: float, channel: int) -> None:
        if len(words) < 8:
            return
        page = chained(Bits(word, 32) for word in words[:8])
        even, odd = page.part(0, 114), page.part(128, 106)
        word = chained([even.part(2, 112), odd.part(2, 16)])
        nominal = (even.part(0, 2).value, odd.part(0, 2).value) == (0b00, 0b10)
        number, parts = word.part(0, 6).value, self._parts
        if not nominal or number not in _LAYOUTS or not passes_crc(chained([even, odd])):
            return
        parts[number] = word.fields(6, _LAYOUTS[number])
        if len(parts) < 5 or len({parts[n]['issue'] for n in range(1, 5)}) > 1:
            return
        f = {name: value for part in parts.values() for name, value in part.items()}
        f['toe_of_week'] = 60 * f['toe_minutes']
        if f['number'] == self.sat % 100:
            ephemeris = Ephemeris(
                self.sat,
                nearest_with(f['toe_of_week'], gps_s),
                nearest_with(60 * f['toc_minutes'], gps_s),
                (f['a0'], f['a1'], f['a2']),
                kepler_of(f),
                f['health'] == 0 and f['accuracy'] < _NO_ACCURACY,
                _accuracy_m(f['accuracy']),
                galileo_delays(f['e5a'], f['e5b'], clock_is_e5a=False),
                received_s=gps_s,
            )
            self.broadcast.add(ephemeris)
