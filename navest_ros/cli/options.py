"""Options that several subcommands share."""

from pathlib import Path

import click

recording = click.argument('recording', type=click.Path(path_type=Path))
out = click.option(
    '--out',
    required=True,
    type=click.Path(path_type=Path),
    metavar='DIR',
    help='Folder for the results.',
)
config = click.option(
    '--config', type=click.Path(path_type=Path), metavar='FILE', help='Settings, as YAML.'
)
assignments = click.option(
    '--set',
    'assignments',
    multiple=True,
    metavar='KEY=VALUE',
    help='One setting; `navest settings` lists them.',
)
