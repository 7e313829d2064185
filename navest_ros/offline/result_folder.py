"""Replace the results of an earlier run with those of this one, all together.

Files cannot be swapped in one step in a folder that also holds the user's own. So the earlier
results are first linked into EARLIER, and the summary goes first and comes last: whenever a run is
killed, either the folder has a summary and is whole, or EARLIER is.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from navest_ros.errors import NavestError
from navest_ros.files import check_version
from navest_ros.offline.summary import FORMAT_VERSION
from navest_ros.recordings.recording import RESULT_BAG

EARLIER = '.navest-earlier'
SUMMARY = 'summary.json'
_EXPORTS = ('*.tum', '*.gpx', '*.kml', '*.geojson', f'{RESULT_BAG}/*')
# Every other file that `process` may write. The summary is last: it marks a complete run.
RESULTS = ('filtered.csv', 'smoothed.csv', 'learnt.yaml', 'new_survey.csv', 'report.html', SUMMARY)


@contextmanager
def replacing_results(
    out: Path, inputs: Iterable[Path], names: tuple[str, ...] = RESULTS
) -> Iterator[Path]:
    """Give a folder to write in. If the block ends well, its files replace the results in `out`.

    `names` are the files of a command other than `process`, with the summary last.
    """
    inputs = list(inputs)
    try:
        with ExitStack() as stack:
            if not out.exists():
                out.mkdir(parents=True, exist_ok=True)
                stack.callback(_remove_if_empty, out)  # as a run that failed leaves it
            if _lock(out, stack):
                for stale in out.glob('.navest-*.part'):  # of runs that were killed
                    shutil.rmtree(stale, ignore_errors=True)
            work = Path(tempfile.mkdtemp(prefix='.navest-', suffix='.part', dir=out))
            stack.callback(shutil.rmtree, work, ignore_errors=True)
            _settle(out, work, names)
            old = _earlier_results(out, names)
            _spare(old, inputs)
            (draft := work / 'new').mkdir()
            yield draft
            new = [out / path for path in _files(draft)]
            _spare(new, inputs)
            _swap(out, work, old, new, names)
    except OSError as error:
        raise NavestError(
            f'cannot write to {out}: {error.strerror}. Choose a writable folder with free space.'
        ) from error


def _lock(out: Path, stack: ExitStack) -> bool:
    """Keep other runs out until `stack` closes. False where the system has no such lock."""
    try:
        import fcntl

        descriptor = os.open(out, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise NavestError(f'another run is writing to {out}: choose another --out.') from None
    except (ImportError, OSError):
        return False
    return True


def _files(folder: Path) -> list[Path]:
    """Relative to it, with YAML first and the summary last."""
    paths = (path.relative_to(folder) for path in folder.rglob('*') if path.is_file())
    return sorted(paths, key=lambda path: (path == Path(SUMMARY), path.suffix != '.yaml'))


def _swap(out: Path, work: Path, old: list[Path], new: list[Path], names: tuple[str, ...]) -> None:
    (kept := work / 'old').mkdir()
    for path in {*old, *new}:
        if path.exists():
            _duplicate(path, kept / path.relative_to(out))
    kept.rename(out / EARLIER)
    try:
        # A robot starts from its YAML file, so that is replaced in one step, and never missing.
        _remove((path for path in reversed(old) if path.suffix != '.yaml' or path not in new), out)
        for path in new:
            path.parent.mkdir(exist_ok=True)
            (work / 'new' / path.relative_to(out)).replace(path)
    except BaseException:
        _remove(reversed(new), out)
        _settle(out, work, names)
        raise
    (out / EARLIER).rename(kept)  # in one step, since a part of it would pass for the whole


def _settle(out: Path, work: Path, names: tuple[str, ...]) -> None:
    """Put the earlier results back, if a swap was broken off."""
    if not (out / EARLIER).is_dir():
        return
    if not (out / SUMMARY).exists():
        _remove((out / name for name in names if not (out / EARLIER / name).exists()), out)
        for path in _files(out / EARLIER):
            _duplicate(out / EARLIER / path, work / 'back')
            (out / path).parent.mkdir(exist_ok=True)
            (work / 'back').replace(out / path)
            (work / 'back').unlink(missing_ok=True)  # it stays where both were links to one file
    (out / EARLIER).rename(tempfile.mkdtemp(dir=work) + '/settled')


def _duplicate(path: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(path, copy)
    except OSError:  # FAT has no links
        shutil.copy2(path, copy)


def _remove(paths: Iterable[Path], out: Path) -> None:
    for path in paths:
        with suppress(FileNotFoundError, NotADirectoryError):
            path.unlink()
        if path.parent != out:
            _remove_if_empty(path.parent)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _earlier_results(out: Path, names: tuple[str, ...]) -> list[Path]:
    """Those in `out` and in its robots' subfolders, and the exports that its summary lists."""
    folders, listed, version = [out], set(), FORMAT_VERSION
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        summary = json.loads((out / SUMMARY).read_bytes())
        version = summary.get('version', version)
        listed = {out / name for name in summary.get('files', ())}
        folders = [
            folder for folder in out.iterdir() if folder.name in summary['members']
        ] + folders
    if isinstance(version, int) and version > 0:  # otherwise the file is another program's
        check_version(version, FORMAT_VERSION, f'the version of {out / SUMMARY}')
    if names != RESULTS:  # robots and exports belong to `process`
        folders, listed = [out], set()
    exports = [path for folder in folders for name in _EXPORTS for path in folder.glob(name)]
    results = [folder / name for folder in folders for name in names if (folder / name).exists()]
    return [path for path in exports if path in listed] + results


def _spare(results: list[Path], inputs: list[Path]) -> None:
    for result in results:
        if result.is_dir():
            raise NavestError(f'{result} is a folder: choose another --out.')
        if result.exists() and any(path.exists() and result.samefile(path) for path in inputs):
            raise NavestError(
                f'{result} is an input of this run, and would be replaced: choose another --out.'
            )
