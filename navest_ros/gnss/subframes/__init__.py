"""Ephemerides from the navigation messages, in the 32-bit words that u-blox receivers give.

The receiver has checked parity and put the bits in order. A decoder gathers the parts of one
satellite's message, and adds an ephemeris to the broadcast once it has all of one issue.
"""

from navest_ros.gnss.subframes.beidou import BeidouDecoder
from navest_ros.gnss.subframes.bits import Decoder
from navest_ros.gnss.subframes.galileo import GalileoDecoder
from navest_ros.gnss.subframes.glonass import GlonassDecoder
from navest_ros.gnss.subframes.gps import GpsDecoder
from navest_ros.gnss.subframes.gps_civil import CivilDecoder

__all__ = [
    'BeidouDecoder',
    'CivilDecoder',
    'Decoder',
    'GalileoDecoder',
    'GlonassDecoder',
    'GpsDecoder',
]
