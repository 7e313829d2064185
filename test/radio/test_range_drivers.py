import math
from types import SimpleNamespace as Message

import pytest
from rosbags.typesys import Stores, get_typestore

from navest_ros.errors import NavestError
from navest_ros.radio.range_drivers import FieldMap, read_range_message


def serialised(store, frame, little_endian=True, **fields):
    types = (store := get_typestore(store)).types
    header = types['std_msgs/msg/Header'](types['builtin_interfaces/msg/Time'](7, 5 * 10**8), frame)
    values = {'radiation_type': 1, 'field_of_view': 0.0, 'min_range': 0.0, 'max_range': 0.0}
    message = types['sensor_msgs/msg/Range'](header, **values | fields)
    return bytes(store.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))


@pytest.mark.parametrize('frame', ['', 'a', 'ab', 'abc', 'Anker_ü'])
@pytest.mark.parametrize('little_endian', [True, False])
def test_both_layouts_of_range(frame, little_endian):
    jazzy = serialised(Stores.ROS2_JAZZY, frame, little_endian, range=3.5, variance=0.25)
    assert read_range_message(jazzy) == (7.5, frame, {'range': 3.5, 'sd': 0.5})
    t, name, row = read_range_message(
        serialised(Stores.ROS2_HUMBLE, frame, little_endian, range=3.5)
    )
    assert (t, name, row['range']) == (7.5, frame, 3.5) and math.isnan(row['sd'])


def test_a_range_beyond_its_limits_is_none_and_a_torn_one_is_refused():
    data = serialised(Stores.ROS2_HUMBLE, 'a', range=60.0, max_range=50.0)
    assert math.isnan(read_range_message(data)[2]['range'])
    with pytest.raises(NavestError, match='too short'):
        read_range_message(data[:-6])


def test_fields_of_any_message():
    nodes = [Message(id=3, dis=1.5), Message(id=b'\x09', dis=2)]
    message = Message(id='tag', nodes=nodes, distances=[4.0, 5.0], levels=[-80, -90])
    assert FieldMap('source=id, target = nodes[].id range=nodes[].dis').rows(message) == [
        {'source': 'tag', 'target': '3', 'range': 1.5},
        {'source': 'tag', 'target': '9', 'range': 2.0},
    ]
    assert FieldMap('target=# range=distances[] power=levels[1]').rows(message) == [
        {'target': '0', 'range': 4.0, 'power': -90.0},
        {'target': '1', 'range': 5.0, 'power': -90.0},
    ]


@pytest.mark.parametrize(
    ('fields', 'words'),
    [
        ('distance=d', 'cannot hold'),
        ('range=d()', 'cannot hold'),
        ('target=d', 'names no range'),
        ('range=e', 'has no field e'),
        ('range=d', 'an array takes'),
        ('range=d[] power=p[]', 'differ in length'),
    ],
)
def test_wrong_fields_are_explained(fields, words):
    with pytest.raises(NavestError, match=words):
        FieldMap(fields).rows(Message(d=[1.0, 2.0], p=[1.0]))
