"""A few made-up epochs that call every kernel of tight coupling."""

import math
from typing import Any

import numpy as np

from navest_ros.geometry.wgs84 import SEMI_MAJOR_M
from navest_ros.navigation.aids.satellites.learning import chance_of

_ORBIT_M = 2.4e7
_PLACES_M = ((0.0, 0.0), (1e7, 0.0), (-1e7, 0.0), (0.0, 1e7), (0.0, -1e7), (7e6, 7e6))


def rehearse_satellites(navigator: Any) -> None:
    """`navigator` is a new one with `motion=constant_velocity`."""
    # The second epoch is calm; its weak signals then have the third fused kind by kind.
    for t, cn0_db_hz in (0.0, 55.0), (1.0, 38.0), (2.0, 55.0):
        for number, (y, z) in enumerate(_PLACES_M, 1):
            range_m = math.hypot(_ORBIT_M - SEMI_MAJOR_M, y, z)
            row = {'t': t, 'sat': f'G{number:02d}', 'x': _ORBIT_M, 'y': y, 'z': z, 'sd': 30.0}
            row |= dict.fromkeys(('vx', 'vy', 'vz', 'rate', 'arc'), 0.0) | {'cn0': cn0_db_hz}
            navigator.add_row('satellites', row | {'pseudorange': range_m, 'phase': range_m})
        navigator.estimate()
    chance_of(0.0, np.zeros(1))  # which only a sky with reflections calls for
