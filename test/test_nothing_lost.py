"""A kill or a full disk leaves the earlier files whole, and no file is read as code."""

import ast
import itertools
import re
from pathlib import Path

import hall
import numpy as np
import pytest
from by_hand import any_poses, draw_errors, record, through
from capped import KILLED, capped, content, navest, write_results

from navest_ros.errors import NavestError
from navest_ros.offline.result_folder import EARLIER, replacing_results
from navest_ros.recordings import write_table

ROOT = Path(__file__).resolve().parents[1]
OLD = dict.fromkeys(['filtered.csv', 'learnt.yaml', 'ada/filtered.csv'], b'old')
OLD['summary.json'] = b'{"members": {"ada": {}}}'
NEW = dict.fromkeys(['filtered.csv', 'smoothed.csv', 'summary.json'], b'new')


def give_up(out):
    with pytest.raises(KeyboardInterrupt), replacing_results(out, []):
        raise KeyboardInterrupt


def test_a_kill_at_any_step_leaves_one_whole_set_of_results(tmp_path):
    states = set()
    for step in itertools.count():
        out = tmp_path / str(step)
        write_results(out, OLD)
        if capped(write_results, out, NEW, kill=(out, step)) != KILLED:
            break
        left = content(out)
        if 'summary.json' in left:
            assert left in (OLD, NEW)
        else:
            assert content(out / EARLIER) == OLD
        states.add(left.get('summary.json'))
        give_up(out)  # the next run puts things right before it begins
        assert content(out) == (left if left == NEW else OLD)
        assert not list(out.glob('.*'))
    assert len(states) == 3 and content(out) == NEW


def test_a_swap_that_fails_is_undone(tmp_path):
    write_results(tmp_path, OLD)
    (tmp_path / 'bob').write_bytes(b'mine')
    with pytest.raises(NavestError, match='cannot write'):
        write_results(tmp_path, NEW | {'bob/filtered.csv': b'new'})
    assert content(tmp_path) == OLD | {'bob': b'mine'}
    assert not list(tmp_path.glob('.*'))


def test_two_runs_do_not_share_a_folder(tmp_path):
    with replacing_results(tmp_path, []), pytest.raises(NavestError, match='another run'):
        write_results(tmp_path, NEW)


@pytest.fixture(scope='module')
def recordings(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp('recordings'), np.random.default_rng(4)
    t, source, target = np.arange(30.0), list('abc' * 10), list('bca' * 10)
    pose = {'pose': {'t': t, 'x': t, 'y': 0 * t, 'z': 0 * t}}
    ranges = {'t': t, 'source': source, 'target': target, 'range': 5 + 0 * t}
    tables = {
        'process': pose,
        'doctor': pose | {'imu': hall.imu(1)},
        'survey': {'ranges': ranges},
        'calibrate': record(through(any_poses(rng, 2)), draw_errors(rng), rng),
    }
    for command, own in tables.items():
        for name, table in own.items():
            write_table(folder / command / f'{name}.csv', table)
    return folder


@pytest.mark.parametrize('fault', ['full disk', 'kill'])
@pytest.mark.parametrize('command', ['process', 'calibrate', 'survey', 'doctor'])
def test_a_command_that_cannot_finish_changes_nothing(recordings, tmp_path, command, fault):
    out = tmp_path / 'robot.yaml' if command == 'doctor' else tmp_path
    arguments = command, recordings / command, '--out', out
    assert 'Wrote' in navest(*arguments)
    for name in content(tmp_path):  # so that a new file differs from the old
        with (tmp_path / name).open('ab') as stream:
            stream.write(b'\n')
    before = content(tmp_path)
    if fault == 'kill':
        step = 2 if command == 'calibrate' else 0  # once the copy is made
        assert capped(navest, *arguments, kill=(tmp_path, step)) == KILLED
        if step:
            before['calibration.1.yaml'] = before['calibration.yaml']
    else:
        assert re.match('refused: .*cannot write', capped(navest, *arguments, file_bytes=60))
        assert not list(tmp_path.glob('.*'))
    assert content(tmp_path) == before


UNSAFE = re.compile(
    r'(pickle|_pickle|cloudpickle|dill|marshal|shelve|joblib|eval|exec|allow_pickle|read_pickle)$'
    r'|(pickle|marshal)\.|yaml\.(load|load_all|full_load|unsafe_load|C?(Full|Unsafe|)Loader)'
)


def unsafe_names(source):
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            names |= {node.module or '', *(f'{node.module}.{alias.name}' for alias in node.names)}
        elif isinstance(node, ast.Attribute | ast.Name):
            names.add(ast.unparse(node))
        elif isinstance(node, ast.alias | ast.keyword):
            names.add(getattr(node, 'name', None) or getattr(node, 'arg', None) or '')
    return set(filter(UNSAFE.match, names))


@pytest.mark.parametrize(
    'source',
    ['import pickle', 'from yaml import load', 'yaml.Loader', 'np.load(f, allow_pickle=True)'],
)
def test_the_search_for_unsafe_loading_finds_it(source):
    assert unsafe_names(source)


def test_no_file_is_loaded_as_code():
    sources = {
        p: p.read_text() for at in ('navest_ros', 'launch') for p in (ROOT / at).rglob('*.py')
    }
    suspects = (
        p
        for p, text in sources.items()
        if re.search('pickle|dill|marshal|shelve|joblib|eval|exec|yaml', text)
    )
    found = {path.relative_to(ROOT).as_posix() for path in suspects if unsafe_names(sources[path])}
    assert not found
