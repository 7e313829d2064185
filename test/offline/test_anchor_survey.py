from itertools import combinations

import hall
import numpy as np
import pymap3d
import pytest
from bag_writing import draft, static, transform, write_bag
from click.testing import CliRunner

from navest_ros.cli.survey import command
from navest_ros.errors import NavestError
from navest_ros.offline import process
from navest_ros.offline.anchor_survey import survey_anchors
from navest_ros.recordings import read_recording, write_table
from navest_ros.recordings.point_table import cloud_fields
from navest_ros.settings import Settings
from navest_ros.tables import by_time

TRUE_M = np.array(list(hall.SIX.values()), float)


def saved(folder, tables):
    for name, table in tables.items():
        write_table(folder / f'{name}.csv', table)
    return folder


def between(delays_m=(0,) * 6, without=()):
    pairs = np.repeat([p for p in combinations(range(6), 2) if p not in without], 20, axis=0)
    rng, names = np.random.default_rng(0), np.array(list(hall.SIX))
    range_m = np.linalg.norm(TRUE_M[pairs[:, 0]] - TRUE_M[pairs[:, 1]], axis=1)
    range_m += np.array(delays_m)[pairs].sum(axis=1) + rng.normal(0, 0.05, len(pairs))
    range_m[::9] += 3
    source, target = names[pairs].T
    return {'t': np.arange(len(pairs)) / 10, 'source': source, 'target': target, 'range': range_m}


def xyz(table):
    return np.column_stack([table[axis] for axis in 'xyz'])


@pytest.mark.parametrize('placed', [0, 1, 2, 3])
def test_positions_from_ranges_between_anchors(tmp_path, placed):
    anchors = hall.points(hall.SIX)
    anchors['x'][placed:] = anchors['y'][placed:] = np.nan
    saved(tmp_path / 'in', {'ranges': between(without=[(0, 2), (1, 3)]), 'anchors': anchors})
    table, notes = survey_anchors(tmp_path / 'in', tmp_path, Settings())
    np.testing.assert_allclose(xyz(table), TRUE_M - (0 if placed else (-8, -6, 0)), atol=0.08)
    assert any('mirrored' in note for note in notes) == (placed < 3)
    assert (table['sd'][max(placed, 1) :] > 0.02).all() and table['sd'].max() < 0.5


def test_antenna_delays_of_anchors_at_known_places(tmp_path):
    delays_m = (0.3, -0.1, 0.5, 0.0, 0.2, 0.9)
    saved(tmp_path / 'in', {'ranges': between(delays_m), 'anchors': hall.points(hall.SIX)})
    result = CliRunner().invoke(command, [str(tmp_path / 'in'), '--out', str(tmp_path / 'out')])
    assert 'a: x -8.000, y -6.000, z 2.800' in result.output
    found = read_recording(tmp_path / 'out', Settings()).tables['anchors']
    np.testing.assert_allclose(found['offset'], delays_m, atol=0.03)


def test_a_pass_with_odometry_gives_anchors_to_navigate_by(tmp_path):
    above = {name: (x, y, z + 1.5) for name, (x, y, z) in hall.SIX.items()}
    ranges = hall.ranged(above, 45, sd=0.05)['ranges']
    ranges['range'][::11] += 2
    saved(tmp_path / 'in', {'ranges': ranges, 'odom': hall.odom(45)})
    start = *hall.position(np.array([hall.T0]))[0], np.degrees(hall.yaw(hall.T0))
    table, notes = survey_anchors(tmp_path / 'in', tmp_path, hall.settings({'start': start}))
    assert (np.abs(xyz(table) - list(above.values())) < (0.25, 0.25, 0.6)).all()
    assert 'a: the pass was level, so it is taken to be above that' in ' '.join(notes)
    given = hall.settings({'ranging.anchors_file': str(tmp_path / 'anchors.csv')})
    summary = process(tmp_path / 'in', tmp_path / 'run', given)
    assert summary['counts']['ranges']['used'] > 700  # of 818 that are not 2 m too long


