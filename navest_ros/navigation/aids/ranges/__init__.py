"""Ranges, range differences and bearings to anchors (docs/uwb.md)."""

from navest_ros.navigation.aids.ranges.aid import RangeAid

__all__ = ['RangeAid']
