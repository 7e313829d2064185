"""Positioning by radio: ranges, signal strength and fingerprints."""

from navest_ros.radio.fingerprints import Fingerprints
from navest_ros.radio.path_loss import PathLoss
from navest_ros.radio.proximity import Proximity
from navest_ros.radio.scanners import parse_iw, parse_nmcli
from navest_ros.radio.scans import Location

__all__ = [
    'Fingerprints',
    'Location',
    'PathLoss',
    'Proximity',
    'parse_iw',
    'parse_nmcli',
]
