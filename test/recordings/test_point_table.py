from types import SimpleNamespace

import numpy as np
import pytest

from navest_ros.errors import NavestError
from navest_ros.recordings.point_table import cloud_fields, table_from_cloud
from navest_ros.tables import Columns

COLUMNS = Columns(('t', 'name', 'x'), ('sd',), ('name',))


def cloud(table, **options):
    columns = {name: np.array(values) for name, values in table.items()}
    return SimpleNamespace(**cloud_fields(columns, SimpleNamespace, **options))


def test_a_table_comes_back_exactly():
    table = {
        't': [1.5, 2.5],
        'name': ['G05', 'é' * 16],
        'x': [26e6 + 1e-3, -1.0],
        'sd': [np.nan, 2],
    }
    np.testing.assert_equal(table_from_cloud(cloud(table, earth_fixed=True), COLUMNS), table)


def test_the_layout_is_the_documented_one():
    message = cloud({'t': [1.0, 1.0], 'name': ['a', 'bc'], 'x': [3.0, 4.0]}, earth_fixed=True)
    layout = [(f.name, f.offset, f.datatype, f.count) for f in message.fields]
    assert layout == [('name', 0, 2, 32), ('ecef_x', 32, 8, 1), ('version', 40, 6, 1)]
    second = bytes(message.data)[message.point_step :]
    assert second == b'bc'.ljust(32, b'\0') + np.float64(4).tobytes() + b'\1'.ljust(8, b'\0')


def test_a_table_without_rows_keeps_its_fields():
    message = cloud({'t': [], 'name': np.array([], str), 'x': []})
    assert {name: len(c) for name, c in table_from_cloud(message, COLUMNS).items()} == {
        'name': 0,
        'x': 0,
    }


def test_a_long_name_is_refused_and_not_cut():
    with pytest.raises(NavestError, match='32 bytes'):
        cloud({'name': ['é' * 17]})
