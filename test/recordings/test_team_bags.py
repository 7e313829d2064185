"""Bags of teams, of ranging drivers, and with mountings on /tf."""

import gzip
import json

import numpy as np
import pytest
import teams
from bag_writing import diagonal, draft, fix, imu, static, transform, write_bag
from numpy.testing import assert_allclose, assert_array_equal
from public_data import data
from scipy.linalg import orthogonal_procrustes

from navest_ros.errors import NavestError
from navest_ros.offline import process
from navest_ros.recordings import read_recording
from navest_ros.recordings.point_table import cloud_fields
from navest_ros.recordings.reading import read_robot
from navest_ros.settings import load_settings
from navest_ros.tables import by_time, rows

PAIRS = r'uwb.topics=/uwb/(?P<source>[^/]+)/(?P<target>[^/]+)'


def settings(*assignments):
    return load_settings(None, assignments)


def read(tmp_path, entries, *assignments, storage='mcap', compression=None):
    file = write_bag(tmp_path / 'bag', entries, storage, compression)
    return read_recording(file, settings(*assignments))


def cloud(t=1.0, **columns):
    table = {name: np.atleast_1d(column) for name, column in columns.items()}
    fields = cloud_fields(table, lambda **field: field)
    return draft('PointCloud2', t, **fields)


def sonar(t, range_m, frame='', **fields):
    return draft('Range', t, frame, range=range_m, **fields)


def odometry(t, frame, x=0.0, y=0.0, yaw=0.0, v=0.0, w=0.0):
    pose = ((x, y, 0), (0, 0, np.sin(yaw / 2), np.cos(yaw / 2))), diagonal(*[0.01] * 6)
    twist = ((v, 0, 0), (0, 0, w)), diagonal(0.04, 0, 0, 0, 0, 0.0025)
    return draft('Odometry', t, frame, pose=pose, twist=twist)


def test_namespaced_robots_are_fused_and_one_with_another_estimator_carries_them(tmp_path):
    entries = []
    for name, robot in teams.team(3, anchored=(), start_sd=1.0).items():
        for epoch in by_time(robot.tables['ranges']):
            entries.append((f'/{name}/radio/ranges', cloud(**epoch | {'t': epoch['t'] + 100})))
        for row in rows(robot.tables['odom']):
            t = row['t'] + 100
            if name == 'r0':
                message = odometry(t, 'map', *teams.pose(0, row['t']))
                entries.append(('/r0/odometry/filtered', message))
            else:
                entries.append((f'/{name}/odom', odometry(t, 'odom', v=row['v'], w=row['w'])))
        if name != 'r0':
            x, y, yaw = (robot.tables['start'][key][0] for key in ('x', 'y', 'yaw'))
            pose = odometry(0, '', x, y, yaw).fields['pose'][0], diagonal(1, 1, 1, 1, 1, 1e-3)
            entries.append(
                (f'/{name}/set_pose', draft('PoseWithCovarianceStamped', 100, pose=pose))
            )
    write_bag(tmp_path / 'bag', sorted(entries, key=lambda entry: entry[1].t))
    summary = process(tmp_path / 'bag', tmp_path / 'out', settings('platform=planar'))
    assert list(summary['members']) == ['r0', 'r1', 'r2']
    for number in 1, 2:  # alone, each would keep the metre of its start
        end = np.genfromtxt(tmp_path / f'out/r{number}/filtered.csv', delimiter=',', names=True)[-1]
        error_m = np.subtract((end['x'], end['y']), teams.pose(number, end['t'] - 100)[:2])
        assert np.hypot(*error_m) < 0.6
        assert np.hypot(end['sd_x'], end['sd_y']) < 0.6


TEAM = [
    ('/fleet/a/imu/data_raw', imu(1, 'a/imu_link', gyro=(1, 0, 0))),
    ('/fleet/a/radio/ranges', cloud(target=['b', 'c/tag', 'mast'], range=[1.0, 2.0, 3.0])),
    ('/fleet/a/truth', odometry(1, 'map', x=7)),
    ('/fleet/b/imu', imu(1, 'imu_link', gyro=(2, 0, 0))),
    ('/fleet/b/gps/fix', fix(1)),
    ('/fleet/b/tf_static', static(transform('base_link', 'imu_link', (2, 0, 0)))),
    ('/fleet/c/vio/odom', odometry(1, 'c/odom', v=3)),
    ('/fleet/station/gps/fix', fix(1)),
    ('/radio/anchors', cloud(id='mast', x=1.0, y=2.0, z=3.0)),
    (
        '/tf_static',
        static(
            transform('a/base_link', 'a/imu_link', (1, 0, 0)),
            transform('c/base_link', 'c/tag', (3, 0, 0)),
        ),
    ),
]


