"""Jobs that run side by side, each in an interpreter of its own, and may write to one another.

`multiprocessing` would either run the caller's script again, or fork whatever locks its threads
hold. These workers do neither. Each has one socket pair, to its parent, which passes the letters
on. No other process can reach that.
"""

import math
import multiprocessing
import os
import select
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, TypeVar, cast

from navest_ros.errors import NavestError

ONE_THREAD = dict.fromkeys(('OMP_NUM_THREADS', 'OPENBLAS_NUM_THREADS', 'MKL_NUM_THREADS'), '1')
_LEAST_WORK_S = 4.0  # for each worker: starting takes it a second or more
_MOST_WORKERS = 16  # each holds 200 MB, and one parent carries all their letters
_WATCH_S = 0.2
_QUOTA = Path('/sys/fs/cgroup/cpu.max')  # a container's
# Ctrl-C is for the parent. Collecting garbage would take a fifth of the import.
_PROGRAM = (
    'import sys; sys.path[:] = sys.argv[1:]; import gc, signal; gc.set_threshold(200_000); '
    f'signal.signal(signal.SIGINT, signal.SIG_IGN); from {__name__} import work; work()'
)
_ONE_PROCESS = 'On one core (taskset -c 0) all runs in one process.'

_Result = TypeVar('_Result')
allotted_cores: int | None = None  # for a process that is one of several


def cores() -> int:
    """How many this process may fill. One of somebody's pool leaves the others to that pool."""
    if allotted_cores or multiprocessing.parent_process():
        return allotted_cores or 1
    usable = getattr(os, 'sched_getaffinity', None)
    count = len(usable(0)) if usable else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        count = min(count, math.ceil(quota / period))
    return count


def share_out(work_s: Mapping[str, float]) -> list[list[str]]:
    """The names in groups of like work: one for each worker that would pay, and at least one.

    Most have two names or more, so that a worker has something to do while one of them waits.
    """
    possible = os.name == 'posix' and sys.executable and not hasattr(sys, 'frozen')
    paying = min(math.ceil(len(work_s) / 2), int(sum(work_s.values()) / _LEAST_WORK_S))
    count = min(cores(), paying, _MOST_WORKERS)
    groups: list[list[str]] = [[] for _ in range(max(count, 1) if possible else 1)]
    for name in sorted(work_s, key=lambda name: -work_s[name]):
        min(groups, key=lambda group: sum(work_s[each] for each in group)).append(name)
    return groups


class Post:
    """A worker's way to the others. Letters between two of them keep their order."""

    def __init__(self, line: Connection) -> None:
        self._line = line

    def send(self, worker: int, letter: object) -> None:
        self._line.send(('letter', worker))
        self._line.send(letter)  # on its own, so that the parent need not open it

    def has_letter(self) -> bool:
        return bool(select.select([self._line], [], [], 0)[0])  # `poll` takes ten times as long

    def receive(self) -> Any:
        return self._line.recv()

    def progress(self, share: float) -> None:
        self._line.send(('progress', share))


def work() -> None:
    """The life of a worker. It stays until its parent ends it, since letters may still come."""
    line = Connection(sys.stdin.fileno())
    with suppress(EOFError, OSError):  # the parent has gone
        end_with(line.recv())
        job = line.recv()
        try:
            line.send(('result', job(Post(line))))
        except NavestError as error:
            line.send(('refusal', str(error)))
        except Exception:
            line.send(('fault', traceback.format_exc()))
        threading.Event().wait()


def end_with(parent_id: int) -> None:
    """Leave no orphan, even if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent_id:
            time.sleep(_WATCH_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def run_jobs(
    jobs: Sequence[Callable[[Post], _Result]], progress: Callable[[float], None] = lambda _: None
) -> list[_Result]:
    """Their results. A job's number is its address, and `progress` follows the slowest."""
    results: dict[int, _Result] = {}
    shares = [0.0] * len(jobs)
    with ExitStack() as stack:
        lines, carriers = zip(*(stack.enter_context(_worker()) for _ in jobs), strict=True)
        for line, job in zip(lines, jobs, strict=True):
            with _alive():
                line.send(os.getpid())
                line.send(job)
        while len(results) < len(jobs):
            for line in cast(list[Connection], wait(lines)):
                with _alive():
                    kind, content = line.recv()
                    if kind == 'letter':
                        carriers[content].submit(lines[content].send_bytes, line.recv_bytes())
                if kind == 'result':
                    results[lines.index(line)] = content
                elif kind == 'progress':
                    shares[lines.index(line)] = content
                    progress(min(shares))
                elif kind == 'refusal':
                    raise NavestError(content)
                elif kind == 'fault':
                    raise RuntimeError(f'a worker process failed:\n{content}')
    return [results[number] for number in range(len(jobs))]


@contextmanager
def _worker() -> Iterator[tuple[Connection, ThreadPoolExecutor]]:
    """Its line, and a thread to write to that: the parent must never wait for room there."""
    command = [sys.executable, '-c', _PROGRAM, *map(str, sys.path)]
    try:
        ours, theirs = multiprocessing.Pipe()
        with theirs:
            process = subprocess.Popen(command, stdin=theirs.fileno(), env=os.environ | ONE_THREAD)
    except OSError as error:
        text = f'cannot start a worker process: {error.strerror}. {_ONE_PROCESS}'
        raise NavestError(text) from error
    with ours, process, ThreadPoolExecutor(1) as carrier:
        try:
            yield ours, carrier
        finally:
            process.kill()


@contextmanager
def _alive() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        raise NavestError(
            f'a worker process died, perhaps killed for want of memory. {_ONE_PROCESS}'
        ) from None
