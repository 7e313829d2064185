"""Raw GNSS: orbits, atmosphere and the single-point fix (docs/raw-gnss.md)."""

from navest_ros.gnss.point_fix import Dilution, PointFix, single_point
from navest_ros.gnss.ranging import LIGHT_M_S, predicted_ranges, predicted_rates

__all__ = [
    'LIGHT_M_S',
    'Dilution',
    'PointFix',
    'predicted_ranges',
    'predicted_rates',
    'single_point',
]
