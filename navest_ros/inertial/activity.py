"""What the last second of IMU samples says on its own: level, low-frequency motion, vibration."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.jit import kernel

WINDOW_S = 1.0
_PARTS = 5
# Rows of the result. Its columns are three accelerometers, then three gyros.
MEAN, SWAY, VIBRATION, NEWEST = 0, 1, 2, 3


@kernel
def activity(samples: Array) -> Array:
    """Shape (4, 6), from rows t, ax, ay, az, gx, gy, gz.

    MEAN is over the window and NEWEST over its last fifth. SWAY is the scatter of the means of
    its fifths, in which engine vibration has cancelled. VIBRATION is the power density of the
    white noise that would give the same second differences, in which smooth motion has.
    """
    last = len(samples) - 1
    sums, counts, result = np.zeros((_PARTS, 6)), np.zeros(_PARTS), np.zeros((4, 6))
    k = last
    while k >= 0 and samples[last, 0] - samples[k, 0] < WINDOW_S:
        part = int((samples[last, 0] - samples[k, 0]) / WINDOW_S * _PARTS)
        counts[part] += 1.0
        for i in range(6):
            sums[part, i] += samples[k, 1 + i]
            if 0 < k < last:
                bend = samples[k + 1, 1 + i] - 2.0 * samples[k, 1 + i] + samples[k - 1, 1 + i]
                result[VIBRATION, i] += bend * bend / 6.0
        k -= 1
    count = last - k
    period_s = (samples[last, 0] - samples[k + 1, 0]) / max(count - 1, 1)
    for i in range(6):
        for part in range(_PARTS):
            result[MEAN, i] += sums[part, i] / count
        for part in range(_PARTS):
            if counts[part] > 0.0:
                result[SWAY, i] += (sums[part, i] / counts[part] - result[MEAN, i]) ** 2
        result[SWAY, i] = math.sqrt(result[SWAY, i] / (_PARTS - 1))
        result[VIBRATION, i] *= period_s / max(count - 2, 1)
        result[NEWEST, i] = sums[0, i] / counts[0]
    return result


@kernel
def blind_time(samples: Array, first: int, vibration: Array) -> float:
    """How long the IMU has told nothing new, at its longest since sample `first` [s].

    That is a gap, or a stretch that a driver filled by holding or interpolating values, which
    shows as straight lines where the usual `vibration` should be.
    """
    period_s = samples[-1, 0] - samples[0, 0]
    for k in range(1, len(samples)):
        if samples[k, 0] - samples[k - 1, 0] < period_s:
            period_s += 0.2 * (samples[k, 0] - samples[k - 1, 0] - period_s)
    period_s = min(period_s, (samples[-1, 0] - samples[0, 0]) / (len(samples) - 1))
    blind_s, longest_s = 0.0, 0.0
    for k in range(1, len(samples)):
        dt = samples[k, 0] - samples[k - 1, 0]
        straight = k > 1
        for i in range(6):
            if not straight:
                break
            slope = (samples[k - 1, 1 + i] - samples[k - 2, 1 + i]) / (
                samples[k - 1, 0] - samples[k - 2, 0]
            )
            bend = samples[k, 1 + i] - samples[k - 1, 1 + i] - slope * dt
            straight = bend * bend * dt < 1e-3 * vibration[i]
        blind_s = blind_s + dt if straight else dt
        if k > first and blind_s > max(0.05, 3.0 * period_s):
            longest_s = max(longest_s, blind_s)
    return longest_s
