import re
from dataclasses import replace

import numpy as np
import pymap3d
import pytest
from public_data import data
from raw_gnss import (
    GEONET,
    NAGOYA,
    WALK,
    assert_same_table,
    broadcast_of,
    epochs,
    observations_of,
    point_fixes,
    rtklib,
    settings,
)

from navest_ros.gnss import LIGHT_M_S, predicted_ranges, single_point
from navest_ros.gnss.converter import Converter
from navest_ros.gnss.observations import LOST_LOCK, taken
from navest_ros.gnss.systems import satellite_number

PLACES = {
    NAGOYA: (35.13469901, 136.97757549, 104.8626),
    GEONET: (35.160875039, 139.613837253, 70.1535),
}
G05 = satellite_number('G05')


def start_of(files, seconds):
    seen = observations_of(files)
    return taken(seen, seen.gps_s < seen.gps_s[0] + seconds)


def convert(files, seen=None, broadcast=None, **receiver):
    converter = Converter(settings(**receiver), broadcast or broadcast_of(files))
    return converter.convert(observations_of(files) if seen is None else seen)


def rms_m(table, files, step):
    """Horizontal and vertical."""
    ecef_m = np.array([fix.ecef_m for fix in point_fixes(table, step)])
    east, north, up = pymap3d.ecef2enu(*ecef_m.T, *PLACES[files])
    return np.sqrt(np.mean(east**2 + north**2)), np.sqrt(np.mean(up**2))


@pytest.mark.parametrize(
    ('files', 'systems', 'mask'),
    [
        (GEONET, 'G', 1),
        *((NAGOYA, s, mask) for s, mask in {'G': 1, 'E': 8, 'C': 32, 'R': 4, 'GJ': 17}.items()),
    ],
)
def test_each_system_agrees_with_rnx2rtkp_to_decimetres(files, systems, mask, tmp_path):
    (tmp_path / 'options').write_text(
        'pos1-posmode=single\npos1-elmask=15\npos1-ionoopt=brdc\npos1-tropopt=saas\n'
        f'pos1-navsys={mask}\nout-solformat=xyz\nout-timeform=tow\nout-timesys=gpst\n'
    )
    step_s = 30 if files is NAGOYA else 300
    options = '-k', tmp_path / 'options', '-ti', step_s, '-o', tmp_path / 'out.pos'
    rtklib('rnx2rtkp', *options, *map(data, files))
    theirs_m = np.loadtxt(tmp_path / 'out.pos', comments='%')[:, 2:5]
    seen = observations_of(files)
    seen = taken(seen, np.round(seen.gps_s) % step_s == 0)
    table = convert(files, seen, systems=systems, elevation_mask_deg=15, dual_frequency=False)
    # QZSS has too few satellites to stand alone, and rnx2rtkp gives it the clock of GPS.
    renamed = ([replace(s, name=s.name.replace('J', 'G')) for s in e] for e in epochs(table))
    ours_m = np.array([single_point(satellites).ecef_m for satellites in renamed])
    assert {name[0] for name in table['sat']} == set(systems)
    assert len(ours_m) == len(theirs_m) >= 11
    assert np.sqrt(np.mean(np.sum((ours_m - theirs_m) ** 2, axis=1))) < 0.35


def test_galileo_agrees_with_rnx2rtkp_once_that_sees_no_fnav(tmp_path):
    """rnx2rtkp takes the group delay from a satellite's first record. F/NAV has none for E5b."""
    head, *records = re.split(rb'(?m)^(?=[A-Z]\d\d )', data(WALK[1]).read_bytes())
    inav = head + b''.join(record for record in records if b' .258000000000D+03' not in record)
    (tmp_path / 'inav.nav').write_bytes(inav)
    (tmp_path / 'options').write_text(
        'pos1-posmode=single\npos1-elmask=15\npos1-ionoopt=brdc\npos1-tropopt=saas\n'
        'pos1-navsys=8\nout-solformat=xyz\nout-timeform=tow\n'
    )
    table = convert(WALK, start_of(WALK, 0.1), systems='E', dual_frequency=False)
    ours_m = single_point([s for s in next(epochs(table)) if s.name != 'E08']).ecef_m  # F/NAV only
    here, apart_m = pymap3d.ecef2geodetic(*ours_m), []
    for navigation in data(WALK[1]), tmp_path / 'inav.nav':
        options = (
            '-k',
            tmp_path / 'options',
            '-te',
            '2025/08/28',
            '17:30:40',
            '-o',
            tmp_path / 'pos',
        )
        rtklib('rnx2rtkp', *options, data(WALK[0]), navigation)
        theirs_m = np.loadtxt(tmp_path / 'pos', comments='%', ndmin=2)[0, 2:5]
        apart_m.append(np.hypot(*pymap3d.ecef2enu(*theirs_m, *here)[:2]))
    assert apart_m[0] > 2 > 0.6 > apart_m[1]


def test_a_quiet_ionosphere_and_old_satellites():
    assert np.less(rms_m(convert(GEONET), GEONET, 3), (0.7, 1.5)).all()


