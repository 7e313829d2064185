"""The radio position as an aid."""

import numpy as np
import pytest

from navest_ros.navigation import navigate
from navest_ros.settings import Settings

FIX = {'t': 0.0, 'lat': 47.0, 'lon': 8.0, 'alt': 0.0}


def positions(t, x, y=0.0, z=0.0, **more):
    columns = {'t': t, 'x': x, 'y': y, 'z': z, 'sd_x': 3, 'sd_y': 3, 'sd_z': 0.5} | more
    return {name: np.broadcast_to(c, len(t)).astype(float) for name, c in columns.items()}


def run(table, **others):
    return navigate({'radio_position': table, **others}, Settings(smooth=False))


def test_the_first_estimate_has_the_stated_covariance():
    track = run(positions(np.zeros(1), 5, 7, 4, sd_y=6, correlation=0.8)).filtered
    first = [track[name][0] for name in ('x', 'y', 'z', 'sd_x', 'sd_y', 'sd_z')]
    assert first == pytest.approx([5, 7, 4, 3, 6, 0.5], rel=0.01)


def test_standing_still_does_not_make_it_sure_of_a_wrong_position():
    t, rng = np.arange(300.0), np.random.default_rng(0)
    track = run(positions(t, rng.normal(2.4, 1.8, 300), rng.normal(0, 1.8, 300))).filtered
    assert 1.8 < track['sd_x'][-1] < 3


def test_scans_an_hour_apart_do_not_bear_on_each_other():
    x = np.array([0, 0, 0, 0, 300, -200, 50, 50, 0.0])
    track = run(positions(3600.0 * np.arange(9), x, z=x / 25)).filtered
    np.testing.assert_allclose([track['x'], track['z']], [x, x / 25], atol=0.05)


def test_one_wrong_floor_is_refused_alone_and_a_lift_is_followed():
    t = np.arange(90.0)
    z = np.where((t == 30) | (t >= 60), 12.0, 0.0)
    solution = run(positions(t, 0.5 * t, z=z))
    records, track = solution.records['radio_position'], solution.filtered
    assert records['outcome'][29:32].tolist() == ['used', 'weakened', 'used']
    assert sum(solution.status.counts['radio_position'].values()) == len(t)
    assert track['z'][[30, -1]] == pytest.approx([0, 12], abs=0.5)


def test_it_never_overrules_a_better_source_that_still_comes():
    t = np.arange(0, 60, 0.2)
    pose = {'t': t, 'x': 0 * t, 'y': 0 * t, 'z': 0 * t, 'sd': 0 * t + 0.1}
    solution = run(positions(np.arange(5.1, 60), 80), pose=pose)
    assert solution.status.counts['radio_position'] == {'refused': 55}
    assert np.abs(solution.filtered['x']).max() < 0.1


def test_bad_values_are_counted_and_harm_nothing():
    x = [0, np.nan, np.inf, 1e30, 0, 0]
    table = positions(np.arange(6.0), x, z=np.nan, sd_x=[3, 3, 3, 3, -1, 0], correlation=7)
    solution = run(table)
    assert solution.status.counts['radio_position']['invalid'] == 3
    assert np.isfinite(list(solution.filtered.values())).all()


def test_it_says_when_map_may_not_be_that_of_the_survey():
    fix = {name: np.array([value]) for name, value in FIX.items()}
    findings = run(positions(np.arange(1.0, 4), 0), fix=fix).status.findings
    assert any('Set origin' in finding.text for finding in findings)
