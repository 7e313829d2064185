"""Tables that travel as sensor_msgs/PointCloud2, one point a row and one field a column.

Messages are duck-typed: those of rclpy and of rosbags have the same fields.
"""

from array import array
from collections.abc import Callable
from typing import Any

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.tables import Columns, Table, length

FORMAT_VERSION = 1
MOST_ROWS = 100_000
NAME_BYTES = 32
# By PointField.datatype.
_KINDS = {1: 'i1', 2: 'u1', 3: 'i2', 4: 'u2', 5: 'i4', 6: 'u4', 7: 'f4', 8: 'f8'}
_UINT8, _UINT32, _FLOAT64 = 2, 6, 8


def cloud_fields(
    table: Table, point_field: Callable[..., Any], *, earth_fixed: bool = False
) -> dict[str, Any]:
    """All but the header of the message: `PointCloud2(header=..., **cloud_fields(t, PointField))`.

    `t` is a field too where the rows differ in it. `earth_fixed` says that x, y and z are ECEF.
    """
    count = length(table)
    one_time = 't' in table and not np.any(table['t'] != table['t'][:1])
    columns = {
        f'ecef_{name}' if earth_fixed and name in ('x', 'y', 'z') else name: _packed(name, column)
        for name, column in table.items()
        if not (name == 't' and one_time)
    }
    columns['version'] = np.full(count, FORMAT_VERSION, '<u4')
    layout = np.dtype([(name, column.dtype) for name, column in columns.items()], align=True)
    points, fields = np.zeros(count, layout), []
    for name, (kind, offset, *_) in (layout.fields or {}).items():
        points[name] = columns[name]
        datatype = {'S': _UINT8, 'u': _UINT32, 'f': _FLOAT64}[kind.kind]
        size = NAME_BYTES if datatype == _UINT8 else 1
        fields.append(point_field(name=name, offset=offset, datatype=datatype, count=size))
    return {
        'height': 1,
        'width': count,
        'fields': fields,
        'is_bigendian': False,
        'point_step': layout.itemsize,
        'row_step': layout.itemsize * count,
        'data': array('B', points.tobytes()),
        'is_dense': False,  # NaN stands for "not given"
    }


def _packed(name: str, column: Array) -> Array:
    if column.dtype.kind != 'U':
        return np.where(np.isinf(column), np.nan, column).astype('<f8')
    texts = [text.encode() for text in column.tolist()]
    if len(longest := max(texts, key=len, default=b'')) > NAME_BYTES:
        raise NavestError(
            f'{name} {longest.decode()!r} is too long: shorten it to {NAME_BYTES} bytes of UTF-8.'
        )
    return np.array(texts, f'S{NAME_BYTES}')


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
        if spelt and field.count > min(cloud.point_step, len(cloud.data)):  # numpy 1 overflows
            raise ValueError
        dtype = np.dtype(f'S{field.count}' if spelt else kind)
        if field.offset + dtype.itemsize > cloud.point_step or _overlaps(cloud):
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
    with np.errstate(invalid='ignore'):  # a signalling NaN
        return np.char.mod('%.17g', values) if is_text else values.astype(float)


def _overlaps(cloud: Any) -> bool:
    """Rows that share their bytes would let a small message fill the memory."""
    return bool(cloud.height > 1 and cloud.row_step < cloud.width * cloud.point_step)
