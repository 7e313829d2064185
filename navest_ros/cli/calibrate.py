"""`navest calibrate`."""

from pathlib import Path

import click

from navest_ros.cli import options
from navest_ros.cli.saying import say
from navest_ros.offline.calibrate import calibrate_recording
from navest_ros.report.calibration import findings
from navest_ros.settings import load_settings


@click.command()
@options.recording
@options.out
@options.config
@options.assignments
def command(recording: Path, out: Path, config: Path | None, assignments: tuple[str, ...]) -> None:
    """Calibrate an IMU and a magnetometer from RECORDING, a bag or a folder of CSV files.

    Record the sensor in twenty or so poses, still for three seconds in each. It writes
    calibration.yaml, summary.json and report.html.
    """
    outcome = calibrate_recording(recording, out, load_settings(config, assignments))
    for line in (*findings(outcome), *outcome.notes, *outcome.advice):
        say(line)
    say(f'Wrote {out / "calibration.yaml"} and {out / "report.html"}.')
