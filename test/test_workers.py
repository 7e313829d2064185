import multiprocessing
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import jobs
import pytest

from navest_ros import workers
from navest_ros.errors import NavestError


def test_letters_keep_their_order_and_no_sender_waits_for_room():
    both = [partial(jobs.flood, 1), partial(jobs.flood, 0)]
    assert workers.run_jobs(both) == [list(range(50))] * 2


@pytest.mark.parametrize(
    ('job', 'kind', 'words'),
    [
        (jobs.die, NavestError, 'a worker process died'),
        (jobs.refuse, NavestError, '^no such thing: give another.$'),
        (jobs.fail, RuntimeError, "KeyError: 'key'"),
    ],
)
def test_a_worker_that_fails_ends_the_one_that_waits_for_it(job, kind, words):
    with pytest.raises(kind, match=words):
        workers.run_jobs([jobs.wait, job])


def test_a_worker_that_cannot_start_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, 'executable', str(tmp_path / 'absent'))
    with pytest.raises(NavestError, match='cannot start a worker'):
        workers.run_jobs([jobs.wait])


SCRIPT = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.append(sys.argv[1])
import jobs
from navest_ros.workers import run_jobs
print('once', flush=True)
try:
    run_jobs([jobs.linger])
except KeyboardInterrupt:
    pass
"""


@pytest.mark.parametrize(
    ('send', 'number'), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGKILL)]
)
def test_a_script_needs_no_guard_and_leaves_no_orphan(tmp_path, send, number):
    (tmp_path / 'script.py').write_text(SCRIPT)
    command = [sys.executable, tmp_path / 'script.py', Path(jobs.__file__).parent]
    pipes = {'stdout': subprocess.PIPE, 'stderr': subprocess.PIPE}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as script:
        lines = script.stdout.readline(), script.stdout.readline()
        send(script.pid, number)
        assert lines[0] == 'once\n'
        assert int(lines[1]) != script.pid
        assert script.communicate(timeout=60) == ('', '')  # the worker holds these pipes too


@pytest.mark.parametrize(
    ('cores', 'work_s', 'groups'),
    [
        (2, (30, 10, 10, 10), ['a', 'bcd']),
        (8, (10, 10, 10, 10), ['ac', 'bd']),
        (1, (10, 10, 10, 10), ['abcd']),
        (8, (1, 1, 1, 1), ['abcd']),
    ],
)
def test_work_is_shared_only_where_that_pays(monkeypatch, cores, work_s, groups):
    monkeypatch.setattr(workers, 'allotted_cores', cores)
    shared = workers.share_out(dict(zip('abcd', work_s, strict=True)))
    assert [''.join(group) for group in shared] == groups


@pytest.mark.parametrize(('quota', 'count'), [('max 100000', 8), ('250000 100000', 3)])
def test_a_containers_quota_counts(monkeypatch, tmp_path, quota, count):
    (tmp_path / 'cpu.max').write_text(quota)
    monkeypatch.setattr(workers, '_QUOTA', tmp_path / 'cpu.max')
    monkeypatch.setattr(os, 'sched_getaffinity', lambda _: range(8), raising=False)
    assert workers.cores() == count


def test_a_process_of_a_pool_keeps_to_one_core():
    with multiprocessing.get_context('spawn').Pool(1) as pool:
        assert pool.apply(workers.cores) == 1
