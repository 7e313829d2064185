"""A colcon workspace with this package, for the tests that use `ros2 launch` and `ros2 run`.

    from workspace import built, launch

    def test_it(ros, built):
        process = launch(ros, 'gnss_ins', 'namespace:=rover')

Importing this skips the test module where launch_ros is absent.
"""

import json
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
_NOT_SOURCE = shutil.ignore_patterns('.*', '__pycache__', '*.egg-info', 'build', 'install', 'log')


def lacking(reason):
    """Skip; or fail, where NAVEST_TEST_FULL_ROS says that nothing should be lacking."""
    if os.environ.get('NAVEST_TEST_FULL_ROS'):
        pytest.fail(f'NAVEST_TEST_FULL_ROS is set, but {reason}')
    pytest.skip(reason, allow_module_level=True)


try:
    import launch_ros  # noqa: F401
except ImportError:
    lacking('launch_ros is not among the ROS 2 wheels')


@cache
def _build(workspace):
    """The variables that its setup script changes."""
    shutil.copytree(ROOT, workspace / 'src/navest_ros', ignore=_NOT_SOURCE)
    result = subprocess.run(['colcon', 'build'], cwd=workspace, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    dump = 'import json, os; print(json.dumps(dict(os.environ)))'
    script = f'source install/local_setup.bash && "$0" -c "{dump}"'
    sourced = subprocess.check_output(['bash', '-c', script, sys.executable], cwd=workspace)
    return {key: value for key, value in json.loads(sourced).items() if key.endswith('PATH')}


@pytest.fixture
def built(tmp_path_factory, monkeypatch):
    """The install prefix of a fresh build, sourced for this test."""
    for program in 'ros2', 'colcon':
        if not shutil.which(program):
            lacking(f'there is no {program} command')
    workspace = tmp_path_factory.getbasetemp() / 'workspace'
    for name, value in _build(workspace).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv('NUMBA_DISABLE_JIT', '1')  # or this copy would compile every kernel again
    return workspace / 'install/navest_ros'


def launch(ros, name, *arguments):
    return ros.start('ros2', 'launch', 'navest_ros', f'{name}.launch.py', *arguments)
