"""The text of iw and nmcli. It is written after their sources, and not taken from hardware."""

import pytest

from navest_ros.errors import NavestError
from navest_ros.radio import parse_iw, parse_nmcli
from navest_ros.radio.scanners import one_for_each_radio, run_scanner
from navest_ros.radio.scans import scan_of

IW = """BSS 02:11:22:33:44:50(on wlan0) -- associated
\tlast seen: 1201.332s [boottime]
\tfreq: 2412.0
\tsignal: -47.00 dBm
\tlast seen: 120 ms ago
\tSSID: signal: -11.00 dBm BSS 02:00:00:00:00:99
\tBSS Load:
\t\t * station count: 3
BSS 02:11:22:33:44:60 (on wlan0)
\tsignal: 50/100
BSS 02:11:22:33:44:70(on wlan0)
\tsignal: -80.00 dBm
\tlast seen: 21000 ms ago
BSS 02:11:22:33:44:80(on wlan0)
\tfreq: 5180
"""


def test_iw_gives_the_fresh_entries_that_have_a_level():
    assert parse_iw(IW) == {'02:11:22:33:44:50': -47, '02:11:22:33:44:60': -70}


def test_nmcli_gives_percent_with_escaped_colons():
    text = '02\\:11\\:22\\:33\\:44\\:AB:100\n02:11:22:33:44:CD:25\r\nWarning: versions differ\n'
    assert parse_nmcli(text) == {'02:11:22:33:44:ab': -40, '02:11:22:33:44:cd': -85}


def test_text_cut_anywhere_gives_no_wrong_level():
    for end in range(IW.index('BSS 02:11:22:33:44:70')):
        assert parse_iw(IW[:end]).items() <= parse_iw(IW).items()


def test_a_scan_keeps_real_levels_under_one_spelling():
    names = ['AA-BB-CC-00-11-22', 'aa:bb:cc:00:11:22', 'Beacon', '', 'x', 'y', 'z']
    levels = [-60, -50, -70, -40, 100, 0, float('nan')]
    assert scan_of(names, levels) == {'aa:bb:cc:00:11:22': -50, 'Beacon': -70}


def test_a_tool_that_is_absent_or_fails_is_reported(tmp_path, monkeypatch):
    monkeypatch.setenv('PATH', str(tmp_path))
    with pytest.raises(NavestError, match='cannot run iw'):
        run_scanner('iw', 'wlan0')
    (tmp_path / 'iw').write_text('#!/bin/sh\necho "$2: Operation not permitted" >&2; exit 255\n')
    (tmp_path / 'iw').chmod(0o755)
    with pytest.raises(NavestError, match=r'wlan0: Operation not permitted.*CAP_NET_ADMIN'):
        run_scanner('iw', 'wlan0')


def test_a_responder_counts_once_but_its_other_band_counts_too():
    ranges_m = {
        '00:11:22:33:44:50': 10.0,
        '00:11:22:33:44:51': 10.4,
        '02:11:22:33:44:50': 9.8,
        '00:11:22:33:44:5f': 14.0,
        '00:11:22:33:45:50': 10.0,
        'ap10': 5.0,
        'ap11': 5.0,
    }
    assert one_for_each_radio(list(ranges_m), list(ranges_m.values())) == [0, 3, 4, 5, 6]
