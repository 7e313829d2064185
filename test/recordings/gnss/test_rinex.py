import bz2
import gzip
import re
from calendar import timegm

import numpy as np
import pytest
from public_data import data
from raw_gnss import (
    GEONET,
    NAGOYA,
    assert_same_table,
    broadcast_in,
    broadcast_of,
    observations_in,
    read_files,
    rtklib,
)

from navest_ros.errors import NavestError
from navest_ros.gnss.systems import NAMES


def header(version, *lines):
    lines = [(f'{version:9.2f}           OBSERVATION DATA    M', 'RINEX VERSION / TYPE'), *lines]
    return ''.join(f'{text:60}{label}\n' for text, label in [*lines, ('', 'END OF HEADER')])


def nagoya(epochs=6):
    """The first epochs, and the navigation file."""
    parts = data(NAGOYA[0]).read_bytes()[:200_000].split(b'\n>')
    return b'\n>'.join(parts[: epochs + 1]) + b'\n', data(NAGOYA[1]).read_bytes()


def test_version_3_with_flags_scales_events_and_another_time_scale():
    text = header(
        3.02,
        ('C    4 C1I L1I D1I S1I', 'SYS / # / OBS TYPES'),
        ('C   10  1 L1I', 'SYS / SCALE FACTOR'),
        (f'{"BDT":>51}', 'TIME OF FIRST OBS'),
    ) + (
        '> 2024 06 24 08 20  0.5000000  0  3\n'
        'C 7  41327047.131 6-215200683.63236     -1266.032          38.250\n'
        'C08         0.000\n'
        'I01  36910378.559\n'
        '>                              4  1\n'
        f'{"C    2 S1I C1I":60}SYS / # / OBS TYPES\n'
        '> 2024 06 24 08 20  1.5000000  1  1\n'
        'C07          38.5    41327050.000\n'
    )
    seen, start_s = observations_in(text.encode()), timegm((2024, 6, 24, 8, 20, 14))
    assert NAMES[seen.sat].tolist() == ['C07', 'C07']
    np.testing.assert_equal(seen.gps_s - start_s, [0.5, 1.5])
    expected = [2, ord('I'), 41327047.131, -21520068.3632, -1266.032, 38.25, 3]
    np.testing.assert_allclose([column[0] for column in seen[2:]], expected, rtol=1e-14)
    np.testing.assert_equal([column[1] for column in seen[4:]], [41327050, np.nan, np.nan, 38.5, 1])


def test_version_2_with_many_satellites_and_types_equals_version_3(tmp_path):
    obs, nav = nagoya(2)
    (tmp_path / 'a.obs').write_bytes(obs)
    (tmp_path / 'a.nav').write_bytes(nav)
    options = '-r', 'rinex', '-v', '2.11', '-od', '-os'
    rtklib('convbin', *options, '-o', tmp_path / 'b.24o', tmp_path / 'a.obs')
    rtklib(
        'convbin', *options, '-g', tmp_path / 'b.24g', '-n', tmp_path / 'b.24n', tmp_path / 'a.nav'
    )
    old = {name: (tmp_path / name).read_bytes() for name in ('b.24o', 'b.24n', 'b.24g')}
    options = {'systems': 'GR', 'dual_frequency': False, 'elevation_mask_deg': 0}
    table = read_files(tmp_path / '2', old, **options).tables['satellites']
    expected = read_files(tmp_path / '3', {'o': obs, 'n': nav}, **options).tables['satellites']
    assert len(set(table['sat'])) > 12
    assert table['sat'].tolist() == expected['sat'].tolist()
    for name in 't', 'x', 'vz', 'rate', 'cn0':
        np.testing.assert_allclose(table[name], expected[name], rtol=0, atol=0.01)


def test_version_4_navigation_equals_version_3():
    head, body = data(NAGOYA[1]).read_text().split('END OF HEADER')
    messages = {'G': 'LNAV', 'J': 'LNAV', 'E': 'INAV', 'C': 'D1', 'R': 'FDMA'}
    body = re.sub(r'(?m)^([A-Z])\d\d', lambda m: f'> EPH {m[0]} {messages[m[1]]}\n{m[0]}', body)
    expected = broadcast_of(NAGOYA)
    terms = [f'{term:19.12E}' for term in expected.klobuchar[0][1]]
    body += f'> ION G05 LNAV\n    2024 06 24 08 00 00{"".join(terms[:3])}\n'
    body += f'    {"".join(terms[3:7])}\n    {terms[7]}\n'
    body += f'> EPH G05 CNAV\nG05 2024 06 24 08 00 00{"".join(terms[:3])}\n    {terms[0]}\n'
    body += f'> STO E04 IFNV\n    2024 06 24 00 00 00 GAGP\n    {"".join(terms[:4])}\n'
    text, remarks = (
        f'{head.splitlines()[0].replace("3.04", "4.01")}\n{"":60}END OF HEADER{body}',
        [],
    )
    found = broadcast_in(text.encode(), remarks)
    assert (found.ephemerides, found.klobuchar) == (expected.ephemerides, expected.klobuchar)
    assert not remarks


