"""ROS messages as table rows, for bags and nodes alike.

Messages are duck-typed: those of rclpy and of rosbags have the same fields. Whatever a message
marks as absent or invalid becomes NaN.
"""

import math
from collections.abc import Callable, Sequence
from math import nan
from typing import Any

from navest_ros.errors import NavestError
from navest_ros.recordings.conventions import standardised
from navest_ros.recordings.point_table import table_from_cloud
from navest_ros.samples import Fix
from navest_ros.settings import Settings
from navest_ros.tables import TABLES, Row, rows

CLOUD = 'PointCloud2'
_STATUS_UNSET = -2  # NavSatStatus.STATUS_UNKNOWN
_COVARIANCE_UNKNOWN = 0  # NavSatFix.COVARIANCE_TYPE_UNKNOWN
# Drivers mark what they did not measure with a huge variance: 1000, 99999, 1e6, 1e308.
_UNMEASURED_VARIANCE = 999.0
_LARGEST_POSITION_VARIANCE_M2 = 1e12
_LARGEST_HEADING_VARIANCE_RAD2 = math.pi**2


def stamp_s(message: Any) -> float:
    """The header's stamp; 0 where the driver left it unset."""
    stamp = message.header.stamp
    return stamp.sec + stamp.nanosec / 1e9


def _sd(*variances: float, limit: float = _UNMEASURED_VARIANCE) -> float:
    """The largest sigma among the variances that can be believed, else NaN."""
    return math.sqrt(max((v for v in variances if 0 < v < limit), default=nan))


def _vector(vector: Any, covariance: Sequence[float]) -> tuple[float, float, float]:
    return (nan, nan, nan) if covariance[0] == -1 else (vector.x, vector.y, vector.z)


def _quaternion(q: Any) -> tuple[float, float, float, float]:
    size = math.hypot(q.x, q.y, q.z, q.w)
    if not 0.5 < size < 2:
        return nan, nan, nan, nan
    return q.x / size, q.y / size, q.z / size, q.w / size


def _yaw_rad(q: Any) -> float:
    x, y, z, w = _quaternion(q)
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def _imu(message: Any) -> Row:
    ax, ay, az = _vector(message.linear_acceleration, message.linear_acceleration_covariance)
    gx, gy, gz = _vector(message.angular_velocity, message.angular_velocity_covariance)
    if ax == ay == az == 0:  # a failed read: noise keeps even a falling sensor off exact zero
        ax = ay = az = nan
    return {'ax': ax, 'ay': ay, 'az': az, 'gx': gx, 'gy': gy, 'gz': gz}


def _mag(message: Any) -> Row:
    mx, my, mz = _vector(message.magnetic_field, message.magnetic_field_covariance)
    return {'mx': mx, 'my': my, 'mz': mz}


def _temperature(message: Any) -> Row:
    return {'temperature': message.temperature}


def _is_position(message: Any) -> bool:
    return Fix(0.0, message.latitude, message.longitude, message.altitude).valid


def _fix(message: Any) -> Row:
    valid = message.status.status >= 0 and _is_position(message)
    row = {
        'lat': message.latitude if valid else nan,
        'lon': message.longitude if valid else nan,
        'alt': message.altitude if valid else nan,
    }
    stated = message.position_covariance_type != _COVARIANCE_UNKNOWN
    for name, index in ('sd_e', 0), ('sd_n', 4), ('sd_u', 8):
        variance = message.position_covariance[index] if stated else nan
        row[name] = _sd(variance, limit=_LARGEST_POSITION_VARIANCE_M2)
    return row


def _velocity(message: Any) -> Row:
    # East, north, up whatever the frame_id, which drivers set to the antenna's.
    linear = message.twist.linear
    # NMEA has no vertical speed, and its drivers leave the field at exactly 0.
    return {'ve': linear.x, 'vn': linear.y, 'vu': linear.z or nan, 'sd_v': nan}


def _velocity_with_covariance(message: Any) -> Row:
    covariance = message.twist.covariance
    ve, vn, vu = _vector(message.twist.twist.linear, covariance)
    if _unmeasured(covariance[0]) or _unmeasured(covariance[7]):
        ve = vn = vu = nan
    if _unmeasured(covariance[14]) or vu == covariance[14] == 0:
        vu = nan
    return {'ve': ve, 'vn': vn, 'vu': vu, 'sd_v': _sd(covariance[0], covariance[7])}


def _unmeasured(variance: float) -> bool:
    return variance == -1 or variance >= _UNMEASURED_VARIANCE


def _heading_from_imu(message: Any) -> Row:
    covariance = message.orientation_covariance
    invalid = covariance[0] == -1 or covariance[8] >= _LARGEST_HEADING_VARIANCE_RAD2
    return {'yaw': nan if invalid else _yaw_rad(message.orientation), 'sd': _sd(covariance[8])}


def _heading_from_quaternion(message: Any) -> Row:
    return {'yaw': _yaw_rad(message.quaternion), 'sd': nan}


def _pressure(message: Any) -> Row:
    pressure_pa = message.fluid_pressure if message.fluid_pressure > 0 else nan
    return {'pressure': pressure_pa, 'sd': _sd(message.variance, limit=1e8)}


def _odom(message: Any) -> Row:
    # Wheel drivers often fill every variance with a huge placeholder; the speeds are still good.
    twist, covariance = message.twist.twist, message.twist.covariance
    return {
        'v': twist.linear.x,
        'w': twist.angular.z,
        'sd_v': _sd(covariance[0]),
        'sd_w': _sd(covariance[35]),
    }


