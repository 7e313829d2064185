"""What a release offered stays. To record a release: python test_interface.py > N/interface.txt"""

import importlib
import inspect
import re
from pathlib import Path

import click
import pytest

from navest_ros.cli.main import _navest
from navest_ros.cli.settings import reference_table
from navest_ros.nodes import NODES

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = (
    'estimation', 'gnss', 'inertial.ahrs', 'inertial.calibration', 'navigation', 'offline', 'radio',
    'recordings', 'settings', 'simulation', 'team',
)  # fmt: skip
OTHERS = 'errors.NavestError', 'inertial.grades.GRADES', 'tables.rows'


def signature(name, thing):
    """Its arguments in order; `=` marks those that may be left out."""
    try:
        arguments = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return name
    words = [p.name + '=' * (p.default is not p.empty) for p in arguments if p.name != 'self']
    # What has a private argument is not the user's to make.
    return name if any(word[0] == '_' for word in words) else ' '.join([name, *words])


def python_lines():
    names = [f'{package}.{name}' for package in PACKAGES for name in imported(package).__all__]
    for name in *names, *OTHERS:
        module, _, last = name.rpartition('.')
        yield signature(name, thing := getattr(imported(module), last))
        for kind in thing.__mro__ if inspect.isclass(thing) else ():
            own = vars(kind) if kind.__module__.startswith('navest_ros') else {}
            for key, member in own.items():
                is_code = inspect.isroutine(member) or isinstance(member, property)
                if is_code and not key.startswith('_') and key not in getattr(kind, '_fields', ()):
                    yield signature(f'{name}.{key}', getattr(thing, key))


def imported(name):
    return importlib.import_module(f'navest_ros.{name}')


def interface():
    lines = [*python_lines(), *(f'node:{name}' for name in NODES)]
    context = click.Context(_navest)
    for name in _navest.list_commands(context):
        options = [p.opts for p in _navest.get_command(context, name).params]
        lines += [
            f'command:{name}',
            *(f'flag:{name}:{o}' for own in options for o in own if o[0] == '-'),
        ]
    lines += [f'setting:{key}' for key in re.findall(r'^\| `([\w.]+)`', reference_table(), re.M)]
    lines += [f'launch:{path.name}' for path in (ROOT / 'launch').glob('*.launch.py')]
    return sorted(set(lines))


def broken(released, today):
    """The released lines that a caller can no longer rely on."""
    now = {line.split()[0]: line.split()[1:] for line in today}

    def holds(name, *old):
        new = now.get(name)
        if new is None or len(new) < len(old):
            return False
        kept = all(word in (before, f'{before}=') for before, word in zip(old, new, strict=False))
        return kept and all(word.endswith('=') for word in new[len(old) :])

    return [line for line in released if not holds(*line.split())]


@pytest.mark.parametrize(
    'path', sorted(Path(__file__).parent.glob('*/interface.txt')), ids=lambda path: path.parent.name
)
def test_a_program_written_against_a_release_keeps_working(path):
    assert broken(path.read_text().splitlines(), interface()) == []


@pytest.mark.parametrize('today', ['g a b=', 'f a', 'f b= a', 'f a b', 'f a b= c'])
def test_the_check_sees_a_break(today):
    assert broken(['f a b='], [today])
    assert not broken(['f a b='], ['f a= b= c='])


if __name__ == '__main__':
    print(*interface(), sep='\n')
