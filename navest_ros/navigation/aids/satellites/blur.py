"""What the antenna's linear model leaves out while time offset, lever arm and attitude are unsure.

These products of two errors dwarf the noise of Doppler and carrier at first. Taken for signal, they
would fix the time offset early and wrongly.
"""

from navest_ros.geometry.wgs84 import STANDARD_GRAVITY_M_S2
from navest_ros.navigation.motion.base import Point
from navest_ros.navigation.state import State

_PERSISTENCE = 4.0  # they are not white, so they count for more


def blur(state: State, antenna: Point) -> tuple[float, float]:
    """Variances along each axis: of position, and of velocity."""
    variance, blocks = state.covariance.diagonal().tolist(), state.blocks
    offset_s2 = max(*variance[blocks['time_offset']], 0.0)
    lever_m2 = max(*variance[blocks['lever_arm']][:2], 0.0)
    tilt2, yaw2 = variance[6] + variance[7], variance[8]
    push2 = antenna.acceleration_m_s2 @ antenna.acceleration_m_s2
    turn2 = antenna.turn_rad_s @ antenna.turn_rad_s
    arm_m2 = lever_m2 * yaw2 if state.has_heading else 0.0
    position_m2 = offset_s2 * (variance[3] + variance[4] + 0.5 * offset_s2 * push2) + arm_m2
    unsure_push2 = STANDARD_GRAVITY_M_S2**2 * tilt2 + push2 * yaw2
    velocity_m2_s2 = offset_s2 * unsure_push2 + arm_m2 * turn2
    return _PERSISTENCE * float(position_m2), _PERSISTENCE * float(velocity_m2_s2)
