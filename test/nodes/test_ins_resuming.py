"""The ins node's state file."""

import json
import signal

import numpy as np
import pytest

pytest.importorskip('rclpy')

from drivers import T0, Drivers, cut, drive
from hosted import host  # noqa: F401
from live import Graph

from navest_ros.settings.schema import value_of


@pytest.fixture(scope='module')
def tables():
    return drive(30, **{'simulation.imu_rate': 20}).tables


def test_after_a_kill_it_has_its_origin_and_calibration(ros, tables, tmp_path):
    path = tmp_path / 'new/ins.json'
    given = {'platform': 'car', 'ros__state_file': str(path), 'ros__state_period': 0.2}
    node = ros.run('ins', **given)
    drivers = Drivers(ros)
    ros.settle()
    before = drivers.play(cut(tables, T0, T0 + 27))[-1].pose.pose.position
    ros.wait(lambda: path.exists() and 'vehicle.axle' in path.read_text(), 'the state')
    ros.settle()
    node.stop(signal.SIGKILL)
    node.popen.returncode = 0  # it was meant to
    learnt = json.loads(path.read_text())['learnt']

    # In another domain: DDS does not always join a newcomer to what a killed process has left.
    with Graph(tmp_path / 'new') as again:
        again.run('ins', **given)
        again.hear('ins', 'held the origin and the learnt calibration')
        drivers = Drivers(again)
        again.settle()
        assert not drivers.odometry  # it knows where map is, and not where it is itself
        after = drivers.play(cut(tables, T0 + 27, T0 + 29))[0].pose.pose.position
        text = again.wait(lambda: again.values('ins').get('lever_arm [m]'), 'the lever arm')
    assert np.hypot(before.x, before.y) > 100
    assert np.hypot(after.x - before.x, after.y - before.y) < 25
    np.testing.assert_allclose(np.array(text.split(), float), learnt['gnss.lever_arm'], atol=0.05)


def test_it_saves_as_it_ends_and_what_is_given_wins(host, tables, tmp_path):  # noqa: F811
    path = tmp_path / 'ins.json'
    given = {'platform': 'car', 'ros__state_file': str(path), 'ros__state_period': 1e6}
    host.run('ins', **given)
    host.play(cut(tables, T0, T0 + 2))
    host.play(cut(tables, T0 + 2, T0 + 25))
    assert not path.exists() or not json.loads(path.read_text())['learnt']
    host.stop()
    state = json.loads(path.read_text())
    assert state['version'] == 1

    settings = host.run('ins', **given).navigator.settings
    assert list(settings.origin) == state['origin']
    assert len(state['learnt']) > 5
    for key, value in state['learnt'].items():
        np.testing.assert_array_equal(value_of(settings, key), value)
    host.stop()
    changed = {'origin': [1.0, 2.0, 3.0], 'gnss__lever_arm': [0.0, 0.0, 1.0]}
    settings = host.run('ins', **given, **changed).navigator.settings
    assert (settings.origin, settings.gnss.lever_arm) == ((1, 2, 3), (0, 0, 1))
    assert settings.vehicle == type(settings.vehicle)()


def test_a_file_that_it_cannot_use_is_told_of_and_left_alone(host, tables, tmp_path):  # noqa: F811
    path = tmp_path / 'ins.json'
    good = {'version': 1, 'origin': [1, 2, 3], 'learnt': {}, 'learnt_with': {}}
    for text, cause in (
        (json.dumps(good)[:30], 'is damaged'),
        ('[]', 'is damaged'),
        (json.dumps(good | {'origin': [100, 0, 0]}), 'give latitude'),
        (json.dumps(good | {'version': 2}), 'Upgrade navest_ros'),
    ):
        host.stop()
        assert not path.exists() or 'version": 1,\n' not in path.read_text()
        path.write_text(text)
        host.run('ins', ros__state_file=str(path), ros__state_period=0.1)
        host.play(cut(tables, T0, T0 + 2))
        host.hear('ins', str(path), cause, 'started afresh')
        assert host.values('ins')['phase'] == 'aligning'
        assert path.read_text() == text
    path.unlink()
    host.wait(path.exists, 'a new file')


def test_a_place_that_cannot_be_written_is_told_of(host, tables, tmp_path):  # noqa: F811
    (tmp_path / 'folder').touch()
    host.run('ins', ros__state_file=str(tmp_path / 'folder/ins.json'), ros__state_period=0.1)
    host.play(cut(tables, T0, T0 + 2))
    host.wait(lambda: host.said('ins', 'The state is not saved', 'cannot write'), 'the finding')
    (tmp_path / 'folder').unlink()
    host.wait(lambda: not host.said('ins', 'not saved'), 'another try')
    assert json.loads((tmp_path / 'folder/ins.json').read_text())['origin']
