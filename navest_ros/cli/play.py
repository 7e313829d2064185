"""`navest play`."""

from pathlib import Path

import click

from navest_ros.cli import options
from navest_ros.cli.run import RosCommand, ros_arguments
from navest_ros.nodes import require_ros
from navest_ros.settings import load_settings, override


@click.command(cls=RosCommand)
@options.recording
@click.option('--rate', metavar='FACTOR', help='Speed: 2 is twice real time.')
@click.option('--loop/--no-loop', default=None, help='At the end, start again.')
@click.option('--paused/--no-paused', default=None, help='Start paused. Enter pauses and goes on.')
@click.option('--wait/--no-wait', default=None, help='Wait for a subscriber first (the default).')
@options.config
@options.assignments
def command(
    recording: Path, config: Path | None, assignments: tuple[str, ...], **playback: object
) -> None:
    """Publish RECORDING, a bag or a folder of CSV files, on the topics of ins, with /clock."""
    given = {f'playback.{name}': value for name, value in playback.items() if value is not None}
    settings = override(load_settings(config, assignments), given)
    require_ros()
    from navest_ros.nodes.player import play

    play(recording, settings, ros_arguments())
