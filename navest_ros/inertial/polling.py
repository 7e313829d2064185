"""Undo the timing noise of a driver that polls the IMU faster than the IMU samples.

Such a driver repeats each sample once, twice or not at all, as the two clocks fall. Integrated as
stamped, a sample then counts for too long or too short, which costs more than the sensor's noise.
"""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.jit import kernel

_SHARE_RANGE = (0.05, 0.9)  # of repeats; above it the signal is simply constant
_CLOCK_GAIN = 0.03
# The memory: last stamp and raw values, then the sensor's own clock.
_T, _SAMPLE_T, _PERIOD_S, _COUNT, _SHARE, _SIZE = 0, 7, 8, 9, 10, 11


class Polling:
    def __init__(self) -> None:
        self._memory = np.zeros(_SIZE)

    @property
    def repeated_share(self) -> float:
        """Of the recent rows; 0 unless they are being mended."""
        share = float(self._memory[_SHARE])
        return share if self._memory[_COUNT] > 50 and _mends(share) else 0.0

    def mend(self, rows: Array) -> Array:
        """Rows t, ax, ay, az, gx, gy, gz with rising stamps; the same, unless samples repeat.

        Stamps stay. Where a sample was seen later than the sensor's steady clock took it, its
        value makes up what the old one has wrongly added to the integral since, and the reverse.
        """
        return _mend(rows, self._memory)


@kernel
def _mends(share: float) -> bool:
    return _SHARE_RANGE[0] < share < _SHARE_RANGE[1]


@kernel
def _mend(rows: Array, memory: Array) -> Array:
    mended = rows.copy()
    for k in range(len(rows)):
        t, dt = rows[k, 0], rows[k, 0] - memory[_T]
        seen_t = t - 0.5 * dt  # from when a new value counts in a trapezoid's integral
        repeat = True
        for i in range(1, 7):
            repeat = repeat and rows[k, i] == memory[i]
        memory[_COUNT] += 1.0
        weight = max(1.0 / memory[_COUNT], 0.005)
        memory[_SHARE] += weight * ((1.0 if repeat else 0.0) - memory[_SHARE])
        if memory[_COUNT] == 1.0 or dt > 0.2:
            memory[_SAMPLE_T] = t
        elif not repeat:
            miss_s = seen_t - memory[_SAMPLE_T] - memory[_PERIOD_S]
            if memory[_COUNT] > 50.0 and abs(miss_s) < 1.5 * memory[_PERIOD_S]:
                memory[_SAMPLE_T] += memory[_PERIOD_S] + _CLOCK_GAIN * miss_s
                memory[_PERIOD_S] += 0.25 * _CLOCK_GAIN**2 * miss_s
                if _mends(memory[_SHARE]):
                    owed = (seen_t - memory[_SAMPLE_T]) / max(dt, 0.3 * memory[_PERIOD_S])
                    for i in range(1, 7):
                        mended[k, i] += owed * (rows[k, i] - memory[i])
            else:  # not locked on yet, or samples were lost
                memory[_PERIOD_S] += max(2.0 / memory[_COUNT], 0.02) * min(miss_s, 0.05)
                memory[_SAMPLE_T] = seen_t
        for i in range(7):
            memory[i] = rows[k, i]
    return mended
