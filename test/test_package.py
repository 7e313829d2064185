"""The files that describe the package agree with it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import navest_ros
from navest_ros.nodes import NODES
from navest_ros.settings import load_settings

ROOT = Path(__file__).resolve().parents[1]


def test_package_xml_has_the_version_of_the_code():
    assert f'<version>{navest_ros.__version__}</version>' in (ROOT / 'package.xml').read_text()


def test_every_node_has_an_executable_that_runs_it():
    assert {path.name for path in (ROOT / 'scripts').iterdir() if path.is_file()} == set(NODES)
    for name in NODES:
        assert os.access(ROOT / 'scripts' / name, os.X_OK)
        assert f"run_node('{name}')" in (ROOT / 'scripts' / name).read_text()


def test_package_xml_names_every_message_package_that_the_nodes_import():
    source = ''.join(path.read_text() for path in (ROOT / 'navest_ros/nodes').rglob('*.py'))
    imported = set(re.findall(r'^\s*from (\w+)\.(?:msg|srv) import', source, re.MULTILINE))
    declared = set(re.findall(r'<exec_depend>(.+)<', (ROOT / 'package.xml').read_text()))
    assert 'sensor_msgs' in imported <= declared


@pytest.mark.parametrize('path', sorted((ROOT / 'config').glob('*.yaml')), ids=lambda p: p.name)
def test_a_shipped_configuration_loads_with_its_examples_switched_on(path, tmp_path):
    assert list(yaml.safe_load(path.read_text())) == ['/**']
    load_settings(path)
    examples = re.sub(
        r'^(\s+)# ([a-z_]+(\.[a-z_]+)*: (\[.*\]|\S+))$', r'\1\2', path.read_text(), flags=re.M
    )
    (tmp_path / path.name).write_text(examples)
    load_settings(tmp_path / path.name)


@pytest.mark.parametrize(
    ('arguments', 'words'), [(['run', 'inz'], 'choose from'), (['run', 'ins'], 'needs ROS 2')]
)
def test_run_says_in_one_line_why_it_cannot(arguments, words):
    without_ros = "import sys; sys.modules['rclpy'] = None; import navest_ros.__main__"
    result = subprocess.run(
        [sys.executable, '-c', without_ros, *arguments], capture_output=True, text=True
    )
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert words in line
