import json

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes
from teams import PLANAR, last_errors, pose, run, team

from navest_ros.errors import NavestError
from navest_ros.offline import process
from navest_ros.recordings import write_table
from navest_ros.team import Robot

MODES = ['centralized', 'distributed']


@pytest.mark.parametrize('fusion', MODES)
def test_one_robot_carries_an_inertial_and_a_wheeled_one_with_lever_arms(fusion):
    robots = team(1, seconds=6.0, inertial=(1,), lever=(0.8, 0.5), start_sd=1.0)
    result = run(robots, fusion)
    errors, sds = last_errors(result)
    assert [s.motion for s in result.solutions.values()] == ['odometry', 'inertial', 'odometry']
    assert sds.max() < 0.75  # the starts give 1.0
    assert np.abs(errors / sds).max() < 3


@pytest.mark.parametrize('fusion', MODES)
def test_results_are_causal(fusion):
    robots = team(2, seconds=3.0, bearings=False)
    early = {
        name: Robot({key: _until(table, 2.0) for key, table in robot.tables.items()}, PLANAR)
        for name, robot in robots.items()
    }
    whole = run(robots, fusion).solutions
    for name, solution in run(early, fusion).solutions.items():
        for key, column in solution.filtered.items():
            assert column == pytest.approx(whole[name].filtered[key][: len(column)], abs=1e-9)


def _until(table, t):
    return {key: column[table['t'] < t] for key, column in table.items()} if 't' in table else table


def test_a_robot_that_cannot_start_is_named_and_the_others_go_on():
    robots = team(3, seconds=2.0, bearings=False)  # two ranges leave it two places
    del robots['r2'].tables['start']
    result = run(robots)
    assert list(result.solutions) == ['r0', 'r1']
    assert [f.subject for f in result.findings if f.level == 'error'] == ['r2']


def ranging_only(count, pairs):
    rng, t = np.random.default_rng(0), np.arange(0, 6, 0.1)
    robots = {}
    for n in range(count):
        others = [m for m in range(count) if (n, m) in pairs]
        apart = [np.hypot(*np.subtract(pose(n, t), pose(m, t))[:2]) for m in others]
        ranges = {
            't': np.repeat(t, len(others)),
            'target': np.tile([f'r{m}' for m in others], len(t)),
            'range': np.ravel(apart, 'F') + 0.2 + rng.normal(0, 0.1, len(t) * len(others)),
        }
        robots[f'r{n}'] = Robot({'ranges': ranges} if others else {}, PLANAR)
    return robots


def test_ranges_alone_give_the_shape():
    result = run(ranging_only(6, {(n, m) for n in range(6) for m in range(n)}))
    tracks = [solution.filtered for solution in result.solutions.values()]
    found = np.array([[track['x'][-1], track['y'][-1]] for track in tracks])
    true = np.array([pose(n, tracks[0]['t'][-1])[:2] for n in range(6)])
    found, true = found - found.mean(0), true - true.mean(0)
    assert result.fusion == 'shape'
    assert np.abs(found @ orthogonal_procrustes(found, true)[0] - true).max() < 0.3


def test_a_chain_has_no_shape():
    with pytest.raises(NavestError, match='do not fix their shape'):
        run(ranging_only(4, {(0, 1), (1, 2), (2, 3)}))


def test_process_writes_a_folder_for_each_robot(tmp_path):
    for name, robot in team(4, count=2, seconds=2.0).items():
        (tmp_path / 'in' / name).mkdir(parents=True)
        for key, table in robot.tables.items():
            write_table(tmp_path / 'in' / ('' if key == 'anchors' else name) / f'{key}.csv', table)
    process(tmp_path / 'in', tmp_path / 'out', PLANAR)
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    wanted = {'r0/filtered.csv', 'r1/smoothed.csv', 'r1/report.html', 'report.html'}
    assert wanted <= set(summary['files'])
    assert summary['counts']['r0 and r1']['used'] >= 6
    assert summary['members']['r0']['counts']['ranges']['used'] > 6
