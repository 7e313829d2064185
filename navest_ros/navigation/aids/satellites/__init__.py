"""Raw GNSS as an aid (docs/tight-coupling.md)."""

from navest_ros.navigation.aids.satellites.loose import SinglePointAid
from navest_ros.navigation.aids.satellites.tight import SatelliteAid

__all__ = ['SatelliteAid', 'SinglePointAid']
