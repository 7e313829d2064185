"""Ranges from the timestamps of two-way ranging.

The tag sends a poll, and the anchor a response. In the double-sided form the tag then sends a
final message. Each side stamps by its own counter, which drifts and wraps.
"""

import math
from collections.abc import Hashable, Mapping

_LIGHT_M_S = 299_792_458.0
SINGLE_SIDED = ('poll_tx', 'poll_rx', 'response_tx', 'response_rx')
DOUBLE_SIDED = (*SINGLE_SIDED, 'final_tx', 'final_rx')
_MOST_DRIFT = 2e-4  # beyond any crystal: a counter has been restarted
_LONGEST_PAUSE_S = 10.0
_MOST_PAIRS = 1000


class TwoWay:
    def __init__(self, tick_s: float, counter_bits: int) -> None:
        self._tick_s, self._wrap = tick_s, 2**counter_bits
        self._polls: dict[Hashable, tuple[float, float, float]] = {}

    def range_m(self, pair: Hashable, t: float, stamps: Mapping[str, float]) -> float | None:
        """None while the drift of a single-sided pair is unknown; NaN for missing stamps.

        `stamps` are in ticks. They may hold `drift_ppm`, by which the anchor's clock runs faster.
        """
        given = {name for name in DOUBLE_SIDED if math.isfinite(stamps.get(name, math.nan))}
        if not given.issuperset(SINGLE_SIDED):
            return math.nan

        def span(first: str, last: str) -> float:
            return (stamps[last] - stamps[first]) % self._wrap

        round_trip, reply = span('poll_tx', 'response_rx'), span('poll_rx', 'response_tx')
        if given.issuperset(DOUBLE_SIDED):
            # Drift cancels even for unequal replies (Neirynck, Luk and McLaughlin, WPNC 2016).
            round_back, reply_back = (
                span('response_tx', 'final_rx'),
                span('response_rx', 'final_tx'),
            )
            total = round_trip + reply + round_back + reply_back
            ticks = (round_trip * round_back - reply * reply_back) / total if total else math.nan
        else:
            drift = stamps.get('drift_ppm', math.nan) * 1e-6
            if math.isnan(drift):
                drift = self._drift(pair, t, stamps['poll_tx'], stamps['poll_rx'])
            if not abs(drift) < _MOST_DRIFT:
                return None
            ticks = 0.5 * (round_trip - reply / (1 + drift))
        return ticks * self._tick_s * _LIGHT_M_S

    def _drift(self, pair: Hashable, t: float, sent: float, received: float) -> float:
        """From the time between two polls by each clock. The message stamps count the wraps."""
        if len(self._polls) > _MOST_PAIRS:
            self._polls.clear()
        then_t, then_sent, then_received = self._polls.get(pair, (math.nan,) * 3)
        self._polls[pair] = t, sent, received
        if not 0 <= t - then_t < _LONGEST_PAUSE_S:
            return math.nan
        elapsed = sent - then_sent
        elapsed += round(((t - then_t) / self._tick_s - elapsed) / self._wrap) * self._wrap
        gained = math.remainder(received - then_received - (sent - then_sent), self._wrap)
        return gained / elapsed if elapsed > 0 else math.nan
