"""`navest process`."""

from pathlib import Path

import click

from navest_ros.cli import options
from navest_ros.offline import process
from navest_ros.settings import load_settings


@click.command()
@options.recording
@options.out
@options.config
@options.assignments
def command(recording: Path, out: Path, config: Path | None, assignments: tuple[str, ...]) -> None:
    """Estimate the track of RECORDING, a bag or a folder of CSV files, and write a report."""
    process(recording, out, load_settings(config, assignments))
