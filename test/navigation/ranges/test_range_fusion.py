"""Ranges in the navigator: accuracy, learning, and the other kinds of measurement."""

import csv
import gzip
import json

import hall
import numpy as np
import pymap3d
import pytest
import yaml
from public_data import data

from navest_ros.navigation import Navigator, navigate
from navest_ros.tables import rows


def ratio(track, from_s=0.0):
    error_m, sd_m = hall.errors(track, from_s)
    return np.sqrt(np.mean((error_m / sd_m)[:, :2] ** 2))


@pytest.mark.parametrize('motion', ['imu', 'odom', None])
def test_it_starts_by_itself_with_any_motion_model_and_a_true_sigma(motion):
    tables = hall.ranged(hall.SIX, 30, tags={'tag': (0.3, 0.2, 0.5)} if motion else None)
    tables |= {motion: getattr(hall, motion)(30)} if motion else {}
    solution = hall.run(tables, {'smooth': True})
    assert solution.filtered['t'][0] < hall.T0 + 1.5
    assert hall.level_rms_m(solution.smoothed, 10) < hall.level_rms_m(solution.filtered, 10) < 0.17
    assert 0.4 < ratio(solution.filtered) < 1.6
    if motion:
        sd_deg = np.degrees(solution.filtered['sd_yaw'][-1])
        assert hall.yaw_rms_deg(solution.filtered, 25) < 2.5 * sd_deg < 25


def test_scale_and_offsets_are_learnt():
    tables = hall.ranged(hall.SIX, 70, sd=0.2) | {'odom': hall.odom(70)}
    ranges = tables['ranges']
    ranges['range'] = 1.02 * ranges['range'] + 0.25 + 0.3 * (ranges['target'] == 'c')
    solution = hall.run(tables)
    learnt = {name: found.value[0] for name, found in solution.status.learnt.items()}
    at_9_m = 9 * learnt['range_scale'] + learnt['range_offset'] + learnt['anchor_offset_a']
    assert at_9_m == pytest.approx(0.43, abs=0.1)
    assert learnt['anchor_offset_c'] - learnt['anchor_offset_a'] > 0.1
    assert hall.level_rms_m(solution.filtered, 30) < 0.15


@pytest.mark.parametrize(('sd', 'offset_m'), [(1.0, -6.0), (1.0, 7.0), (0.05, 0.3)])
def test_an_offset_far_beyond_the_prior_is_found(sd, offset_m):
    tables = hall.ranged(hall.SIX, 60, sd=sd, rate=12)
    tables['ranges']['range'] += offset_m * (tables['ranges']['target'] == 'c')
    solution = hall.run(tables)
    learnt = solution.status.learnt
    shared = learnt['range_offset_coarse' if sd > 0.5 else 'range_offset']
    assert learnt['anchor_offset_c'].value[0] + shared.value[0] == pytest.approx(offset_m, rel=0.3)
    assert hall.level_rms_m(solution.filtered, 10) < 2.5 * sd


def test_blocked_paths_are_one_sided_and_power_reveals_the_small_ones():
    tables = hall.ranged(hall.SIX, 25)
    ranges = tables['ranges']
    blocked = np.isin(ranges['target'], ['a', 'e']) & (ranges['t'] > hall.T0 + 8)
    ranges['range'] += blocked * np.random.default_rng(2).uniform(0.1, 0.4, len(blocked))
    naive, careful = hall.run(tables, {'ranging.blocked_paths': False}), hall.run(tables)
    ranges |= {'power': np.full(len(blocked), -80.0), 'first_path_power': -83.0 - 10 * blocked}
    informed = hall.run(tables)
    naive_m, careful_m, informed_m = (
        hall.level_rms_m(s.filtered, 8) for s in (naive, careful, informed)
    )
    assert informed_m < careful_m < naive_m
    assert 'Ranges to a, e are mostly too long' in hall.said(informed.status)


