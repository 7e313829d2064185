import math
from math import nan

import numpy as np
import pytest
from bag_writing import diagonal, draft, fix, imu

from navest_ros.errors import NavestError
from navest_ros.recordings.messages import driver_fault, row_from_message, rows_from_message
from navest_ros.settings import Settings, load_settings


def values(table_name, message, names, *assignments):
    row = row_from_message(table_name, message.build(), load_settings(None, assignments), 77.0)
    return [row[name] for name in names.split()]


def like(*expected):
    return pytest.approx(list(expected), nan_ok=True)


def about_z(angle_deg):
    return 0, 0, math.sin(math.radians(angle_deg) / 2), math.cos(math.radians(angle_deg) / 2)


@pytest.mark.parametrize('variance', [0, 1e308, nan])
def test_a_useless_imu_covariance_changes_nothing(variance):
    message = imu(5.25, angular_velocity_covariance=[variance] * 9)
    assert values('imu', message, 't az gx') == like(5.25, 9.8, 0.01)


def test_a_field_marked_absent_or_a_zero_acceleration_leaves_the_other_field():
    no_gyro = imu(1, angular_velocity_covariance=diagonal(-1, 0, 0))
    assert values('imu', no_gyro, 'az gz') == like(9.8, nan)
    assert values('imu', imu(1, accel=(0, 0, 0)), 'az gz') == like(nan, 0.03)


def test_g_and_degrees_become_si():
    message = imu(1, accel=(0, 0, 1), gyro=(0, 0, 180))
    units = 'input.accel_unit=g', 'input.gyro_unit=deg/s'
    assert values('imu', message, 'az gz', *units) == like(9.80665, math.pi)


def test_a_zero_stamp_gives_way_to_the_time_of_receipt_and_is_reported():
    assert values('imu', imu(0), 't') == [77]
    assert 'stamps are zero' in driver_fault(imu(0).build())
    assert driver_fault(imu(1).build()) is None


@pytest.mark.parametrize(
    'fields',
    [
        {'status': {'status': -1}},
        {'status': {'status': -2}},
        {'latitude': nan},
        {'latitude': 0, 'longitude': 0},
        {'latitude': 481234567},
    ],
)
def test_an_invalid_fix_has_no_position(fields):
    assert values('fix', fix(1, **fields), 'lat lon alt') == like(nan, nan, nan)


def test_only_a_plausible_fix_with_an_unset_status_is_blamed_on_the_driver():
    assert 'unset' in driver_fault(fix(1, status={'status': -2}).build())
    assert driver_fault(fix(1, status={'status': -2}, latitude=nan).build()) is None


def test_a_fix_is_weighed_by_its_covariance_where_it_states_one():
    stated = {'position_covariance': diagonal(4, 9, 0), 'altitude': nan}
    names = 'lat alt sd_e sd_n sd_u'
    assert values('fix', fix(1, position_covariance_type=2, **stated), names) == like(
        48, nan, 2, 3, nan
    )
    assert values('fix', fix(1, **stated), names) == like(48, nan, nan, nan, nan)


def test_velocity_is_east_north_up_whatever_the_frame():
    twist = {'twist': {'linear': (1, 2, 3)}, 'covariance': diagonal(0.04, 0.04, 0.04, -1, 0, 0)}
    message = draft('TwistWithCovarianceStamped', frame='base_link', twist=twist)
    assert values('velocity', message, 've vn vu sd_v') == like(1, 2, 3, 0.2)
    from_nmea = draft('TwistStamped', twist={'linear': (1, 2, 0)})
    assert values('velocity', from_nmea, 've vn vu') == like(1, 2, nan)


def test_a_compass_bearing_across_the_body_becomes_the_yaw_of_the_body():
    # The baseline points left, and north: the nose points east.
    message = draft('QuaternionStamped', quaternion=about_z(0))
    convention = 'input.heading_convention=bearing', 'input.heading_offset_deg=90'
    assert values('heading', message, 'yaw', *convention) == like(0)
    south_east = draft('QuaternionStamped', quaternion=about_z(135))
    assert values('heading', south_east, 'yaw', convention[0]) == like(-math.pi / 4)


