import numpy as np
import pytest

from navest_ros.nodes.stamps import LagWatch, StampWatch

STEADY = list(100 + np.arange(20) / 100)


def admit(watch, stamps):
    results = [watch.admit(t, t) for t in stamps]
    return [jump for jump, _ in results if jump], [t for _, items in results for t in items]


def test_a_steady_stream_passes_without_a_word():
    watch = StampWatch(30.0)
    assert admit(watch, STEADY) == ([], STEADY)
    assert watch.findings('/imu') == []


@pytest.mark.parametrize('stray_t', [0.0, 99.9, 90.0, 2e9])
def test_one_stray_stamp_is_dropped_and_is_no_jump(stray_t):
    assert admit(StampWatch(30.0), [*STEADY[:10], stray_t, *STEADY[10:]]) == ([], STEADY)


@pytest.mark.parametrize('shift_s', [-60.0, 3600.0])
def test_a_jump_is_told_once_and_loses_no_sample(shift_s):
    stamps = [*STEADY, *(t + shift_s for t in STEADY)]
    jumps, passed = admit(StampWatch(30.0), stamps)
    assert jumps == [pytest.approx(shift_s - 0.19)]
    assert passed == stamps


def test_repeated_stamps_are_dropped_and_counted():
    watch = StampWatch(30.0)
    assert admit(watch, np.repeat(STEADY, 3)) == ([], STEADY)
    (finding,) = watch.findings('/imu')
    assert finding.text.startswith('40 of 60 messages on /imu')
    assert watch.findings('/imu') == []


def test_a_gap_is_measured():
    watch = StampWatch(30.0)
    admit(watch, [*STEADY, STEADY[-1] + 0.5])
    (finding,) = watch.findings('/imu')
    assert 'gap of 0.50 s' in finding.text


def test_a_lag_counts_only_when_it_persists_against_a_running_reference():
    persistent, once, stopped = LagWatch(), LagWatch(), LagWatch()
    for t in range(10):
        persistent.add(t + 18, t)
        once.add(t + 18 * (t == 8), t)
        stopped.add(t + 18, 0)
    assert persistent.lag_s(0, 2) == -18
    assert persistent.lag_s(-18, 2) is None
    assert once.lag_s(0, 2) is None
    assert stopped.lag_s(0, 2) is None
