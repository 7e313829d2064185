"""`navest run`."""

import sys
from pathlib import Path

import click

from navest_ros.cli import options
from navest_ros.errors import NavestError
from navest_ros.nodes import NODES, require_ros
from navest_ros.settings import load_settings

_ROS_ARGUMENTS = 'navest.ros_arguments'


class RosCommand(click.Command):
    """Leaves `--ros-args` and all after it to ROS; `ros_arguments` has them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index('--ros-args') if '--ros-args' in args else len(args)
        ctx.meta[_ROS_ARGUMENTS] = args[split:]
        return super().parse_args(ctx, args[:split])

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), '[--ros-args ...]']


def ros_arguments() -> list[str]:
    return click.get_current_context().meta[_ROS_ARGUMENTS]


@click.command(
    cls=RosCommand,
    epilog='\b\nNodes:\n' + '\n'.join(f'  {name:16} {text}' for name, (_, text) in NODES.items()),
)
@click.argument('names', nargs=-1, required=True, metavar='NODE...')
@options.config
@options.assignments
def command(names: tuple[str, ...], config: Path | None, assignments: tuple[str, ...]) -> None:
    """Run nodes in one process, until Ctrl-C. ROS parameters override --config and --set."""
    for name in names:
        if name not in NODES:
            raise NavestError(f'there is no node {name!r}: choose from {", ".join(NODES)}.')
    settings = load_settings(config, assignments)
    require_ros()
    from navest_ros.nodes.running import run

    run(list(dict.fromkeys(names)), settings, ros_arguments())


def run_node(name: str) -> None:
    """The `main` of a node's own executable."""
    from navest_ros.cli.main import main

    sys.argv[1:1] = ['run', name]
    main()
