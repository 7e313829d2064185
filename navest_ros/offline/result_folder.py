"""Replace the results of an earlier run with those of this one, all together."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from navest_ros.errors import NavestError
from navest_ros.recordings.reading import RESULT_BAG

SUMMARY = 'summary.json'
_EXPORTS = ('*.tum', '*.gpx', '*.kml', '*.geojson', f'{RESULT_BAG}/*')
# Every other file that `process` may write. The summary is last: it marks a complete run.
RESULTS = ('filtered.csv', 'smoothed.csv', 'learnt.yaml', 'new_survey.csv', 'report.html', SUMMARY)


@contextmanager
def replacing_results(out: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    """Give a folder to write in. If the block ends well, its files replace the results in `out`."""
    inputs = list(inputs)
    existed, draft = True, None
    try:
        existed = out.exists()
        old = _earlier_results(out)
        _spare(old, inputs)
        out.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix='.navest-', suffix='.part', dir=out))
        yield draft
        new = sorted(
            (path.relative_to(draft) for path in draft.rglob('*') if path.is_file()),
            key=lambda path: path == Path(SUMMARY),
        )
        _spare([out / path for path in new], inputs)
        for path in reversed(old):
            path.unlink(missing_ok=True)
            if path.parent != out:
                with suppress(OSError):
                    path.parent.rmdir()  # only once it is empty
        for path in new:
            (out / path).parent.mkdir(exist_ok=True)
            (draft / path).replace(out / path)
    except OSError as error:
        raise NavestError(
            f'cannot write to {out}: {error.strerror}. Choose a writable folder with free space.'
        ) from error
    finally:
        if draft:
            shutil.rmtree(draft, ignore_errors=True)
        if not existed:
            with suppress(OSError):
                out.rmdir()  # only if the run failed, and left it empty


def _earlier_results(out: Path) -> list[Path]:
    """Those in `out` and in its robots' subfolders, and the exports that its summary lists."""
    folders, listed = [out], set()
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        summary = json.loads((out / SUMMARY).read_bytes())
        listed = {out / name for name in summary.get('files', ())}
        folders = [
            folder for folder in out.iterdir() if folder.name in summary['members']
        ] + folders
    exports = [path for folder in folders for name in _EXPORTS for path in folder.glob(name)]
    results = [folder / name for folder in folders for name in RESULTS if (folder / name).exists()]
    return [path for path in exports if path in listed] + results


def _spare(results: list[Path], inputs: list[Path]) -> None:
    for result in results:
        if result.is_dir():
            raise NavestError(f'{result} is a folder: choose another --out.')
        if result.exists() and any(path.exists() and result.samefile(path) for path in inputs):
            raise NavestError(
                f'{result} is an input of this run, and would be replaced: choose another --out.'
            )
