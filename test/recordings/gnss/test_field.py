"""Receiver files as they come from the field. The station is made up, so no recording is needed."""

import bz2
import gzip
import struct
import time
import tracemalloc
from calendar import timegm
from contextlib import contextmanager
from datetime import datetime, timedelta

import numpy as np
import pymap3d
import pytest
from made_up_gnss import ECEF_M, LIGHT_M_S, Station
from raw_gnss import (
    assert_same_table,
    broadcast_in,
    frame,
    observations_in,
    point_fixes,
    read_files,
    received,
    sentences,
)

from navest_ros.errors import NavestError
from navest_ros.gnss.ephemeris import Broadcast
from navest_ros.navigation import navigate
from navest_ros.recordings.gnss.ublox import PVT, RAWX, Receiver

ROLLOVER = timedelta(weeks=1024)
STATION = Station(epochs=3)
FILES = {'o': STATION.observations(), 'n': STATION.navigation()}


def ubx(payloads):
    return b''.join(frame(RAWX, payload) for payload in payloads)


def edited(payload, at, layout, value):
    return payload[:at] + struct.pack(layout, value) + payload[at + struct.calcsize(layout) :]


def assert_stands_at_the_station(recording, epochs):
    solution = navigate(recording.tables)
    track = solution.filtered
    ecef_m = np.column_stack(pymap3d.geodetic2ecef(track['lat'], track['lon'], track['alt']))
    np.testing.assert_allclose(np.diff(track['t']), np.ones(epochs - 1), atol=2e-3)
    assert np.linalg.norm(ecef_m - ECEF_M, axis=1).max() < 1.5
    assert np.linalg.norm(np.diff(ecef_m, axis=0), axis=1)[5:].max() < 0.25
    for counts in solution.status.counts.values():
        assert counts['used'] > 0.98 * sum(counts.values())


# Midnight by GPS time, then by BeiDou's, then by UTC. The second also ends week 2047.
@pytest.mark.parametrize(
    ('sunday', 'kind'), [(datetime(2024, 6, 30), 'rinex'), (datetime(2019, 4, 7), 'ubx')], ids=str
)
def test_the_week_ends_in_the_middle_of_a_run(sunday, kind, tmp_path):
    station = Station(sunday - timedelta(seconds=8), 30)
    seen = station.observations() if kind == 'rinex' else ubx(station.rawx_payloads())
    recording = read_files(tmp_path, {'o': seen, 'n': station.navigation(week_modulus=1024)})
    table = recording.tables['satellites']
    assert not recording.notes
    assert table['t'][0] == timegm(sunday.timetuple()) - 8 - 18
    assert len(set(zip(table['sat'], table['arc'], strict=True))) == len(set(table['sat'])) > 18
    assert_stands_at_the_station(recording, 30)


@pytest.mark.parametrize('first', [0, 1], ids=['all along', 'from the second epoch'])
@pytest.mark.parametrize('kind', ['rinex', 'ubx'])
def test_observations_dated_1024_weeks_early_are_mended(first, kind, tmp_path):
    if kind == 'rinex':
        early = f'> {datetime(2024, 6, 24) - ROLLOVER:%Y %m %d}'.encode()
        right = FILES['o']
        wrong = early.join(right.rsplit(b'> 2024 06 24', 3 - first))
    else:
        payloads = list(STATION.rawx_payloads())
        right = ubx(payloads)
        wrong = ubx(payloads[:first] + [edited(p, 8, '<H', 2320 - 1024) for p in payloads[first:]])
    recording = read_files(tmp_path / 'a', FILES | {'o': wrong})
    expected = read_files(tmp_path / 'b', FILES | {'o': right}).tables['satellites']
    assert_same_table(recording.tables['satellites'], expected)
    assert ['1024 weeks early' in note for note in recording.notes] == [True]


def solution(date, flags_3=0):
    head = struct.pack('<4xH6B8xBB2x2i', *date.timetuple()[:6], 7, 3, 1, 9 << 24, 9 << 24)
    return frame(PVT, edited(head.ljust(92, b'\0'), 78, 'B', flags_3))


def rmc(date, status='A'):
    return f'GPRMC,{date:%H%M%S},{status},3351.000,S,15112.600,E,0.0,,{date:%d%m%y},,'