def test_each_robot_has_its_own_topics_and_frames(tmp_path):
    team = read(tmp_path, TEAM, 'topics.truth=truth')
    a, b, c = team.members.values()
    assert {name: set(member.tables) for name, member in team.members.items()} == {
        'a': {'imu', 'ranges', 'truth'},
        'b': {'imu', 'fix'},
        'c': {'odom', 'tags'},
    }
    assert list(team.tables) == ['anchors']
    assert [a.tables['imu']['gx'], b.tables['imu']['gx'], c.tables['odom']['v']] == [1, 2, 3]
    assert (a.settings.imu.position, b.settings.imu.position) == ((1, 0, 0), (2, 0, 0))
    assert (c.tables['tags']['id'], c.tables['tags']['x']) == ('c/tag', 3)


def test_a_topic_that_no_robot_has_is_refused(tmp_path):
    with pytest.raises(NavestError, match="no robot of the team has a topic 'b/imu'"):
        read(tmp_path, TEAM, 'topics.imu=b/imu')


def test_work_on_one_robot_asks_which(tmp_path):
    with pytest.raises(NavestError, match=r'holds a team \(a, b, c\).*topics\.imu='):
        read_robot(write_bag(tmp_path / 'bag', TEAM), settings())


def test_a_topic_named_in_full_picks_its_robot_alone(tmp_path):
    alone = read(tmp_path, TEAM, 'topics.imu=/fleet/b/imu')
    assert not alone.members
    assert alone.sources == {
        'imu': '/fleet/b/imu',
        'fix': '/fleet/b/gps/fix',
        'anchors': '/radio/anchors',
    }
    assert alone.settings.imu.position == (2, 0, 0)


@pytest.mark.parametrize(
    ('storage', 'compression'), [('mcap', None), ('sqlite3', 'MESSAGE'), ('ros1', None)]
)
def test_a_drivers_topics_give_one_robot_its_ranges(tmp_path, storage, compression):
    entries = [
        ('/imu', imu(1)),
        ('/left/uwb/range', sonar(2, 250, 'mast', max_range=1000)),
        ('/right/uwb/range', sonar(1, 150, 'wall')),
        ('/right/uwb/range', sonar(3, 2000, 'wall', max_range=1000)),
        ('/sonar', sonar(1, 9, 'bumper')),
    ]
    options = 'uwb.range_unit=cm', 'uwb.antenna_delay=0.5'
    recording = read(tmp_path, entries, *options, storage=storage, compression=compression)
    assert not recording.members
    assert recording.tables['ranges']['target'].tolist() == ['wall', 'mast', 'wall']
    assert_allclose(recording.tables['ranges']['range'], [1, 2, np.nan])


def test_a_topic_for_each_anchor_is_no_team(tmp_path):
    entries = [(f'/{name}/range', sonar(1, 5)) for name in ('mast', 'wall')]
    recording = read(tmp_path, entries, r'uwb.topics=/(?P<target>\w+)/range')
    assert recording.tables['ranges']['target'].tolist() == ['mast', 'wall']


def test_the_nodes_table_wins_over_the_drivers_topics(tmp_path):
    entries = [('/uwb/a', sonar(1, 5, 'a')), ('/radio/ranges', cloud(target='a', range=4.5))]
    assert_array_equal(read(tmp_path, entries).tables['ranges']['range'], [4.5])


def test_ranges_that_name_no_target_ask_for_a_pattern(tmp_path):
    with pytest.raises(NavestError, match=r'nothing names the target\. Set uwb\.topics'):
        read(tmp_path, [('/uwb/a/b', sonar(1, 5))])


def test_tags_that_range_to_each_other_are_robots_and_an_echo_counts_once(tmp_path):
    pairs = [('a', 'b', 1, 5), ('b', 'a', 1.001, 5), ('b', 'a', 2, 5), ('b', 'c', 2, 6)]
    team = read(tmp_path, [(f'/uwb/{a}/{b}', sonar(t, m)) for a, b, t, m in pairs], PAIRS)
    times = {k: m.tables.get('ranges', {}).get('t', []) for k, m in team.members.items()}
    assert {name: list(t) for name, t in times.items()} == {'a': [1], 'b': [2, 2], 'c': []}


