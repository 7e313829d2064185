"""Aids: one file for each kind of measurement."""

from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.aids.fix import FixAid
from navest_ros.navigation.aids.gyrocompass import GyrocompassAid
from navest_ros.navigation.aids.heading import HeadingAid
from navest_ros.navigation.aids.magnetic import MagneticAid
from navest_ros.navigation.aids.mounting import MountingAid
from navest_ros.navigation.aids.plane import PlaneAid
from navest_ros.navigation.aids.pose import PoseAid
from navest_ros.navigation.aids.pressure import PressureAid
from navest_ros.navigation.aids.radio_position import RadioPositionAid
from navest_ros.navigation.aids.ranges import RangeAid
from navest_ros.navigation.aids.rest import ZeroTurnAid, ZeroVelocityAid
from navest_ros.navigation.aids.satellites import SatelliteAid, SinglePointAid
from navest_ros.navigation.aids.settling import SettlingAid
from navest_ros.navigation.aids.side_slip import SideSlipAid
from navest_ros.navigation.aids.start import StartAid
from navest_ros.navigation.aids.velocity import VelocityAid
from navest_ros.navigation.aids.wheel import WheelAid

# In the order in which an epoch fuses them, and in which they are asked where to start.
AIDS: list[type[Aid]] = [
    StartAid,
    FixAid,
    SatelliteAid,
    SinglePointAid,
    VelocityAid,
    PoseAid,
    RangeAid,
    RadioPositionAid,
    HeadingAid,
    PressureAid,
    MagneticAid,
    MountingAid,
    WheelAid,
    ZeroVelocityAid,
    ZeroTurnAid,
    GyrocompassAid,
    SideSlipAid,
    PlaneAid,
    SettlingAid,
]
