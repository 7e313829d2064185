"""What the antenna's linear model leaves out while time offset, lever arm and attitude are unsure.

These products of two errors dwarf the noise of Doppler and carrier at first. Taken for signal, they
would fix the time offset early and wrongly.
"""

from navest_ros.arrays import Array
from navest_ros.geometry.wgs84 import STANDARD_GRAVITY_M_S2
from navest_ros.jit import kernel
from navest_ros.navigation.motion.base import Point
from navest_ros.navigation.state import State

_PERSISTENCE = 4.0  # they are not white, so they count for more


def blur(state: State, antenna: Point) -> tuple[float, float]:
    """Variances along each axis: of position, and of velocity."""
    motion = antenna.acceleration_m_s2, antenna.turn_rad_s
    return _blur(state.covariance, state.lever_index(), state.has_heading, *motion)


@kernel
def _blur(
    covariance: Array, lever: int, has_heading: bool, push_m_s2: Array, turn_rad_s: Array
) -> tuple[float, float]:
    offset_s2 = max(covariance[lever + 3, lever + 3], 0.0)
    lever_m2 = max(covariance[lever, lever], covariance[lever + 1, lever + 1], 0.0)
    tilt2, yaw2, push2, turn2 = covariance[6, 6] + covariance[7, 7], covariance[8, 8], 0.0, 0.0
    for i in range(3):
        push2, turn2 = push2 + push_m_s2[i] ** 2, turn2 + turn_rad_s[i] ** 2
    arm_m2 = lever_m2 * yaw2 if has_heading else 0.0
    speed_m2_s2 = covariance[3, 3] + covariance[4, 4] + 0.5 * offset_s2 * push2
    unsure_push2 = STANDARD_GRAVITY_M_S2**2 * tilt2 + push2 * yaw2
    velocity_m2_s2 = offset_s2 * unsure_push2 + arm_m2 * turn2
    return _PERSISTENCE * (offset_s2 * speed_m2_s2 + arm_m2), _PERSISTENCE * velocity_m2_s2