@pytest.mark.parametrize('message', [solution, lambda date: sentences(rmc(date))])
def test_fixes_are_mended_by_the_clock_but_an_old_log_keeps_its_date(message):
    now = datetime(2024, 6, 24, 8)
    old = now - ROLLOVER - timedelta(days=100)
    for stated, meant in (now - ROLLOVER, now), (old, old):
        receiver = Receiver(Broadcast(), timegm(now.timetuple()) + 100.0)
        receiver.feed(message(stated), last=True)
        assert receiver.fixes()[0]['t'] == timegm(meant.timetuple())
        assert bool(receiver.faults()) == (stated != meant)


def test_week_0_no_ionosphere_a_missing_ephemeris_and_a_clock_step_in_one_log(tmp_path):
    payloads = list(Station(epochs=24, systems='GE').rawx_payloads())
    for k in range(12, 24):  # the code steps, and the phase does not
        payload = bytearray(payloads[k])
        np.ndarray(1, '<f8', payload)[:] += 1e-3
        np.ndarray(payload[11], '<f8', payload, 16, (32,))[:] += 1e-3 * LIGHT_M_S
        payloads[k] = bytes(payload)
    log = ubx([edited(payloads[0], 8, '<H', 0), *payloads])
    navigation = Station(systems='G').navigation().replace(b'IONOSPHERIC CORR', b'COMMENT')
    recording = read_files(tmp_path, {'log': log, 'n': navigation})
    for words in '1 epochs of week 0', 'no ephemeris: E', 'no ionosphere (Klobuchar) terms':
        assert words in ' '.join(recording.notes)
    assert_stands_at_the_station(recording, 24)


SAVED = {
    'Windows': lambda raw: raw.replace(b'\n', b'\r\n') + b'\x1a',
    'Windows twice': lambda raw: raw.replace(b'\n', b'\r\r\n'),
    'old Mac': lambda raw: raw.replace(b'\n', b'\r'),
    'BOM': lambda raw: b'\xef\xbb\xbf' + raw.replace(b'\n', b'\r\n'),
    'PowerShell': lambda raw: raw.replace(b'\n', b'\r\n').decode().encode('utf-16'),
    'no last line end': bytes.rstrip,
    'blank lines at the end': lambda raw: raw + b'\n   \n',
    'power cuts': lambda raw: raw.replace(b'\n>', b'\n' + bytes(20_000) + b'>') + bytes(99),
    'comment': lambda raw: raw.replace(b'\n', b'\n%-60sCOMMENT\n' % b'END OF HEADER', 1),
}


@pytest.mark.parametrize('how', SAVED)
def test_rinex_as_people_save_it(how, tmp_path):
    recording = read_files(tmp_path / 'a', {name: SAVED[how](raw) for name, raw in FILES.items()})
    expected = read_files(tmp_path / 'b', FILES).tables['satellites']
    assert_same_table(recording.tables['satellites'], expected, atol=0)
    assert not recording.notes


def test_a_torn_last_line_gives_no_wrong_number():
    whole, orbits = observations_in(FILES['o']), broadcast_in(FILES['n']).ephemerides
    for cut in range(1, 200, 3):
        seen = observations_in(FILES['o'][:-cut])
        for values, known in zip(seen[4:8], whole[4:8], strict=True):
            assert np.isin(values[np.isfinite(values)], known).all()
        torn = FILES['n'][:324] + FILES['n'][-3000:-cut]
        assert all(e == orbits[sat] for sat, e in broadcast_in(torn).ephemerides.items())


def test_version_2_12_names_the_civil_signals_by_letter():
    header = (
        ('     2.12           OBSERVATION DATA    M', 'RINEX VERSION / TYPE'),
        ('     3    CA    LA    CC', '# / TYPES OF OBSERV'),
        ('', 'END OF HEADER'),
    )
    text = ''.join(f'{content:60}{label}\n' for content, label in header)
    text += f' 24  6 24  8  0  0.0000000  0  1G05\n{2e7:14.3f}{1e8:16.3f}{2.1e7:16.3f}\n'
    seen = observations_in(text.encode())
    np.testing.assert_equal(seen[2:6], [[1, 2], [*b'CX'], [2e7, 2.1e7], [1e8, np.nan]])


