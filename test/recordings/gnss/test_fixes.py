import re
from calendar import timegm

import numpy as np
import pytest
from public_data import data
from raw_gnss import GEONET, WALK_UBX, read_files, rtklib, sentences

from navest_ros.errors import NavestError
from navest_ros.recordings import read_recording
from navest_ros.settings import Settings


def gga(clock, quality=1):
    return f'GPGGA,{clock},3351.000,S,15112.600,E,{quality},08,1.5,40.0,M,22.5,M,,'


def test_nav_pvt_nmea_and_the_pos_file_of_the_walk_agree(tmp_path):
    raw = data(WALK_UBX).read_bytes()[:300_000]
    pvt = read_files(tmp_path / 'a', {'log': raw}).tables['fix']
    text = b'\n'.join(re.findall(rb'\$GN[ -~]+', raw))
    nmea = read_files(tmp_path / 'b', {'log.txt': text}).tables['fix']
    pos = read_recording(data('gnss/rtkexplorer_walk/gnss_1730_sf.pos'), Settings()).tables['fix']
    pos['alt'] -= 21.387  # it is above the sea
    for other, names in (nmea, ()), (pos, ('ve', 'vn', 'vu', 'sd_e', 'sd_u')):
        for name, tolerance in {'t': 2e-3, 'lat': 1e-7, 'lon': 1e-7, 'alt': 2e-3}.items():
            np.testing.assert_allclose(other[name][:90], pvt[name][:90], 0, tolerance)
        for name in names:
            np.testing.assert_allclose(other[name][:90], pvt[name][:90], 0, 1e-4)


def test_nmea_over_midnight_with_a_lost_fix_and_a_bad_checksum(tmp_path):
    raw = sentences(
        'GPGGA,,,,,,0,00,99.99,,,,,,',
        gga('235958.00'),  # before any date
        'GPRMC,235959.00,A,3351.000,S,15112.600,E,10.0,30.0,311224,,,A',
        'GPGST,235959.00,1,1,1,0,0.3,0.4,0.9',
        gga('235959.00'),
        gga('000000.00'),
        gga('000001.00', quality=0),
    ) + sentences(gga('000002.00')).replace(b'3351', b'3352')
    recording = read_files(tmp_path, {'log': raw})
    fix = recording.tables['fix']
    assert (fix['t'] - timegm((2025, 1, 1, 0, 0, 0))).tolist() == [-1, 0, 1]
    first = [fix[name][0] for name in ('lat', 'lon', 'alt', 'sd_n', 'sd_e', 'sd_u', 've', 'vn')]
    assert first == pytest.approx([-33.85, 151.21, 62.5, 0.3, 0.4, 0.9, 2.5722, 4.4552], abs=1e-4)
    assert (fix['sd_e'][1], np.isnan(fix['lat'][2])) == (3.0, True)
    assert '1 messages have a bad checksum' in recording.notes[0]


def test_nmea_without_a_date_says_so(tmp_path):
    recording = read_files(tmp_path, {'log': sentences(gga('120000'), gga('120001'))})
    assert recording.tables['fix']['t'].tolist() == [43200, 43201]
    assert 'no sentence gives the date' in recording.notes[0]


@pytest.mark.parametrize('options', [('-e',), ('-t', '-u'), ('-g', '-t'), ('-s', ',')], ids=str)
def test_every_layout_of_rtklib_gives_the_same_fixes(options, tmp_path):
    tables = []
    for name, given in ('a.pos', ()), ('b.pos', options):
        rtklib('rnx2rtkp', '-p', 0, '-ti', 600, *given, '-o', tmp_path / name, *map(data, GEONET))
        tables.append(read_recording(tmp_path / name, Settings()).tables['fix'])
    assert tables[0]['t'][0] == pytest.approx(timegm((2005, 4, 2, 0, 0, 0)) - 13, abs=0.01)
    for name in 't', 'lat', 'lon', 'alt', 'sd_e', 'sd_n', 'sd_u':
        tolerance = 1e-8 if name in ('lat', 'lon') else 2e-3
        np.testing.assert_allclose(tables[1][name], tables[0][name], 0, tolerance)


def test_baselines_are_refused(tmp_path):
    with pytest.raises(NavestError, match='holds baselines'):
        read_files(tmp_path, {'a.pos': b'%  GPST   e-baseline(m) n-baseline(m) u-baseline(m) Q\n'})
