"""A distributed team gives the same results to the last bit, however it is shared out."""

import queue
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from teams import PLANAR, run, team

from navest_ros import workers
from navest_ros.offline import process
from navest_ros.recordings import write_table
from navest_ros.team import fusions


def awkward_team():
    """Some epochs coincide and some do not. Offers cross, and come early. r2 starts from its
    peers, r3 has no motion sensor, and r1 stops halfway."""
    robots = team(7, 5, seconds=3.0, every_s=0.25)
    tables = {name: robot.tables for name, robot in robots.items()}
    tables['r0']['odom']['t'] += 0.07
    tables['r1']['odom'] = {key: column[:22] for key, column in tables['r1']['odom'].items()}
    del tables['r2']['start'], tables['r3']['odom']
    ranges = tables['r4']['ranges']
    back = {'t': ranges['t'], 'target': ranges['target'].copy(), 'range': ranges['range']}
    back['target'][:] = 'r4'
    own = tables['r0']['ranges']
    order = np.argsort(np.append(own['t'], back['t']), kind='stable')
    tables['r0']['ranges'] = {key: np.append(own[key], back[key])[order] for key in back}
    return robots


def in_threads(jobs, progress):
    """Cheaper than processes, and as free in their order."""
    inboxes = [queue.SimpleQueue() for _ in jobs]
    posts = [
        SimpleNamespace(
            has_letter=box.qsize,
            receive=partial(box.get, timeout=60),
            send=lambda worker, letter: inboxes[worker].put(letter),
            progress=progress,
        )
        for box in inboxes
    ]
    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(lambda job, post: job(post), jobs, posts))


@pytest.mark.parametrize(
    ('method', 'loss', 'groups'),
    [('pairwise', 0.0, '0 1 2 3 4'), ('pairwise', 0.4, '30 421'), ('intersection', 0.2, '01 2 34')],
)
def test_any_sharing_gives_the_results_of_one_process(monkeypatch, method, loss, groups):
    alone = run(awkward_team(), 'distributed', method, loss)
    assert len(alone.solutions) == 5
    assert alone.messages['sent'] > 60
    assert (alone.messages['lost'] > 10) == (loss > 0)
    monkeypatch.setattr(fusions, 'run_jobs', in_threads)
    names = [[f'r{number}' for number in group] for group in groups.split()]
    monkeypatch.setattr(fusions, 'share_out', lambda _: names)
    shared = run(awkward_team(), 'distributed', method, loss)
    np.testing.assert_equal(_plain(shared), _plain(alone))


def _plain(result):
    return vars(result) | {'solutions': [(n, asdict(s)) for n, s in result.solutions.items()]}


def test_workers_write_the_same_files(monkeypatch, tmp_path):
    for name, robot in awkward_team().items():
        (tmp_path / 'in' / name).mkdir(parents=True)
        for key, table in robot.tables.items():
            write_table(tmp_path / 'in' / name / f'{key}.csv', table)
    started, worker, files = [], workers._worker, []
    monkeypatch.setattr(workers, '_worker', lambda: started.append(1) or worker())
    monkeypatch.setattr(workers, '_LEAST_WORK_S', 1e-6)
    for cores in 1, 2:
        monkeypatch.setattr(workers, 'allotted_cores', cores)
        out, settings = tmp_path / str(cores), replace(PLANAR, fusion='distributed', link_loss=0.3)
        summary = process(tmp_path / 'in', out, settings)
        files.append({name: (out / name).read_bytes() for name in summary['files']})
    assert len(started) == 4  # two navigate, and two write
    assert files[0] == files[1]