def test_blocked_path_handling_lowers_the_error_among_real_obstacles():
    folder = data('uwb/miluv_nlos')

    def placed(name, key):
        found = yaml.safe_load((folder / f'config/{name}.yaml').read_text())[key]
        return hall.points({str(name): json.loads(text) for name, text in found.items()})

    with gzip.open(folder / 'cirObstacles_1_random3_0/uwb_range.csv.gz', 'rt') as stream:
        seen = list(csv.DictReader(stream))
    names = {'t': 'timestamp', 'range': 'range', 'source': 'from_id', 'target': 'to_id'}
    ranges = {ours: np.array([row[theirs] for row in seen]) for ours, theirs in names.items()}
    ranges |= {name: ranges[name].astype(float) for name in ('t', 'range')}
    tables = {'ranges': ranges, 'anchors': placed('anchors', '0'), 'tags': placed('tags', 'ifo001')}
    truth = np.loadtxt(folder / 'cirObstacles_1_random3_0/mocap.csv.gz', delimiter=',', skiprows=1)

    def rms_m(handled):
        track = hall.run(tables, {'platform': 'generic', 'ranging.blocked_paths': handled}).filtered
        error_m = [np.interp(truth[500:, 0], track['t'], track[a]) for a in 'xy'] - truth[
            500:, 1:3
        ].T
        return np.sqrt(2 * np.mean(error_m**2))

    assert rms_m(True) < rms_m(False) < 0.45


@pytest.mark.parametrize('motion', ['imu', None])
def test_several_tags_give_the_heading_at_rest(motion):
    tables = hall.ranged(hall.SIX, 6, tags=hall.TAGS, rate=120, sd=0.05)
    solution = hall.run(tables | ({'imu': hall.imu(6)} if motion else {}))
    assert solution.heading_known_t < hall.T0 + 2
    assert hall.yaw_rms_deg(solution.filtered, 2) < 6


def test_a_body_that_moves_sideways_keeps_the_heading_of_its_tags():
    tables = hall.ranged(hall.SIX, 12, tags=hall.TAGS, rate=60, sd=0.05)
    tags, turn = tables['tags'], np.exp(-1j * np.radians(50))
    turned = (tags['x'] + 1j * tags['y']) * turn
    tags['x'], tags['y'] = turned.real, turned.imag
    assert hall.yaw_rms_deg(hall.run(tables).filtered, 6) == pytest.approx(50, abs=4)


def test_bearings_give_the_heading_and_make_two_anchors_enough():
    anchors = {name: hall.SIX[name] for name in 'ab'}
    tables = hall.ranged(anchors, 15, rate=10) | {'odom': hall.odom(15)}
    ranges = tables['ranges']
    toward_m = np.array([anchors[name] for name in ranges['target']]) - hall.position(ranges['t'])
    noise_rad = np.random.default_rng(3).normal(0, 0.03, len(toward_m))
    ranges['bearing'] = (
        np.arctan2(toward_m[:, 1], toward_m[:, 0]) - hall.yaw(ranges['t']) + noise_rad
    )
    ranges['range'][5::7] = np.nan
    solution = hall.run(tables, {'ranging.sd_bearing_deg': 2})
    assert solution.heading_known_t < hall.T0 + 2
    assert hall.level_rms_m(solution.filtered, 2) < 0.25
    assert hall.yaw_rms_deg(solution.filtered, 2) < 2


def test_time_differences_of_arrival():
    tables = hall.ranged(hall.SIX, 20)
    ranges = {name: c[tables['ranges']['target'] != 'a'] for name, c in tables['ranges'].items()}
    ranges['range'] -= np.linalg.norm(hall.position(ranges['t']) - hall.SIX['a'], axis=1)
    ranges['reference'] = np.full(len(ranges['t']), 'a')
    solution = hall.run(tables | {'ranges': ranges})
    assert hall.level_rms_m(solution.filtered, 1) < 0.17
    assert 0.4 < ratio(solution.filtered) < 1.6


