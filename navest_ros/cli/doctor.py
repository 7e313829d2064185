"""`navest doctor`."""

import sys
from pathlib import Path

import click

from navest_ros.cli import options
from navest_ros.cli.run import RosCommand, ros_arguments
from navest_ros.cli.saying import say
from navest_ros.doctor.configuration import printable, write_configuration
from navest_ros.doctor.diagnosis import Diagnosis, diagnose
from navest_ros.doctor.evidence import Evidence
from navest_ros.doctor.gathering import from_recording
from navest_ros.errors import NavestError
from navest_ros.nodes import require_ros
from navest_ros.recordings import Recording, read_recording
from navest_ros.settings import Settings, load_settings

_FOUND_ERRORS = 3  # 1 is that of any command that cannot do its job, and 2 that of wrong usage
_LONGEST_S = 600.0


@click.command(cls=RosCommand)
@click.argument('recording', required=False, type=click.Path(path_type=Path))
@click.option(
    '--out',
    type=click.Path(path_type=Path),
    metavar='FILE',
    help='Write the starting configuration there.',
)
@click.option(
    '--duration',
    type=float,
    default=10.0,
    metavar='SECONDS',
    help='How long to listen to the live graph (10). Ctrl-C ends it sooner.',
)
@options.config
@options.assignments
def command(
    recording: Path | None,
    out: Path | None,
    duration: float,
    config: Path | None,
    assignments: tuple[str, ...],
) -> None:
    """Say what is wrong with the sensors of RECORDING or, without it, of the live graph.

    Each finding comes with its fix, and a starting configuration follows. The exit status is 3
    where a finding is an error, and 0 where none is.
    """
    settings = load_settings(config, assignments)
    if recording is None:
        evidence = _live(duration, settings)
    elif (read := read_recording(recording, settings)).members:
        sys.exit(_FOUND_ERRORS if _team(read, settings, out) else 0)
    else:
        evidence = from_recording(read)
    diagnosis = diagnose(evidence, settings)
    say(*diagnosis.account())
    if evidence.recording.tables:
        inputs = [recording, config, *evidence.recording.files]
        if name := settings.imu.calibration_file:
            inputs.append(Path(name).expanduser())
        _configure(diagnosis, out, [path for path in inputs if path])
    elif out:
        say('', f'With no sensor there is nothing to configure, so {out} was not written.')
    sys.exit(_FOUND_ERRORS if diagnosis.has_errors else 0)


def _live(duration_s: float, settings: Settings) -> Evidence:
    if not 0 < duration_s <= _LONGEST_S:
        raise NavestError(f'--duration takes up to {_LONGEST_S:g} s. For longer, record a bag.')
    require_ros()
    from navest_ros.nodes.doctor import listen

    click.echo(f'Listening for {duration_s:g} s. Driving meanwhile shows more.', err=True)
    if (evidence := listen(duration_s, settings, ros_arguments())) is None:
        raise click.Abort
    return evidence


def _team(team: Recording, settings: Settings, out: Path | None) -> bool:
    """Whether any robot has an error."""
    if out:
        raise NavestError(
            f'{team.path} holds several robots ({", ".join(team.members)}), and a configuration '
            'is for one: give its folder.'
        )
    failed = False
    for name, member in team.members.items():
        diagnosis = diagnose(from_recording(member, team), settings)
        say(f'== {name} ==', *diagnosis.account(), '')
        failed |= diagnosis.has_errors
    return failed


def _configure(diagnosis: Diagnosis, out: Path | None, inputs: list[Path]) -> None:
    commands = diagnosis.commands(str(out or 'robot.yaml'))
    say('', *diagnosis.configuration.splitlines(), '')
    if out:
        comments = ''.join(f'# {printable(line)}\n' for line in commands)
        write_configuration(out, f'{diagnosis.configuration}\n{comments}', inputs)
    say(f'Wrote that to {out}. Next:' if out else 'Save that with --out robot.yaml. Then:')
    say(*(f'  {line}' for line in commands))
