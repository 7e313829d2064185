import math

import pytest

from navest_ros.radio.two_way import SINGLE_SIDED, TwoWay

TICK_S, LIGHT_M_S = 1 / (128 * 499.2e6), 299_792_458.0


def exchange(t, distance_m, bits, tag_ppm=-12.0, anchor_ppm=18.0):
    flight_s = distance_m / LIGHT_M_S

    def tag(at):
        return round(at * (1 + tag_ppm * 1e-6) / TICK_S + 2**bits - 5000) % 2**bits

    def anchor(at):
        return round(at * (1 + anchor_ppm * 1e-6) / TICK_S + 2**bits - 9e6) % 2**bits

    return {
        'poll_tx': tag(t),
        'poll_rx': anchor(t + flight_s),
        'response_tx': anchor(t + 1e-3),
        'response_rx': tag(t + 1e-3 + flight_s),
        'final_tx': tag(t + 4e-3),
        'final_rx': anchor(t + 4e-3 + flight_s),
    }


@pytest.mark.parametrize('bits', [32, 40])
def test_both_forms_survive_drift_and_wrap(bits):
    timing = TwoWay(TICK_S, bits)
    for k in range(60):
        t = 0.31 * k
        stamps = exchange(t, 12.0 + t, bits)
        single = {name: stamps[name] for name in SINGLE_SIDED}
        expected_m = pytest.approx(12.0 + t, abs=0.01)
        assert timing.range_m('a', t, stamps) == expected_m
        assert timing.range_m('a', t, single | {'drift_ppm': 30.0}) == expected_m
        assert timing.range_m('a', t + 0.004 * (k % 3), single) == (expected_m if k else None)


def test_a_restarted_counter_or_missing_stamp_gives_no_range():
    timing = TwoWay(TICK_S, 40)
    first, second = ({n: exchange(t, 5.0, 40)[n] for n in SINGLE_SIDED} for t in (1.0, 1.1))
    timing.range_m('a', 1.0, first)
    assert timing.range_m('a', 1.1, second | {'poll_rx': 10, 'response_tx': 63897610}) is None
    assert math.isnan(timing.range_m('a', 1.2, second | {'response_rx': math.nan}))
