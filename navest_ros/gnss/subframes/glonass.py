"""Strings 1 to 4 of the GLONASS message (ICD 5.1, tables 4.5 and 4.6)."""

from collections.abc import Sequence

from navest_ros.gnss.ephemeris import Broadcast, Ephemeris, StateVector
from navest_ros.gnss.subframes.bits import Bits, Decoder, chained
from navest_ros.gnss.timescales import DAY_S, gps_from_utc

_MOSCOW_S = 3 * 3600
_LONGEST_SPAN_S = 20.0  # the four strings take 8 s, and come again after 30 s
_LAYOUTS = {
    1: '_:16 vx:m24:-20 ax:m5:-30 x:m27:-11',
    2: 'health:1 _:3 quarters:7 _:5 vy:m24:-20 ay:m5:-30 y:m27:-11',
    3: '_:1 gamma:m11:-40 _:3 fault:1 vz:m24:-20 az:m5:-30 z:m27:-11',
    4: 'tau:m22:-30',
}


class GlonassDecoder(Decoder):
    def __init__(self, sat: int, broadcast: Broadcast) -> None:
        super().__init__(sat, broadcast)
        self._fields: dict[str, float] = {}
        self._last, self._since_s = 0, 0.0

    def add(self, words: Sequence[int], gps_s: float, channel: int) -> None:
        if len(words) != 4:
            return
        bits = chained(Bits(word, 32) for word in words)
        number = bits.part(1, 4).value
        # The strings carry no issue number, so they must come in a row; two bands give each twice.
        if number == 1:
            self._since_s = gps_s
        elif number not in _LAYOUTS or number - self._last not in (0, 1):
            self._last = 0
            return
        self._last = number
        self._fields |= bits.fields(5, _LAYOUTS[number])
        if number == 4 and gps_s - self._since_s < _LONGEST_SPAN_S:
            f = self._fields
            of_day_s = 900 * f['quarters'] - _MOSCOW_S
            toe_s = float(gps_from_utc(of_day_s + DAY_S * round((gps_s - of_day_s) / DAY_S)))
            ephemeris = Ephemeris(
                self.sat,
                toe_s,
                toe_s,
                (-f['tau'], f['gamma'], 0.0),
                StateVector(*(1e3 * f[name] for name in StateVector._fields)),
                f['health'] == f['fault'] == 0,
                channel=channel,
                received_s=gps_s,
            )
            self.broadcast.add(ephemeris)