def packed(raw, how):
    if how in ('gz', 'bz2', 'crlf'):
        crlf = raw.replace(b'\r\n', b'\n').replace(b'\n', b'\r\n')
        return {'gz': gzip.compress, 'bz2': bz2.compress, 'crlf': lambda _: crlf}[how](raw)
    return pytest.importorskip('hatanaka').compress(raw, compression=how.partition('+')[2])


@pytest.mark.parametrize('how', ['gz', 'bz2', 'crlf', 'crx+none', 'crx+gz', 'crx+Z'])
def test_packed_files_are_known_by_content(how, tmp_path):
    plain = {name: data(file).read_bytes() for name, file in zip('on', GEONET, strict=True)}
    plain['o'] = plain['o'][: plain['o'].index(b' 05  4  2  0  5  0.')]
    recording = read_files(tmp_path / 'a', {name: packed(raw, how) for name, raw in plain.items()})
    expected = read_files(tmp_path / 'b', plain).tables['satellites']
    assert_same_table(recording.tables['satellites'], expected, atol=0)
    assert not recording.notes


@pytest.mark.parametrize('how', ['crlf', 'gz', 'crx+none'])
def test_a_cut_off_file_is_named_and_its_start_is_used(how, tmp_path):
    obs, nav = nagoya()
    cut = packed(obs, how)
    recording = read_files(tmp_path / 'a', {'rover': cut[: int(len(cut) * 0.85)], 'n': nav})
    assert any(note.startswith('rover') and 'cut off' in note for note in recording.notes)
    whole = read_files(tmp_path / 'b', {'o': obs, 'n': nav}).tables['satellites']
    count = np.sum(whole['t'] < whole['t'][0] + 2)
    starts = [{n: c[:count] for n, c in t.items()} for t in (recording.tables['satellites'], whole)]
    assert_same_table(*starts)


@pytest.mark.parametrize('files', [NAGOYA, GEONET], ids=['3', '2'])
def test_a_cut_anywhere_never_gives_a_wrong_number(files):
    raw = data(files[0]).read_bytes()[:20_000]
    whole = observations_in(raw)
    for end in range(9000, 9140, 3):
        seen = observations_in(raw[:end])
        for name in 'pseudorange_m', 'phase_cycles':
            values = getattr(seen, name)
            assert np.isin(values[np.isfinite(values)], getattr(whole, name)).all()


def test_damage_in_the_middle_costs_only_what_it_hit():
    lines = data(GEONET[0]).read_bytes().split(b'\n')
    del lines[30]
    lines[50] = lines[50][:20] + b'\xff?' + lines[50][22:]
    remarks = []
    seen = observations_in(b'\n'.join(lines), remarks)
    assert len(np.unique(seen.gps_s)) == 119
    assert [remark.split()[0] + remark[-3:] for remark in remarks] == ['damaged 1.', 'numbers 1.']


def test_a_cut_off_navigation_file_keeps_its_whole_records(tmp_path):
    obs, nav = nagoya(2)
    recording = read_files(tmp_path, {'o': obs, 'base.nav': nav[:8000]})
    assert 'base.nav: records that are cut off or damaged, left out: 1.' in recording.notes
    assert any('no ephemeris: C01' in note for note in recording.notes)
    assert {name[0] for name in recording.tables['satellites']['sat']} == {'G'}


@pytest.mark.parametrize(
    ('fault', 'words'),
    [
        ('no navigation', 'no ephemeris.*navigation file of that day'),
        ('another day', 'stale ephemerides.*C01.*navigation file of that day'),
        ('no observations', 'ephemerides but no observations'),
        ('header only', 'o: not read: it is cut off within its header'),
        ('version 5', "version is '5.00'"),
        ('two receivers', 'cover the same time and differ'),
    ],
)
def test_where_nothing_can_be_used_the_error_names_the_cause(fault, words, tmp_path):
    obs, nav = nagoya(2)
    files = {
        'no navigation': {'o': obs},
        'another day': {'o': obs.replace(b'> 2024 06 24', b'> 2024 06 25'), 'n': nav},
        'no observations': {'n': nav},
        'header only': {'o': obs[:900], 'n': nav},
        'version 5': {'o': obs.replace(b'3.04', b'5.00', 1), 'n': nav},
        'two receivers': {
            'o': obs,
            'n': nav,
            'base': re.sub(rb'\.\d{3}', b'.123', obs[3000:]).join([obs[:3000], b'']),
        },
    }[fault]
    with pytest.raises(NavestError, match=words):
        read_files(tmp_path, files)


def test_files_that_follow_or_repeat_one_another_are_joined(tmp_path):
    obs, nav = nagoya(4)
    head, *epochs = obs.rstrip().split(b'\n>')
    first, second = (b'\n>'.join([head, *part]) + b'\n' for part in (epochs[:3], epochs[1:]))
    recording = read_files(tmp_path / 'a', {'b': first, 'a': second, 'n': nav})
    expected = read_files(tmp_path / 'b', {'o': obs, 'n': nav}).tables['satellites']
    assert_same_table(recording.tables['satellites'], expected)
