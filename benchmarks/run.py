"""Every speed figure beside its peer's, for `make bench`. Run it on a machine that is idle.

python benchmarks/run.py [NAME]...
"""

import importlib
import sys

from figures import show

NAMES = 'kalman_step', 'ahrs', 'process', 'single_point', 'node'


def main(*names: str) -> int | str:
    if unknown := set(names) - set(NAMES):
        return f'There is no benchmark {", ".join(unknown)}: choose from {", ".join(NAMES)}.'
    figures = []
    for name in names or NAMES:
        print(f'Measuring {name}.', flush=True)
        figures += importlib.import_module(name).measure()
    return show(figures)


if __name__ == '__main__':
    sys.exit(main(*sys.argv[1:]))
