"""`navest survey`."""

from pathlib import Path

import click

from navest_ros.cli import options
from navest_ros.cli.saying import say
from navest_ros.offline.anchor_survey import survey_anchors
from navest_ros.settings import load_settings
from navest_ros.tables import rows


@click.command()
@options.recording
@options.out
@options.config
@options.assignments
def command(recording: Path, out: Path, config: Path | None, assignments: tuple[str, ...]) -> None:
    """Find the anchors' positions and antenna delays from RECORDING, and write anchors.csv.

    It holds ranges between the anchors, or ranges from a pass with GNSS, poses or odometry.
    """
    table, notes = survey_anchors(recording, out, load_settings(config, assignments))
    for row in rows(table):
        name = row.pop('id')
        figures = (f'{k} {v:.{8 if k in ("lat", "lon") else 3}f}' for k, v in row.items())
        say(f'{name}: {", ".join(figures)}')
    for note in notes:
        say(note)
    say(f'Wrote {out / "anchors.csv"}.')
