"""Settings that say how to read the inputs: topics, frames, units and conventions."""

from dataclasses import dataclass

from navest_ros.settings.schema import setting


def _topic(what: str, unset: str = 'found by type') -> str:
    return setting('', f'Topic of {what} in a bag; none leaves it out. Unset: {unset}.')


@dataclass(frozen=True)
class TopicSettings:
    """One setting for each table that a bag can fill, named as the table."""

    imu: str = _topic('the IMU')
    temperature: str = _topic("the IMU's temperature", 'found by type and name')
    mag: str = _topic('the magnetometer')
    fix: str = _topic('the GNSS fixes')
    velocity: str = _topic('the GNSS velocity', 'found by type and name')
    satellites: str = _topic('the satellites table, or the RAWX of a u-blox driver')
    heading: str = _topic('the dual-antenna heading', 'found by type and name')
    pressure: str = _topic('the barometer')
    odom: str = _topic('the wheel odometry')
    pose: str = _topic('poses from another system', 'found by type and name')
    ranges: str = _topic('the ranges table', 'radio/ranges, or else uwb.topics')
    anchors: str = _topic('the anchors table', 'radio/anchors')
    tags: str = _topic('the tags table', 'radio/tags')
    scans: str = _topic('the WiFi scans', 'found by type and name')
    radio_position: str = _topic('positions from WiFi', 'radio/position')
    start: str = _topic('poses that start or move the estimate', 'set_pose')
    truth: str = _topic('the true track, for the report', 'left out')


def _frame(what: str) -> str:
    return setting('', f'TF frame of {what}. Unset: the frame_id of its messages.')


@dataclass(frozen=True)
class InputSettings:
    base_frame: str = setting('base_link', 'TF frame of the body that the results describe.')
    imu_frame: str = _frame('the IMU')
    gnss_frame: str = _frame('the GNSS antenna')
    mag_frame: str = _frame('the magnetometer')
    accel_unit: str = setting('m/s2', 'Unit of the accelerometer.', choices=('m/s2', 'g'))
    gyro_unit: str | None = setting(
        None,
        'Unit of the gyro. Unset: rad/s, and a recording that looks like deg/s is refused.',
        kind=str,
        choices=('rad/s', 'deg/s'),
    )
    heading_convention: str = setting(
        'yaw',
        'yaw: headings run anticlockwise from east; bearing: clockwise from north.',
        choices=('yaw', 'bearing'),
    )
    heading_offset_deg: float = setting(
        0.0,
        'Yaw of the antenna baseline in base_link: 90 where it points left.',
        unit='deg',
        low=-360,
        high=360,
    )
    time_unit: str = setting(
        'auto',
        'Unit of t in CSV files. auto: as the header says, else seconds, or the unit that makes '
        'it a Unix time of this era.',
        choices=('auto', 's', 'ms', 'us', 'ns'),
    )