def test_a_wild_number_costs_one_ephemeris(tmp_path):
    wild = FILES['n'].replace(b' 2.000000000000E+00', b'2.000000000000E+300', 1)
    recording = read_files(tmp_path, FILES | {'n': wild})
    assert 'n: records that are cut off or damaged, left out: 1.' in recording.notes
    assert np.linalg.norm(point_fixes(recording.tables['satellites'])[0].ecef_m - ECEF_M) < 1.5


@contextmanager
def capped(most_mb, most_s):
    tracemalloc.start()
    began_s = time.process_time()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most_mb * 1e6
        assert time.process_time() - began_s < most_s
    finally:
        tracemalloc.stop()


def with_types(count):
    line = b'%-60sSYS / # / OBS TYPES\n' % (b'      ' + b' C1C' * 10)
    return FILES['o'].replace(b'\nE    8', b'\n' + line * (count // 10) + b'E    8', 1)


@pytest.mark.parametrize(
    ('fault', 'words'),
    [
        ('line', 'line 6 is over 10000 characters'),
        ('types', 'over 200 observation types'),
        ('lines', 'over 5000000 lines'),
        ('gzip', 'unpacks to over 200 times'),
        ('bzip2', 'unpacks to over 200 times'),
    ],
)
def test_past_a_limit_comes_a_quick_refusal(fault, words, tmp_path):
    raw = {
        'line': lambda: FILES['o'].replace(b'\n>', b'\n' + b'9' * 1_000_000, 1),
        'types': lambda: with_types(100_000),
        'lines': lambda: FILES['n'] + b'\n' * 5_000_001,
        'gzip': lambda: gzip.compress(FILES['o']) + gzip.compress(bytes(1 << 20)) * 50,
        'bzip2': lambda: bz2.compress(FILES['o']) + bz2.compress(bytes(1 << 22)) * 500,
    }[fault]()
    with capped(150, 5), pytest.raises(NavestError, match=words):
        read_files(tmp_path, {'o': raw})


def test_a_flood_of_false_frames_is_passed_quickly():
    log = b'\xb5\x62\x02\x15\xff\x1f' * 50_000 + ubx(STATION.rawx_payloads())
    began_s = time.process_time()
    assert received(log).counts[RAWX] == 3
    assert time.process_time() - began_s < 3


def test_what_ubx_marks_as_void_is_left_out():
    first, second, _ = STATION.rawx_payloads()
    seen = received(ubx([edited(first, 24, '<d', -0.5)])).observations()
    assert np.isnan(seen.phase_cycles).tolist()[:2] == [True, False]
    of_version_0 = edited(edited(second, 13, 'B', 0), 38, 'B', 77)  # the byte that became sigId
    assert (
        received(ubx([of_version_0])).observations().pseudorange_m[0]
        == struct.unpack_from('<d', second, 16)[0]
    )
    now = datetime(2024, 6, 24)
    fixes = received(solution(now) + solution(now, flags_3=1)).fixes()
    assert [np.isnan(fix['lat']) for fix in fixes] == [False, True]


def test_nmea_from_a_cold_start_with_gns_and_a_garbled_sentence(tmp_path):
    now = datetime(2024, 6, 24, 8)
    log = sentences(
        rmc(datetime(1980, 1, 6, 0, 0, 12), 'V'),  # what many receivers count from
        'GPZDA,000013,06,01,1980,00,00',
        'GPGGA,000013,,,,,0,00,,,M,,M,,',
        rmc(now),
        'GNGNS,080000,3351.000,S,15112.600,E,NR,08,1.5,40.0,22.5,,',
        'GPGNS,080000,,,,,R,08,,,,1.0,0001',
        'GPGGA,080001,3351.000,,15112.600,E,1,08,1.5,40.0,M,22.5,M,,',
    )
    recording = read_files(tmp_path, {'log': log})
    fix = {name: column.tolist() for name, column in recording.tables['fix'].items()}
    assert (fix['t'], fix['alt'], fix['sd_e']) == ([timegm(now.timetuple())], [62.5], [0.03])
    assert recording.notes == ['log: messages whose content does not fit their kind: 1.']