def _pose_and_covariance(message: Any) -> tuple[Any, Sequence[float]]:
    if hasattr(message.pose, 'covariance'):
        return message.pose.pose, message.pose.covariance
    return message.pose, (0.0,) * 36


def _pose(message: Any) -> Row:
    pose, covariance = _pose_and_covariance(message)
    x, y, z = _vector(pose.position, covariance)
    no_attitude = covariance[21] == -1 or _unmeasured(covariance[35])
    qx, qy, qz, qw = (nan,) * 4 if no_attitude else _quaternion(pose.orientation)
    return {
        'x': x,
        'y': y,
        'z': z,
        'qx': qx,
        'qy': qy,
        'qz': qz,
        'qw': qw,
        'sd': _sd(covariance[0], covariance[7], limit=_LARGEST_POSITION_VARIANCE_M2),
        'sd_angle': _sd(covariance[21], covariance[28], covariance[35]),
    }


def _start(message: Any) -> Row:
    pose, covariance = _pose_and_covariance(message)
    row = _pose(message)
    return {
        **{name: row[name] for name in ('x', 'y', 'z', 'sd')},
        'yaw': nan if math.isnan(row['qw']) else _yaw_rad(pose.orientation),
        'sd_yaw': _sd(covariance[35]),
    }


def _radio_position(message: Any) -> Row:
    pose, covariance = _pose_and_covariance(message)
    x, y, z = _vector(pose.position, covariance)
    sd_x, sd_y = (_sd(covariance[i], limit=_LARGEST_POSITION_VARIANCE_M2) for i in (0, 7))
    return {
        'x': x,
        'y': y,
        'z': nan if _unmeasured(covariance[14]) else z,
        'sd_x': sd_x,
        'sd_y': sd_y,
        'sd_z': _sd(covariance[14]),
        'correlation': covariance[1] / (sd_x * sd_y),
    }


def _columns_of(convert: Callable[[Any], Row], *names: str) -> Callable[[Any], Row]:
    return lambda message: {k: v for k, v in convert(message).items() if k in names}


_POSE_TYPES = ('PoseWithCovarianceStamped', 'PoseStamped', 'Odometry')

# By table name and message type.
CONVERTERS: dict[str, dict[str, Callable[[Any], Row]]] = {
    'imu': {'Imu': _imu},
    'temperature': {'Temperature': _temperature},
    'mag': {'MagneticField': _mag},
    'fix': {'NavSatFix': _fix},
    'velocity': {
        'TwistWithCovarianceStamped': _velocity_with_covariance,
        'TwistStamped': _velocity,
    },
    'heading': {'Imu': _heading_from_imu, 'QuaternionStamped': _heading_from_quaternion},
    'pressure': {'FluidPressure': _pressure},
    'odom': {'Odometry': _odom},
    'pose': dict.fromkeys(_POSE_TYPES, _pose),
    'radio_position': {'PoseWithCovarianceStamped': _radio_position},
    'start': dict.fromkeys(_POSE_TYPES, _start),
    'truth': {
        **dict.fromkeys(_POSE_TYPES, _columns_of(_pose, 'x', 'y', 'z', 'qx', 'qy', 'qz', 'qw')),
        'NavSatFix': _columns_of(_fix, 'lat', 'lon', 'alt'),
    },
}


def _type_name(message: Any) -> str:
    # rclpy names the class Imu, rosbags sensor_msgs__msg__Imu.
    return type(message).__name__.rpartition('__')[2]


def row_from_message(
    table_name: str, message: Any, settings: Settings, received_s: float = 0.0
) -> Row:
    """The row that `message` adds to a table. `received_s` stands in for a stamp of zero."""
    converters = CONVERTERS[table_name]
    if _type_name(message) not in converters:
        raise NavestError(
            f'a {_type_name(message)} message holds no {table_name}: '
            f'use a topic of type {" or ".join(converters)}.'
        )
    row = {'t': stamp_s(message) or received_s, **converters[_type_name(message)](message)}
    return standardised(table_name, row, settings)


def rows_from_message(
    table_name: str, message: Any, settings: Settings, received_s: float = 0.0
) -> list[Row]:
    """As `row_from_message`, but also for the many rows of a PointCloud2 table."""
    if _type_name(message) != CLOUD:
        return [row_from_message(table_name, message, settings, received_s)]
    t = stamp_s(message) or received_s
    if table_name == 'scans' and not message.width * message.height:  # so that it is counted
        return [{'t': t, 'source': '', 'rssi': nan}]
    return [{'t': t, **row} for row in rows(table_from_cloud(message, TABLES[table_name]))]


def message_types(table_name: str) -> tuple[str, ...]:
    """The types that can carry a table. One with no converter travels as a PointCloud2."""
    return tuple(CONVERTERS.get(table_name, (CLOUD,)))


def driver_fault(message: Any) -> str | None:
    """What the driver did wrong in this message and what follows from it, if anything."""
    kind = _type_name(message)
    if kind == 'NavSatFix' and message.status.status == _STATUS_UNSET and _is_position(message):
        return (
            'the driver left status.status unset (-2), so its positions are not used. '
            'Have it set 0 or more for a good fix.'
        )
    if kind != 'PoseWithCovarianceStamped' and stamp_s(message) == 0:
        return 'stamps are zero, so the time of receipt is used. Have the driver set header.stamp.'
    return None
