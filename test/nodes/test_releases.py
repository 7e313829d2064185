"""What differs between the releases of rclpy, as far as one of them can show."""

import ast
from pathlib import Path

import pytest

pytest.importorskip('rclpy')

import navest_ros.nodes

# Of Humble's Node (rclpy 3.3), and gone since.
HUMBLE_ONLY = {'_set_parameters', '_parameters_callbacks'}


def own_names(definition):
    methods = {item.name for item in definition.body if isinstance(item, ast.FunctionDef)}
    stores = (item for item in ast.walk(definition) if isinstance(item, ast.Attribute))
    return methods | {
        item.attr
        for item in stores
        if isinstance(item.ctx, ast.Store) and ast.unparse(item.value) == 'self'
    }


def test_no_node_takes_a_name_that_rclpy_uses(ros):
    taken = {*dir(ros.node), *HUMBLE_ONLY} - {'__init__', 'destroy_node'}
    clashes = {
        f'{path.name}: {item.name}': own_names(item) & taken
        for path in Path(navest_ros.nodes.__file__).parent.rglob('*.py')
        for item in ast.parse(path.read_text()).body
        if isinstance(item, ast.ClassDef) and any('Node' in ast.unparse(b) for b in item.bases)
    }
    assert len(clashes) > 10
    assert {name: names for name, names in clashes.items() if names} == {}
