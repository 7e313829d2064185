"""The civil message CNAV of GPS, on L2C and L5 (IS-GPS-200, figures 30-1 to 30-3).

It is coded against errors and repeats sooner, so it often comes long before the legacy message.
GPS still calls it pre-operational, so it serves only until that one has come.
"""

from collections.abc import Sequence

from navest_ros.gnss.ephemeris import Broadcast, Ephemeris, gps_delays
from navest_ros.gnss.subframes.bits import Bits, Decoder, chained, kepler_of, passes_crc
from navest_ros.gnss.subframes.gps import KLOBUCHAR, PREAMBLE
from navest_ros.gnss.timescales import nearest_with

_HEADER_BITS, _MESSAGE_BITS, _KLOBUCHAR_START = 38, 300, 192
_AXIS_M, _NODE_RATE = 26559710.0, -2.6e-9  # what the message gives differences from
_TIME_UNIT_S = 300
_NO_GROUP_DELAY_S = -4096 * 2.0**-35
_CLOCK = 30
_LAYOUTS = {
    10: '_:13 health:1 _:2 issue:11 accuracy:s5 time:11 axis:s26:-9 a_dot:s25:-21 delta_n:s17:-44 '
    'n_dot:s23:-57 m0:s33:-32 e:33:-34 omega:s33:-32',
    11: 'time:11 omega0:s33:-32 i0:s33:-32 omega_dot:s17:-44 i_dot:s15:-44 cis:s16:-30 '
    'cic:s16:-30 crs:s24:-8 crc:s24:-8 cus:s21:-30 cuc:s21:-30',
    _CLOCK: 'issue:11 _:11 time:11 a0:s26:-35 a1:s20:-48 a2:s10:-60 tgd:s13:-35',
}


class CivilDecoder(Decoder):
    def __init__(self, sat: int, broadcast: Broadcast) -> None:
        super().__init__(sat, broadcast)
        self._parts: dict[int, dict[str, float]] = {}

    def add(self, words: Sequence[int], gps_s: float, channel: int) -> None:
        if len(words) != 10:
            return
        bits = chained(Bits(word, 32) for word in words).part(0, _MESSAGE_BITS)
        head, parts = bits.fields(0, 'preamble:8 sat:6 kind:6 _:17 alert:1'), self._parts
        kind = int(head['kind'])
        ours = (head['preamble'], head['sat']) == (PREAMBLE, self.sat)
        if not ours or kind not in _LAYOUTS or not passes_crc(bits):
            return
        if kind == _CLOCK:
            terms = bits.fields(_KLOBUCHAR_START, KLOBUCHAR)
            self.broadcast.add_klobuchar(gps_s, tuple(terms.values()))
        parts[kind] = bits.fields(_HEADER_BITS, _LAYOUTS[kind])
        if len(parts) < 3 or len({part['time'] for part in parts.values()}) > 1:
            return
        f = parts[10] | parts[11] | parts[_CLOCK]
        if parts[10]['issue'] != f['issue'] or f['tgd'] == _NO_GROUP_DELAY_S:
            return
        f['toe_of_week'], f['sqrt_a'] = _TIME_UNIT_S * f['time'], (_AXIS_M + f['axis']) ** 0.5
        f['omega_dot'] += _NODE_RATE
        toe_s = nearest_with(f['toe_of_week'], gps_s)
        ephemeris = Ephemeris(
            self.sat,
            toe_s,
            toe_s,
            (f['a0'], f['a1'], f['a2']),
            kepler_of(f),
            not f['health'] and not head['alert'],
            2 ** max(1 + f['accuracy'] / 2, f['accuracy'] - 2),
            gps_delays(f['tgd']),
            second_choice=True,
            received_s=gps_s,
        )
        self.broadcast.add(ephemeris)
