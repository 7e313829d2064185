"""Settings of `navest calibrate` and of the imu_calibration node."""

from dataclasses import dataclass

from navest_ros.settings.schema import setting


@dataclass(frozen=True)
class CalibrationSettings:
    method: str = setting(
        'auto',
        'free: poses may be any; six_position: the sensor lay squarely on a level surface, and '
        'spins about the vertical were whole turns; auto: six_position where all six faces and '
        'three whole turns are seen.',
        choices=('auto', 'free', 'six_position'),
    )
    mag_method: str = setting(
        'auto',
        'sphere: turned every way; planar: turned about one axis, as a vehicle is; auto: as the '
        'data allows.',
        choices=('auto', 'sphere', 'planar'),
    )
    min_rest: float = setting(1.0, 'The shortest rest that is used.', unit='s', low=0.5, high=60)
    max_gyro_bias: float = setting(
        0.15, 'A steady rate above this is a turn, not a bias.', unit='rad/s', low=1e-4, high=1
    )
    track_gyro_bias: bool = setting(True, 'Whether the node measures the gyro bias at each rest.')
