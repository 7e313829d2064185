"""What a release wrote, every later one opens whole.

Each folder holds files as that release wrote them, from simulated data, and is never changed. The
result folder lacks its report, which no program reads. What they hold is taken here by other
readers than ours.
"""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from capped import content, navest, write_results
from numpy.testing import assert_array_equal
from rosbags.highlevel import AnyReader

from navest_ros.errors import NavestError
from navest_ros.inertial.calibration import Calibration
from navest_ros.recordings import read_recording, read_table, write_table
from navest_ros.settings import Settings, load_settings
from navest_ros.settings.schema import value_of

RELEASES = sorted(Path(__file__).parent.glob('[0-9]*'))
TOPICS = {'ranges': '/radio/ranges', 'anchors': '/radio/anchors', 'tags': '/radio/tags'}
TOPICS |= {'scans': '/wifi/scan', 'satellites': '/gnss/satellites'}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def assert_as_in_file(table, path):
    stored = list(csv.DictReader(path.read_text().splitlines()))
    assert table
    for name, column in table.items():
        assert_array_equal(column, np.array([row[name] for row in stored]).astype(column.dtype))
    return stored[0].keys() - table.keys()


def test_a_calibration(release):
    stored = yaml.safe_load((release / 'calibration.yaml').read_text())
    loaded = Calibration.load(release / 'calibration.yaml').sensors
    assert loaded.keys() == stored.keys() - {'version'}
    for name, sensor in loaded.items():
        for key, value in stored[name].items():
            assert_array_equal(getattr(sensor, key), value)


@pytest.mark.parametrize('name', ['learnt.yaml', 'robot.yaml', 'result/learnt.yaml'])
def test_settings(release, name):
    stored = yaml.safe_load((release / name).read_text())['/**']['ros__parameters']
    settings = load_settings(release / name)
    assert stored.pop('config_version') and stored
    for key, value in stored.items():
        assert_array_equal(value_of(settings, key), value)


@pytest.mark.parametrize('name', ['anchors', 'survey'])
def test_a_site(release, name, tmp_path):
    notes = []
    table = read_table(release / f'{name}.csv', name, Settings(), notes)
    assert assert_as_in_file(table, release / f'{name}.csv') == {'table_version'}
    assert not notes
    write_table(tmp_path / 'again.csv', table)
    assert assert_as_in_file(table, tmp_path / 'again.csv') == {'table_version'}


def test_a_result_serves_as_truth_and_is_replaced_whole(release, tmp_path):
    track = read_table(release / 'result/smoothed.csv', 'truth', Settings())
    unread = assert_as_in_file(track, release / 'result/smoothed.csv')
    assert all(name.startswith('sd_') for name in unread)
    out = shutil.copytree(release / 'result', tmp_path / 'out')
    write_results(out, {'summary.json': b'{}'})
    assert content(out) == {'summary.json': b'{}'}


def test_a_bag_of_tables(release):
    recording = read_recording(release / 'tables.mcap', Settings())
    assert recording.sources == TOPICS and not recording.notes
    with AnyReader([release / 'tables.mcap']) as reader:
        clouds = [
            (c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()
        ]
    for name, topic in TOPICS.items():
        own, table = [cloud for on, cloud in clouds if on == topic], recording.tables[name]
        for field in own[0].fields:
            kind = {2: f'S{field.count}', 6: '<u4', 8: '<f8'}[field.datatype]
            values = [np.ndarray(c.width, kind, c.data, field.offset, c.point_step) for c in own]
            if field.name != 'version':
                column = table[field.name.removeprefix('ecef_')]
                assert_array_equal(column, np.concatenate(values).astype(column.dtype))


@pytest.mark.parametrize(
    ('name', 'old', 'new', 'read'),
    [
        ('calibration.yaml', r'version: 1\n[\s\S]*', 'version: 2\nimu: {}', Calibration.load),
        ('learnt.yaml', 'config_version: 1', 'novel: 1\n    config_version: 2', load_settings),
        ('anchors.csv', ',1\n', ',2\n', lambda path: read_table(path, 'anchors', Settings())),
    ],
)
def test_a_newer_version_is_refused_whatever_else_it_changes(tmp_path, name, old, new, read):
    text = re.sub(old, new, (RELEASES[0] / name).read_text()).replace('id,', 'key,')
    (tmp_path / name).write_text(text)
    with pytest.raises(NavestError, match=rf'{name}: \w*version is 2.* Upgrade'):
        read(tmp_path / name)


def test_the_results_of_a_newer_version_are_left_alone(tmp_path):
    out = shutil.copytree(RELEASES[0] / 'result', tmp_path / 'out')
    (out / 'summary.json').write_text(json.dumps({'version': 2}))
    (tmp_path / 'pose.csv').write_text('t,x,y,z\n1,0,0,0\n')
    before = content(out)
    assert 'summary.json is 2, and' in navest('process', tmp_path / 'pose.csv', '--out', out)
    assert content(out) == before


@pytest.mark.parametrize('release', RELEASES, ids=lambda path: path.name)
def test_a_state_file_resumes(release):
    pytest.importorskip('rclpy')
    from navest_ros.nodes.ins.state_file import StateFile

    stored = json.loads((release / 'state.json').read_text())
    settings = load_settings(None, ['platform=car', f'ros.state_file={release / "state.json"}'])
    resumed = StateFile(settings, Calibration()).fill(settings)
    assert list(resumed.origin) == stored['origin']
    assert len(stored['learnt']) > 5
    for key, value in stored['learnt'].items():
        assert_array_equal(value_of(resumed, key), value)
