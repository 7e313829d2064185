"""Tables that travel as sensor_msgs/PointCloud2, one point a row and one field a column."""

from typing import Any

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.tables import Columns, Table

FORMAT_VERSION = 1
MOST_ROWS = 100_000
# By PointField.datatype.
_KINDS = {1: 'i1', 2: 'u1', 3: 'i2', 4: 'u2', 5: 'i4', 6: 'u4', 7: 'f4', 8: 'f8'}


def table_from_cloud(cloud: Any, columns: Columns) -> Table:
    """Every column but `t`, which the header gives unless a field does.

    Fields are found by name, so padding, their order and their number types do not matter.
    """
    count = cloud.width * cloud.height
    if count > MOST_ROWS:
        raise NavestError(f'a table of {count} rows is too large: send at most {MOST_ROWS}.')
    fields = {field.name: field for field in cloud.fields}
    # A viewer would draw fields named x, y and z, so Earth-fixed positions have other names.
    fields |= {name.removeprefix('ecef_'): field for name, field in fields.items()}
    if missing := [name for name in columns.required if name != 't' and name not in fields]:
        raise NavestError(f'the table has no field {", ".join(missing)}: add it to the message.')
    if 'version' in fields and np.any(_column(cloud, fields['version'], False) > FORMAT_VERSION):
        raise NavestError(f'the table is of a version above {FORMAT_VERSION}. Upgrade navest_ros.')
    names = [name for name in columns.required + columns.optional if name in fields]
    return {name: _column(cloud, fields[name], name in columns.text) for name in names}


def _column(cloud: Any, field: Any, is_text: bool) -> Array:
    if not cloud.width * cloud.height:
        return np.empty(0, dtype=str if is_text else float)
    try:
        kind = ('>' if cloud.is_bigendian else '<') + _KINDS[field.datatype]
        spelt = is_text and field.count > 1  # otherwise a number serves as the name
        dtype = np.dtype(f'S{field.count}' if spelt else kind)
        if field.offset + dtype.itemsize > cloud.point_step:
            raise ValueError
        strides = cloud.row_step, cloud.point_step
        shape = cloud.height, cloud.width
        values = np.ndarray(shape, dtype, bytes(cloud.data), field.offset, strides).ravel()
    except (KeyError, ValueError, TypeError):
        raise NavestError(
            f'field {field.name} does not fit the data: check its type, offset and point_step.'
        ) from None
    if spelt:
        return np.char.decode(values, 'utf-8', 'replace')
    return np.char.mod('%.17g', values) if is_text else values.astype(float)
