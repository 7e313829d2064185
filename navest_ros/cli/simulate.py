"""`navest simulate`."""

import shlex
from pathlib import Path

import click

from navest_ros.cli import options
from navest_ros.errors import NavestError
from navest_ros.recordings import write_table
from navest_ros.settings import load_settings
from navest_ros.settings.schema import changed
from navest_ros.settings.storage import save_settings
from navest_ros.simulation import SCENARIOS, simulate
from navest_ros.tables import TABLES

_SETTINGS_FILE = 'simulation.yaml'
_LIST = '\n'.join(f'{name:11} {summary}' for name, summary in SCENARIOS.items())


@click.command(epilog=f'\b\nScenarios:\n{_LIST}')
@click.argument('scenario')
@options.out
@options.config
@options.assignments
def command(scenario: str, out: Path, config: Path | None, assignments: tuple[str, ...]) -> None:
    """Write a simulated recording, with truth. The simulation.* settings shape it."""
    earlier = _earlier_tables(out)
    simulation = simulate(scenario, load_settings(config, assignments))
    title = f'The settings of this simulated recording (scenario {scenario}).'
    save_settings(out / _SETTINGS_FILE, changed(simulation.settings), title)
    for name, table in simulation.tables.items():
        write_table(out / f'{name}.csv', table)
    for path in earlier:
        if path.stem not in simulation.tables:
            path.unlink()  # it would be read as part of this recording
    process = ['process', out, '--config', out / _SETTINGS_FILE, '--out', out / 'results']
    names = ', '.join(simulation.tables)
    click.echo(f'Wrote {simulation.trajectory.duration_s:g} s of {names} to {out}.')
    click.echo(f'Next: navest {shlex.join(map(str, process))}')


def _earlier_tables(out: Path) -> list[Path]:
    """The tables of an earlier simulation there. A real recording is never replaced."""
    try:
        paths = [path for name in TABLES if (path := out / f'{name}.csv').exists()]
    except OSError as error:
        raise NavestError(f'cannot use {out}: {error.strerror}. Choose another folder.') from None
    if paths and not (out / _SETTINGS_FILE).exists():
        raise NavestError(
            f'{out} holds a recording that was not simulated ({paths[0].name}): '
            'choose another folder.'
        )
    return paths