def test_pseudoranges_of_one_unknown_clock_place_the_body():
    tables = hall.ranged(hall.SIX, 20, rate=30)
    ranges = tables['ranges']
    ranges['t'] = np.repeat(ranges['t'][2::6], 6)
    ranges['range'] += -4e5 + 25.0 * (ranges['t'] - hall.T0)
    tables['anchors']['clock'] = np.full(6, 'network')
    solution = hall.run(tables)
    assert hall.level_rms_m(solution.filtered, 2) < 0.25
    assert solution.status.learnt['range_drift_network'].value[0] == pytest.approx(25, abs=0.2)


def test_transmitters_with_clocks_of_their_own_bridge_an_outage():
    towers = {'n': (0, 900, 30), 'e': (1200, -100, 30), 'w': (-700, -500, 30)}
    tables = hall.ranged(towers, 40, rate=9)
    ranges, t = tables['ranges'], hall.T0 + np.arange(0, 20, 0.25)
    for k, name in enumerate(towers):
        ranges['range'] += (ranges['target'] == name) * (
            3e4 * k + (k - 1.5) * (ranges['t'] - hall.T0)
        )
    tables['anchors']['clock'] = tables['anchors']['id']
    pose = dict(zip('txyz', [t, *hall.position(t).T], strict=True))
    track = hall.run(
        tables | {'pose': pose}, {'ranging.drift_noise': 1e-3, 'ranging.clock_noise': 0.01}
    ).filtered
    assert hall.level_rms_m(track, 25) < 0.6
    assert ratio(track, 25) < 1.6


def test_anchors_on_the_globe_put_map_there():
    tables, origin = hall.ranged(hall.SIX, 5), (47.4, 8.5, 450.0)
    given = tables['anchors']
    lat, lon, alt = pymap3d.enu2geodetic(given['x'], given['y'], given['z'], *origin)
    tables['anchors'] = {'id': given['id'], 'lat': lat, 'lon': lon, 'alt': alt}
    track = hall.run(tables, {'platform': 'generic'}).filtered
    east, north, _ = pymap3d.geodetic2enu(
        track['lat'][-1], track['lon'][-1], track['alt'][-1], *origin
    )
    np.testing.assert_allclose([east, north], hall.position(track['t'][-1:])[0, :2], atol=0.4)


def test_a_site_larger_than_the_state_passes_states_on():
    tables = hall.ranged(hall.SIX, 20)
    ranges = tables['ranges']
    later = ranges['t'] > hall.T0 + 8
    ranges['target'] = np.where(later, np.char.upper(ranges['target']), ranges['target'])
    tables['anchors'] = hall.points(hall.SIX | {k.upper(): v for k, v in hall.SIX.items()})
    solution = hall.run(tables, {'ranging.most_anchors': 6, 'smooth': True})
    assert sum(name.startswith('anchor_offset') for name in solution.status.learnt) == 12
    assert hall.level_rms_m(solution.smoothed) < hall.level_rms_m(solution.filtered) < 0.2


def test_it_is_causal_and_the_same_live_with_late_ranges():
    tables = hall.ranged(hall.SIX, 10) | {'odom': hall.odom(10)}
    whole = hall.run(tables).filtered
    cut = {
        name: {k: c[table['t'] < hall.T0 + 6] for k, c in table.items()} if 't' in table else table
        for name, table in tables.items()
    }
    for name, column in navigate(cut, hall.settings()).filtered.items():
        np.testing.assert_array_equal(column, whole[name][: len(column)])

    navigator = Navigator(hall.settings({'motion': 'odometry'}))
    arrivals = [(row, name) for name, table in tables.items() for row in rows(table)]
    for row, name in sorted(arrivals, key=lambda a: a[0].get('t', 0) + 0.35 * (a[1] == 'ranges')):
        navigator.add_row(name, row)
    np.testing.assert_allclose(
        navigator.estimate().position_m, [whole[a][-1] for a in 'xyz'], atol=1e-9
    )
