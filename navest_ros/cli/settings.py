"""`navest settings`."""

import click

from navest_ros.settings import Settings
from navest_ros.settings.schema import Spec, specs


def _default(spec: Spec) -> str:
    if spec.default is None or spec.default == '':
        return 'unset'
    if spec.kind is tuple:
        return ', '.join(f'{item:g}' for item in spec.default)
    return (
        f'{spec.default:g}'
        if spec.kind is float
        else str(spec.default).replace('True', 'true').replace('False', 'false')
    )


def reference_table() -> str:
    """The table of docs/settings.md."""
    lines = ['| setting | default | unit | takes | meaning |', '|---|---|---|---|---|']
    lines += [
        f'| `{key}` | {_default(spec)} | {spec.unit} | {spec.allowed} | {spec.meaning} |'
        for key, spec in specs(Settings)
    ]
    return '\n'.join(lines)


@click.command()
@click.option('--markdown', is_flag=True, help='As a Markdown table.')
def command(markdown: bool) -> None:
    """List every setting, with its default, unit and meaning."""
    if markdown:
        click.echo(reference_table())
        return
    for key, spec in specs(Settings):
        unit = f' [{spec.unit}]' if spec.unit else ''
        click.echo(f'{key} = {_default(spec)}{unit}\n    {spec.meaning} Takes {spec.allowed}.')
