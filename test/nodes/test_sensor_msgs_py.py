"""Tables go both ways between our messages and ROS's own reader and writer of point clouds."""

import numpy as np
import pytest

pytest.importorskip('sensor_msgs_py', reason='sensor_msgs_py is not among the ROS 2 wheels')

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2
from sensor_msgs_py import point_cloud2

from navest_ros.nodes.messages import message_from_row
from navest_ros.recordings.point_table import NAME_BYTES, table_from_cloud
from navest_ros.settings import Settings, load_settings
from navest_ros.simulation import simulate
from navest_ros.tables import TABLES, by_time


@pytest.fixture(scope='module')
def tables():
    options = ['simulation.duration=110', 'simulation.imu_rate=1', 'simulation.gnss_rate=0.1']
    return simulate('everywhere', load_settings(assignments=options)).tables


@pytest.mark.parametrize('name', ['satellites', 'ranges', 'scans', 'anchors'])
def test_a_table_survives_being_read_and_written_by_sensor_msgs_py(tables, name):
    table = list(by_time(tables[name]))[-1] if 't' in tables[name] else tables[name] | {'t': 0.0}
    sent = message_from_row(name, table, Settings())
    points = point_cloud2.read_points(deserialize_message(serialize_message(sent), PointCloud2))
    del table['t']
    assert len(points) and set(points['version']) == {1}
    for key, column in table.items():
        if key in TABLES[name].text:  # it gives each byte a field of its own
            letters = np.column_stack([points[f'{key}_{k}'] for k in range(NAME_BYTES)])
            assert [bytes(row).rstrip(b'\0').decode() for row in letters] == column.tolist()
        else:
            field = f'ecef_{key}' if name == 'satellites' and key in 'xyz' else key
            np.testing.assert_array_equal(points[field], column)

    written = point_cloud2.create_cloud(sent.header, sent.fields, points.tolist())
    back = table_from_cloud(written, TABLES[name])
    assert back.keys() == table.keys()
    for key, column in table.items():
        np.testing.assert_array_equal(back[key], column)
