"""Several recordings at once, each in a process of its own."""

import multiprocessing
import os
from collections.abc import Collection, Generator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

from navest_ros import workers
from navest_ros.errors import NavestError
from navest_ros.offline.processing import process
from navest_ros.offline.summary import Summary
from navest_ros.settings import Settings


class Done(NamedTuple):
    recording: Path
    out: Path
    summary: Summary | None  # None if it failed
    fault: str


def folder_names(recordings: Sequence[Path]) -> list[str]:
    """Each one's own name; where names repeat, with as many folders above as tell them apart."""
    paths = [Path(os.path.abspath(path)) for path in recordings]  # noqa: PTH100 (keeps links)
    parts = [[*p.parts[1:-1], p.name if p.is_dir() else p.stem] for p in paths]
    names: list[str] = []
    for own in parts:
        rivals = [other for other in parts if other != own]
        depth = 1
        while depth < len(own) and any(other[-depth:] == own[-depth:] for other in rivals):
            depth += 1
        name = stem = '_'.join(own[-depth:]).lstrip('.')[-200:] or 'recording'
        for number in range(2, len(parts) + 1):
            name = f'{stem}_{number}' if name.lower() in map(str.lower, names) else name
        names.append(name)
    return names


def process_several(
    recordings: Sequence[Path], out: Path, settings: Settings, *, keep: Collection[Path] = (),
    exports: Collection[str] = (),
) -> Generator[Done, None, None]:  # fmt: skip
    """Write a subfolder of `out` for each recording, and tell of each as it ends."""
    cores = workers.cores()
    each = max(cores // max(len(recordings), 1), 1)

    def run(recording: Path, folder: Path) -> Done:
        # A pool each: in a shared one, a process that the system kills takes the others with it.
        with ProcessPoolExecutor(
            1, multiprocessing.get_context('spawn'), _settle_in, (os.getpid(), each)
        ) as pool:
            job = pool.submit(process, recording, folder, settings, keep=keep, exports=exports)
            try:
                return Done(recording, folder, job.result(), '')
            except NavestError as error:
                fault = str(error)
            except BrokenExecutor:
                fault = 'its process was killed, perhaps for want of memory. Give it alone.'
            except Exception as error:
                fault = f'{error!r}, which is a fault of navest. Give it alone to see where.'
        return Done(recording, folder, None, fault)

    for name in workers.ONE_THREAD:  # the processes fill the cores already
        os.environ.setdefault(name, '1')
    threads = ThreadPoolExecutor(cores)
    try:
        folders = [out / name for name in folder_names(recordings)]
        jobs = [threads.submit(run, *job) for job in zip(recordings, folders, strict=True)]
        yield from (job.result() for job in as_completed(jobs))
    finally:
        threads.shutdown(cancel_futures=True)


def _settle_in(parent_id: int, cores: int) -> None:
    workers.end_with(parent_id)
    workers.allotted_cores = cores  # for a team's own workers
