"""Settings of the attitude filter. Its noise figures are those of `imu`."""

from dataclasses import dataclass

from navest_ros.settings.schema import setting


@dataclass(frozen=True)
class AhrsSettings:
    use_mag: bool = setting(
        True, 'Take heading from the magnetometer where there is one. Off: yaw starts at 0.'
    )
    world_frame: str = setting(
        'enu',
        'The frame that the ahrs node gives orientation in. Result files are always enu.',
        choices=('enu', 'ned', 'nwu'),
    )
    remove_gravity: bool = setting(
        False, 'Give acceleration without gravity and learnt bias, on imu/data and in the results.'
    )
    publish_tf: bool = setting(
        False, "The ahrs node sends the orientation as TF, from fixed_frame to the IMU's frame."
    )
    fixed_frame: str = setting('odom', 'The parent frame of that transform.')
    reverse_tf: bool = setting(
        False, "Send the inverse instead, for an IMU's frame that has a parent already."
    )
    hard_iron_sd: float = setting(
        0.03,
        'Hard iron left after calibration, as a share of the field. Much more is still found, '
        'once the device has turned.',
        low=0,
        high=2,
    )
    latency: float = setting(
        0.0,
        "Group delay of the gyro's own low-pass filter; attitude is predicted over it.",
        unit='s',
        low=0,
        high=0.1,
    )
