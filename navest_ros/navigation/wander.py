"""Learnt values that should settle and do not."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.navigation.results import Finding, Learnt

_INTERVAL_S = 30.0
_SIGMAS = 5.0
# By name: the smallest change worth a word, and what to do about it.
_WATCHED = {
    'lever_arm': (
        0.1,
        'The GNSS lever arm wanders by {change:.2f} m. Check that antenna and IMU are fixed to one '
        'rigid body, and their stamps; or measure it and set gnss.lever_arm.',
    ),
    'gyro_bias': (
        0.0,
        'The gyro bias does not settle: it moved by {change:.2g} rad/s in half a minute. Let the '
        'IMU warm up, shield it from vibration, or choose a lower imu.grade.',
    ),
    'accel_bias': (
        0.0,
        'The accelerometer bias does not settle: it moved by {change:.2g} m/s² in half a minute. '
        'Run navest calibrate, let the IMU warm up, or choose a lower imu.grade.',
    ),
}


class Wander:
    """A consistent estimate moves by no more than its own earlier sigma."""

    def __init__(self) -> None:
        self._earlier: dict[str, tuple[float, Array, Array]] = {}
        self._moves: dict[str, list[tuple[float, float]]] = {}

    def add(self, t: float, learnt: dict[str, Learnt]) -> None:
        for name in _WATCHED.keys() & learnt.keys():
            then_t, value, sd = self._earlier.get(
                name, (-math.inf, np.zeros(3), np.full(3, np.inf))
            )
            if t - then_t < _INTERVAL_S:
                continue
            now = np.array(learnt[name].value), np.array(learnt[name].sd)
            change = np.abs(now[0] - value)
            if (change > np.maximum(_SIGMAS * np.maximum(sd, now[1]), _WATCHED[name][0])).any():
                self._moves[name] = [*self._moves.get(name, [])[-1:], (t, float(change.max()))]
            self._earlier[name] = (t, *now)

    def findings(self, since_t: float) -> list[Finding]:
        """One move may be a correction; two are a habit."""
        return [
            Finding('warning', name, _WATCHED[name][1].format(change=moves[-1][1]))
            for name, moves in self._moves.items()
            if len(moves) > 1 and moves[-1][0] > since_t
        ]
