"""Aids: one file for each kind of measurement."""

from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.aids.fix import FixAid
from navest_ros.navigation.aids.plane import PlaneAid
from navest_ros.navigation.aids.start import StartAid
from navest_ros.navigation.aids.velocity import VelocityAid

# In the order in which an epoch fuses them, and in which they are asked where to start.
AIDS: list[type[Aid]] = [
    StartAid,
    FixAid,
    VelocityAid,
    PlaneAid,
]
