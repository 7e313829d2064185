import numpy as np
import pytest

from navest_ros.nodes.stamps import StampWatch

STEADY = list(100 + np.arange(20) / 100)


def admit(watch, stamps):
    results = [watch.admit(t, t) for t in stamps]
    return [jump for jump, _ in results if jump], [t for _, items in results for t in items]


def test_a_steady_stream_passes_without_a_word():
    watch = StampWatch(30.0)
    assert admit(watch, STEADY) == ([], STEADY)
    assert watch.findings('/imu') == []


@pytest.mark.parametrize('stray_t', [0.0, 90.0, 2e9])
def test_one_stray_stamp_is_dropped_and_is_no_jump(stray_t):
    watch = StampWatch(30.0)
    assert admit(watch, [*STEADY[:10], stray_t, *STEADY[10:]]) == ([], STEADY)
    (finding,) = watch.findings('/imu')
    assert finding.text.startswith('1 messages on /imu')
    assert watch.findings('/imu') == []


@pytest.mark.parametrize('shift_s', [-60.0, 3600.0])
def test_a_jump_is_told_once_and_loses_no_sample(shift_s):
    stamps = [*STEADY, *(t + shift_s for t in STEADY)]
    jumps, passed = admit(StampWatch(30.0), stamps)
    assert jumps == [pytest.approx(shift_s - 0.19)]
    assert passed == stamps


def test_slightly_late_and_repeated_stamps_pass():
    watch, stamps = StampWatch(30.0), [*STEADY, STEADY[-1], STEADY[3]]
    assert admit(watch, stamps) == ([], stamps)
    assert watch.latest_t == STEADY[-1]


def test_a_stamp_that_gets_stuck_is_no_jump():
    assert admit(StampWatch(30.0), [*STEADY, *[0.0] * 20]) == ([], STEADY)


def test_a_gap_is_measured():
    watch = StampWatch(30.0)
    admit(watch, [*STEADY, STEADY[-1] + 0.5])
    (finding,) = watch.findings('/imu')
    assert 'gap of 0.50 s' in finding.text
