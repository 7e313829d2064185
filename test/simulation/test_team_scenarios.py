import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.transform import Rotation

from navest_ros.cli.simulate import command
from navest_ros.errors import NavestError
from navest_ros.recordings import read_recording
from navest_ros.settings import load_settings
from navest_ros.simulation import simulate_team


def tag_pose(member, t):
    truth = member.trajectory.truth(t)
    attitude = Rotation.from_quat(np.column_stack([truth[f'q{axis}'] for axis in 'xyzw']))
    lever = [member.tables['tags'][axis][0] for axis in 'xyz']
    return np.column_stack([truth[axis] for axis in 'xyz']) + attitude.apply(lever), attitude


def test_ranges_and_bearings_are_those_of_the_true_tags():
    first, second, _ = simulate_team('escort', robots=3).members.values()
    ranges = first.tables['ranges']
    seen = {key: column[ranges['target'] == 'tag2'] for key, column in ranges.items()}
    (here, attitude), (there, _) = tag_pose(first, seen['t']), tag_pose(second, seen['t'])
    toward = attitude.inv().apply(there - here)
    missed = seen['range'] - np.linalg.norm(toward, axis=1)
    turned = np.angle(np.exp(1j * seen['bearing']) / (toward[:, 0] + 1j * toward[:, 1]))
    assert abs(missed.mean()) < 0.3
    assert missed.std() == pytest.approx(0.11, rel=0.2)
    assert np.sqrt(np.mean(turned**2)) == pytest.approx(0.03, rel=0.2)


def test_only_the_ends_of_the_convoy_see_the_sky():
    members = simulate_team('convoy', robots=4).members.values()
    gaps = [np.diff(member.tables['fix']['t']).max() for member in members]
    assert gaps == pytest.approx([0.2, 60.2, 60.2, 0.2], abs=1e-3)


def test_the_command_replaces_a_team_whole_and_a_real_one_never(tmp_path):
    def write(*arguments):
        arguments = [*arguments, '--out', str(tmp_path), '--set', 'simulation.duration=2']
        CliRunner().invoke(command, arguments, catch_exceptions=False)

    write('convoy', '--robots', '3')
    write('swarm', '--robots', '2')
    members = read_recording(tmp_path, load_settings(tmp_path / 'simulation.yaml')).members
    assert list(members) == ['robot1', 'robot2']
    assert members['robot1'].tables.keys() == {'odom', 'start', 'tags', 'ranges', 'truth'}
    with pytest.raises(NavestError, match='give 2 to'):
        write('swarm', '--robots', '1')
    (tmp_path / 'simulation.yaml').unlink()
    with pytest.raises(NavestError, match='not simulated'):
        write('swarm')