def test_tags_that_tf_puts_on_one_body_are_one_robot(tmp_path):
    frames = static(transform('base_link', 'a', (1, 0, 0)), transform('base_link', 'b'))
    entries = [('/uwb/a/b', sonar(1, 1)), ('/uwb/b/mast', sonar(1, 7)), ('/tf_static', frames)]
    recording = read(tmp_path, entries, PAIRS)
    assert not recording.members
    assert recording.tables['tags']['id'].tolist() == ['a', 'b']


def test_a_name_from_the_bag_is_no_path(tmp_path):
    ids = ['../../up', '/etc', '..', 'A', 'a', 'result_bag']
    entries = [('/radio/ranges', cloud(source=ids, target=np.roll(ids, 1), range=np.ones(6)))]
    members = read(tmp_path, entries).members
    assert len({name.lower() for name in members} - {'result_bag'}) == 6
    assert not set(''.join(members)) & set('./')
    assert {m.tables['ranges']['target'][0] for m in members.values()} == set(members)


@pytest.mark.parametrize('run', ['test1', 'test3'])
def test_the_tiers_bags_give_the_shape_with_only_a_pattern(tmp_path, run):
    packed = data(f'coop/tiers_mesh/{run}/{run}_0.db3.gz')
    bag = tmp_path / f'{run}_0.db3'
    bag.write_bytes(gzip.decompress(packed.read_bytes()))
    pattern = r'uwb.topics=/uwb/tof/n_(?P<source>\d)/n_(?P<target>\d)/distance'
    process(bag, tmp_path / 'out', settings(pattern))
    assert json.loads((tmp_path / 'out/summary.json').read_text())['fusion'] == 'shape'

    truth = 'topics.truth=/vrpn_client_node/turtlebot{robot}/pose'
    members = read_recording(bag, settings(truth, pattern)).members
    truths = [members[name].tables['truth'] for name in '1234567']
    tracks = [
        np.genfromtxt(tmp_path / f'out/{name}/filtered.csv', delimiter=',', names=True)
        for name in '1234567'
    ]
    misses_m = []
    for t in np.arange(tracks[0]['t'][0] + 3, tracks[0]['t'][-1] - 1):
        found, true = (
            np.array([[np.interp(t, one['t'], one[axis]) for axis in 'xy'] for one in team])
            for team in (tracks, truths)
        )
        found, true = found - found.mean(0), true - true.mean(0)
        misses_m.append(
            np.linalg.norm(found @ orthogonal_procrustes(found, true)[0] - true, axis=1)
        )
    assert np.sqrt(np.mean(np.square(misses_m))) < 0.3  # seen from above


def test_each_imu_sample_has_the_latest_temperature_of_the_imu(tmp_path):
    entries = [('/imu/data_raw', imu(t)) for t in (1, 2, 3, 4)] + [
        ('/imu/temperature', draft('Temperature', 1.5, temperature=20.0)),
        ('/imu/temperature', draft('Temperature', 2.5, temperature=np.nan)),
        ('/imu/temperature', draft('Temperature', 4, temperature=22.0)),
        ('/battery/temperature', draft('Temperature', 1, temperature=50.0)),
    ]
    tables = read(tmp_path, entries).tables
    assert list(tables) == ['imu']
    assert_array_equal(tables['imu']['temperature'], [np.nan, 20, 20, 22])


def test_steady_mountings_are_read_from_tf_and_moving_ones_are_not(tmp_path):
    entries = [('/imu', imu(1)), ('/fix', fix(1)), ('/mag', draft('MagneticField', 1, 'mag'))]
    for k in range(3):
        frames = static(
            transform('base_link', 'imu_link', (1, 2, 3)),
            transform('base_link', 'gps', (k, 0, 0)),
            transform('odom', 'base_link'),
            transform('odom', 'mag', rotation=(1, 0, 0, 0)),
        )
        entries.append(('/tf', frames, 1 + k))
    found = read(tmp_path, entries).settings
    assert found.imu.position == (1, 2, 3)
    assert found.gnss.lever_arm is found.mag.rotation_deg is None