def test_a_second_band_corrects_a_strong_ionosphere_with_or_without_klobuchar_terms():
    seen, bare = start_of(NAGOYA, 100), broadcast_of(NAGOYA)
    bare.klobuchar.clear()
    assert rms_m(convert(NAGOYA, seen, dual_frequency=False), NAGOYA, 10)[0] > 2.5
    assert np.less(rms_m(convert(NAGOYA, seen), NAGOYA, 10), (1.3, 1.0)).all()
    assert np.less(rms_m(convert(NAGOYA, seen, bare), NAGOYA, 10), (1.5, 1.5)).all()


def test_one_wild_second_signal_does_not_spoil_the_other_satellites():
    seen = start_of(NAGOYA, 30)
    wild = seen._replace(
        pseudorange_m=seen.pseudorange_m + 200 * (seen.sat == G05) * (seen.band == 2)
    )
    change_m = convert(NAGOYA, wild)['pseudorange'] - convert(NAGOYA, seen)['pseudorange']
    assert np.ptp(change_m) < 1


def test_a_station_stands_still_by_doppler_and_by_phase():
    table = convert(NAGOYA, start_of(NAGOYA, 40))
    assert np.abs([fix.velocity_m_s for fix in point_fixes(table, 5)]).max() < 0.03
    satellite_m = np.column_stack([table[axis] for axis in 'xyz'])
    range_m, _ = predicted_ranges(satellite_m, np.array(pymap3d.geodetic2ecef(*PLACES[NAGOYA])))
    first, last = (table['t'] == t for t in table['t'][[0, -1]])
    assert table['sat'][first].tolist() == table['sat'][last].tolist()
    unbroken = table['arc'][first] == table['arc'][last]
    moved_m = (table['phase'] - range_m)[last] - (table['phase'] - range_m)[first]
    assert unbroken.mean() > 0.9
    assert np.nanstd(moved_m[unbroken]) < 0.06


def test_an_epoch_at_a_time_gives_the_table_of_the_whole():
    seen, converter = start_of(NAGOYA, 25), Converter(settings(), broadcast_of(NAGOYA))
    parts = [converter.convert(taken(seen, seen.gps_s == t)) for t in np.unique(seen.gps_s)]
    table = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    assert_same_table(table, convert(NAGOYA, seen))


def test_a_log_that_starts_again_is_converted_again():
    converter = Converter(settings(systems='G'), broadcast_of(NAGOYA))
    first = converter.convert(start_of(NAGOYA, 100))
    assert converter.convert(taken(start_of(NAGOYA, 100), slice(-100, None))) == {}
    assert_same_table(converter.convert(start_of(NAGOYA, 100)), first)


@pytest.mark.parametrize('event', ['none', 'flag', 'slip', 'gap', 'ephemeris'])
def test_the_arc_changes_where_the_phase_may_have_jumped(event):
    seen, broadcast = start_of(NAGOYA, 8), broadcast_of(NAGOYA)
    then_s, l1 = seen.gps_s[0] + 4, (seen.sat == G05) & (seen.band == 1)
    if event == 'flag':
        seen.lock[l1 & (seen.gps_s == then_s)] = LOST_LOCK
    elif event == 'slip':
        seen.phase_cycles[l1 & (seen.gps_s >= then_s)] += 1
    elif event == 'gap':
        seen = taken(seen, ~(l1 & (seen.gps_s == then_s - 1)))
    elif event == 'ephemeris':
        old = broadcast.ephemerides[G05][0]
        broadcast.add(replace(old, clock=(old.clock[0] + 1e-9, *old.clock[1:]), received_s=then_s))
    table = convert(NAGOYA, seen, broadcast, systems='G')
    t, arc = (table[name][table['sat'] == 'G05'] for name in ('t', 'arc'))
    assert (t[1:][np.diff(arc) != 0] - t[0]).tolist() == ([] if event == 'none' else [4])


def test_a_millisecond_step_of_the_clock_moves_nothing_but_the_clock():
    seen = start_of(NAGOYA, 3)
    stepped = seen._replace(
        gps_s=seen.gps_s + 1e-3, pseudorange_m=seen.pseudorange_m + LIGHT_M_S / 1e3
    )
    before, after = (point_fixes(convert(NAGOYA, s))[-1] for s in (seen, stepped))
    assert after.ecef_m == pytest.approx(before.ecef_m, abs=0.005)
    assert after.clock_m['E'] - before.clock_m['E'] == pytest.approx(LIGHT_M_S / 1e3, abs=0.005)


def test_with_three_satellites_the_origin_places_the_atmosphere():
    seen = start_of(NAGOYA, 2)
    few = taken(seen, np.isin(seen.sat, [5, 11, 13]))
    given = settings(dual_frequency=False)
    placed, lost = (
        Converter(replace(given, origin=origin), broadcast_of(NAGOYA)).convert(few)
        for origin in (PLACES[NAGOYA], None)
    )
    whole = convert(NAGOYA, seen, dual_frequency=False)
    expected_m = whole['pseudorange'][np.isin(whole['sat'], placed['sat'])]
    assert placed['pseudorange'] == pytest.approx(expected_m, abs=0.05)
    assert (np.abs(lost['pseudorange'] - expected_m) < 3 * lost['sd']).all()
    assert (lost['sd'] > 2 * placed['sd']).all()
