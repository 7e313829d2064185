"""`navest process`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from navest_ros.cli import options
from navest_ros.cli.progress import progress_bar
from navest_ros.offline import process
from navest_ros.settings import load_settings


@click.command()
@options.recording
@options.out
@options.config
@options.assignments
def command(recording: Path, out: Path, config: Path | None, assignments: tuple[str, ...]) -> None:
    """Estimate the track of RECORDING, a bag or a folder of CSV files.

    It writes filtered.csv, smoothed.csv, learnt.yaml, summary.json and report.html.
    """
    settings = load_settings(config, assignments)
    with progress_bar('Processing') as progress:
        keep = [config] if config else []
        summary = process(recording, out, settings, progress, say=_say, keep=keep)
    for line in _outcome(summary):
        _say(line)
    _say(f'Wrote {", ".join(summary["files"])} to {out}.')


def _say(line: str) -> None:
    """Print names from a recording as text, whatever they hold and the terminal can show."""
    encoding = sys.stdout.encoding or 'utf-8'
    line = ''.join(letter if letter.isprintable() else ' ' for letter in line)
    print(line.encode(encoding, 'backslashreplace').decode(encoding), flush=True)


def _outcome(summary: dict[str, Any]) -> Iterator[str]:
    if 'motion' in summary:
        yield f'Motion model: {summary["motion"]}.'
    for aid, counts in summary.get('counts', {}).items():
        if tally := ', '.join(f'{count} {outcome}' for outcome, count in counts.items() if count):
            yield f'{aid}: {tally}'
    for finding in summary.get('findings', ()):
        yield f'{finding["level"]}: {finding["text"]}'
    for track, errors in summary.get('errors', {}).items():
        if 'horizontal_rms_m' in errors:
            yield (
                f'Horizontal error against truth, {track}: {errors["horizontal_rms_m"]:.2f} m RMS, '
                f'{errors["horizontal_max_m"]:.2f} m at most.'
            )