@pytest.mark.parametrize(
    ('orientation', 'variances', 'yaw'),
    [
        (about_z(30), (1000, 1000, 0.01), math.pi / 6),
        (about_z(30), (1000, 1000, 1000), nan),
        (about_z(30), (-1, 0, 0), nan),
        ((0, 0, 0, 0), (0, 0, 0), nan),
        ((0, 0, nan, nan), (0, 0, 0), nan),
    ],
)
def test_only_a_valid_heading_has_a_yaw(orientation, variances, yaw):
    message = imu(1, orientation=orientation, orientation_covariance=diagonal(*variances))
    assert values('heading', message, 'yaw') == like(yaw)


@pytest.mark.parametrize(('variance', 'sd'), [(0.01, 0.1), (0, nan), (1e6, nan)])
def test_wheel_speeds_survive_a_placeholder_covariance(variance, sd):
    twist = {'twist': ((1.5, 0, 0), (0, 0, 0.2)), 'covariance': diagonal(*[variance] * 6)}
    assert values('odom', draft('Odometry', twist=twist), 'v w sd_v sd_w') == like(1.5, 0.2, sd, sd)


def test_poses_with_and_without_covariance_and_attitude():
    pose = {'pose': ((1, 2, 3), about_z(90)), 'covariance': diagonal(4, 4, 0, 0, 0, 0.01)}
    message = draft('PoseWithCovarianceStamped', pose=pose)
    assert values('pose', message, 'x qz sd sd_angle') == like(1, 0.5**0.5, 2, 0.1)
    assert values('start', message, 'y yaw sd sd_yaw') == like(2, math.pi / 2, 2, 0.1)
    bare = draft('PoseStamped', pose={'position': (1, 2, 3)})
    assert values('pose', bare, 'z qw sd') == like(3, nan, nan)


def test_field_and_pressure():
    assert values('mag', draft('MagneticField', magnetic_field=(1, 2, 3)), 'mx mz') == [1, 3]
    message = draft('FluidPressure', fluid_pressure=101325, variance=9)
    assert values('pressure', message, 'pressure sd') == [101325, 3]


def test_a_message_of_the_wrong_type_names_the_right_one():
    with pytest.raises(NavestError, match='NavSatFix'):
        values('fix', imu(1), 'lat')


def cloud(fields, point_step=48):
    """Two big-endian points with gaps between their fields."""
    layout = {'names': ['a', 'b', 'c'], 'formats': ['>f4', 'S8', '>f8'], 'offsets': [4, 12, 32]}
    points = np.array([(1.5, 'Küche'.encode(), 2e7), (2.5, b'b', 3e7)], layout | {'itemsize': 48})
    data = np.frombuffer(points.tobytes(), np.uint8)
    shape = {'height': 1, 'width': 2, 'point_step': point_step, 'row_step': 2 * point_step}
    return draft('PointCloud2', 9, fields=fields, is_bigendian=True, data=data, **shape).build()


FIELDS = [('name', 12, 2, 8), ('distance', 4, 7, 1), ('ecef_x', 32, 8, 1)]


def test_a_point_cloud_is_read_by_name_and_offset(beacons):
    assert rows_from_message(beacons, cloud(FIELDS), Settings()) == [
        {'t': 9, 'name': 'Küche', 'distance': 1.5, 'x': 2e7},
        {'t': 9, 'name': 'b', 'distance': 2.5, 'x': 3e7},
    ]


@pytest.mark.parametrize(
    ('fields', 'point_step', 'message'),
    [
        (FIELDS[:1], 48, 'no field distance'),
        (FIELDS, 480, 'does not fit'),
        ([*FIELDS, ('version', 4, 7, 1)], 48, 'Upgrade'),
    ],
)
def test_a_point_cloud_that_is_no_such_table_is_refused(beacons, fields, point_step, message):
    with pytest.raises(NavestError, match=message):
        rows_from_message(beacons, cloud(fields, point_step), Settings())
