"""Compiled code from an install that cannot be written to."""

import os
import subprocess
import sys

import pytest

pytest.importorskip('numba')

MODULE = """
from navest_ros import jit

@jit.kernel
def double(x):
    return 2 * x

print(double(2), sum(double.stats.cache_hits.values()), len(jit.uncached))
"""

LINKED = """
import sys
import numpy as np
from navest_ros import jit, jit_loading

@jit.kernel
def square(matrix):
    return matrix @ matrix

@jit.kernel
def corner(matrix):
    return square(matrix)[0, 0]

jit_loading.import_blas_alone()
if 'broken' in sys.argv:
    jit_loading._machine_code = None
print(square(np.full((2, 2), 3.0))[0, 0], 'scipy.linalg' in sys.modules)
if 'more' in sys.argv:
    print(corner(np.full((2, 2), 2.0)), sum(square.stats.cache_hits.values()))
"""


def test_the_cache_moves_to_the_home_folder_and_its_lack_is_known(tmp_path):
    (tmp_path / 'installed.py').write_text(MODULE)
    (tmp_path / '__pycache__').touch()  # a file in the way stops even root

    def run(home):
        environment = {k: v for k, v in os.environ.items() if not k.startswith('NUMBA_')}
        environment |= {'HOME': str(home), 'XDG_CACHE_HOME': str(home)}
        command = [sys.executable, tmp_path / 'installed.py']
        return subprocess.check_output(command, env=environment, text=True).strip()

    assert run(tmp_path / 'home') == '4 0 0'
    assert run(tmp_path / 'home') == '4 1 0'
    assert run(tmp_path / '__pycache__/home') == '4 0 1'


def test_a_kernel_that_was_loaded_quickly_can_be_compiled_into_another(tmp_path):
    (tmp_path / 'linked.py').write_text(LINKED)

    def run(*words):
        command = [sys.executable, tmp_path / 'linked.py', *words]
        return subprocess.check_output(command, text=True).split()

    assert run()[0] == '18.0'
    assert run('more') == ['18.0', 'False', '8.0', '1']
    assert run('more', 'broken')[2:] == ['8.0', '1']
