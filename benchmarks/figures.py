"""What the benchmarks share: a figure beside its peer's, the clocks, and the printed table."""

import math
import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from unittest.mock import patch


@dataclass(frozen=True)
class Figure:
    """A cost: less is better. `must` and `goal` are the most that ours over the peer's may be."""

    work: str
    ours: float
    peer_name: str
    peer: float  # NaN: the peer is not installed
    unit: str
    must: float = math.inf
    goal: float = math.inf

    @property
    def ratio(self) -> float:
        return self.ours / self.peer

    @property
    def verdict(self) -> str:
        if math.isnan(self.peer):
            return f'not compared: {self.peer_name} is not installed'
        if self.must == math.inf:
            return ''
        if self.ratio > self.must:
            return 'MUST MISSED'
        return 'goal met' if self.ratio <= self.goal < math.inf else 'must met'


def least_cpu_s(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Of each work, child processes included. They take turns, so a busy spell slows them alike."""
    least_s = [math.inf] * len(works)
    for _ in range(rounds):
        for k, work in enumerate(works):
            began_s = _cpu_s()
            work()
            least_s[k] = min(least_s[k], _cpu_s() - began_s)
    return least_s


def _cpu_s() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


@contextmanager
def bytecode_kept() -> Iterator[None]:
    """As an install has it, even where Python is told to write none."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ):
        if os.environ.pop('PYTHONDONTWRITEBYTECODE', None):
            os.environ['PYTHONPYCACHEPREFIX'] = folder
        yield


def run(*command: object) -> None:
    """Quietly, unless it fails."""
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f'{command[0]} failed:\n{done.stderr[-2000:]}')


def show(figures: Iterable[Figure]) -> int:
    """Print the table. Returns an exit status: 1 if a must is missed."""
    figures = list(figures)
    lines = [('work', 'ours', 'peer', 'its figure', 'ratio', 'must', 'goal', '')]
    for f in figures:
        ours, peer = (_number(value, f' {f.unit}') for value in (f.ours, f.peer))
        ratios = map(_number, (f.ratio, f.must, f.goal))
        lines.append((f.work, ours, f.peer_name, peer, *ratios, f.verdict))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print('  '.join(map(str.ljust, line, widths)).rstrip())
    return int(any(f.ratio > f.must for f in figures))


def _number(value: float, unit: str = '') -> str:
    return f'{float(f"{value:.3g}"):g}{unit}' if math.isfinite(value) else '-'
