"""From the motion model's own point to base_link, which results describe."""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import cross, rotate, skew
from navest_ros.inertial.strapdown import TRACK_QUATERNION, TRACK_TURN
from navest_ros.jit import kernel
from navest_ros.navigation.state import ATTITUDE, CORE_SIZE, POSITION


@kernel
def move_to_base(track: Array, centre_m: Array) -> None:
    """Change the rows of a track from the point `centre_m` of base_link to its origin."""
    for row in track:
        quaternion = row[TRACK_QUATERNION:TRACK_TURN]
        arm_m = rotate(quaternion, centre_m)
        swing_m_s = rotate(quaternion, cross(row[TRACK_TURN:], centre_m))
        for i in range(3):
            row[i] -= arm_m[i]
            row[3 + i] -= swing_m_s[i]


def error_rows(mean: Array, quaternion: Array, centre_m: Array, clock: int | None) -> Array:
    """9 x n: the errors of base_link's position, velocity and attitude by those of the state.

    With `clock`, the index of the time offset, they are those at a time on the GNSS clock: an
    unsure offset leaves the position at an IMU stamp unsure, but not that at a fix's stamp.
    """
    rows = np.eye(CORE_SIZE, len(mean))
    rows[POSITION, ATTITUDE] = skew(rotate(quaternion, centre_m))
    if clock is not None:
        rows[POSITION, clock] = mean[3:6]
    return rows