def test_a_pass_with_gnss_gives_anchors_on_the_globe(tmp_path):
    origin, t = (47.4, 8.5, 450.0), hall.T0 + np.arange(0, 45, 0.2)
    lat, lon, alt = pymap3d.enu2geodetic(*hall.position(t).T, *origin)
    fix = {'t': t, 'lat': lat, 'lon': lon, 'alt': alt} | dict.fromkeys(
        ('sd_e', 'sd_n', 'sd_u'), 0.02 + 0 * t
    )
    saved(tmp_path / 'in', {'ranges': hall.ranged(hall.SIX, 45, sd=0.05)['ranges'], 'fix': fix})
    table, _ = survey_anchors(tmp_path / 'in', tmp_path, Settings())
    found_m = np.column_stack(
        pymap3d.geodetic2enu(table['lat'], table['lon'], table['alt'], *origin)
    )
    np.testing.assert_allclose(found_m[:, :2], TRUE_M[:, :2], atol=0.2)


def test_a_coarse_pass_does_not_claim_exact_delays(tmp_path):
    t = hall.T0 + np.arange(0, 30, 0.2)
    off_m = hall.position(t) + np.array([0.6, -0.4, 0])
    pose = {'t': t, **dict(zip('xyz', off_m.T, strict=True)), 'sd': 1 + 0 * t}
    saved(tmp_path / 'in', {**hall.ranged(hall.SIX, 30, sd=0.05), 'pose': pose})
    table, notes = survey_anchors(tmp_path / 'in', tmp_path, Settings())
    assert np.abs(table['offset']).max() > 0.4  # and truly 0
    assert (np.abs(table['offset']) < 4 * table['sd']).all()
    assert 'its offset no better' in ' '.join(notes)


def test_what_cannot_be_surveyed_is_refused(tmp_path):
    t = hall.T0 + np.arange(0, 20, 0.1)
    ranges = {'t': t, 'target': np.full(len(t), 'a'), 'range': np.hypot(t - hall.T0 - 10, 4)}
    saved(tmp_path / 'in', {'ranges': ranges, 'anchors': hall.points({'b': (0, 0, 0)})})
    with pytest.raises(NavestError, match='is an input'):
        survey_anchors(tmp_path / 'in', tmp_path / 'in', Settings())
    with pytest.raises(NavestError, match='nothing places'):
        survey_anchors(tmp_path / 'in', tmp_path, Settings())
    saved(tmp_path / 'in', {'odom': {'t': t, 'v': 1 + 0 * t, 'w': 0 * t}})
    with pytest.raises(NavestError, match='fixes no anchor'):  # a straight pass has two sides
        survey_anchors(tmp_path / 'in', tmp_path, hall.settings())


def test_a_bag_gives_ranges_anchors_and_tags_from_tf(tmp_path):
    tables = hall.ranged(hall.SIX, 2, tags=hall.TAGS)

    def cloud(t, table):
        return draft('PointCloud2', t, **cloud_fields(table, dict))

    entries = [('/radio/anchors', cloud(0.0, tables['anchors']), hall.T0)] * 2
    mounts = (transform('base_link', name, at_m) for name, at_m in hall.TAGS.items())
    entries += [('/tf_static', static(*mounts), hall.T0)]
    entries += [('/radio/ranges', cloud(e.pop('t'), e)) for e in by_time(tables['ranges'])]
    recording = read_recording(write_bag(tmp_path / 'bag', entries), Settings())
    assert not recording.notes
    for name, table in tables.items():
        found = recording.tables[name]
        order = np.argsort(table['id']) if name == 'tags' else slice(None)
        assert found.keys() == table.keys()
        for key, column in table.items():
            assert found[key].tolist() == pytest.approx(column[order].tolist())
