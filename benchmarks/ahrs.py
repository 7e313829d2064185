"""The attitude filter on arrays, beside vqf's C++: ten minutes of a device that swings and rests.

    python benchmarks/ahrs.py

Both give an attitude, the gyro's bias and the flags for every sample; ours also a covariance.
"""

import math
import sys

import numpy as np
from figures import Figure, least_cpu_s, show
from scipy.spatial.transform import Rotation

from navest_ros.inertial.ahrs import Ahrs

DURATION_S = 600
FIELD_TESLA = (0.0, 2e-5, -4e-5)


def measure() -> list[Figure]:
    return [_figure(rate_hz, with_mag) for rate_hz in (100, 400) for with_mag in (False, True)]


def _samples(rate_hz: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Stamps; rate, force and field."""
    t, rng = np.arange(DURATION_S * rate_hz) / rate_hz, np.random.default_rng(0)
    swing = np.maximum(-np.sin(t / 10), 0)[:, None] ** 2
    attitude = Rotation.from_rotvec(swing * np.sin(np.outer(t, (0.9, 1.3, 0.4))))
    rate = np.vstack([np.zeros(3), (attitude[:-1].inv() * attitude[1:]).as_rotvec() * rate_hz])
    force, field = (attitude.inv().apply(vector) for vector in ((0, 0, 9.81), FIELD_TESLA))
    readings = (rate + 0.005, 0.003), (force, 0.03), (field, 3e-7)
    return t, [exact + rng.normal(0, sd, exact.shape) for exact, sd in readings]


def _figure(rate_hz: int, with_mag: bool) -> Figure:
    t, (rate, force, field) = _samples(rate_hz)
    imu, mag = np.column_stack([t, force, rate]), np.column_stack([t, field])
    arrays = [np.ascontiguousarray(a) for a in (rate, force, field)[: 2 + with_mag]]

    def ours() -> object:
        ahrs = Ahrs()
        if with_mag:
            ahrs.add_mag(mag)
        return ahrs.update(imu)

    try:
        from vqf import VQF
    except ImportError:
        times_s = [*least_cpu_s(ours), math.nan]
    else:
        times_s = least_cpu_s(ours, lambda: VQF(1 / rate_hz).updateBatch(*arrays))
    ours_us, peer_us = (1e6 * time_s / len(t) for time_s in times_s)
    work = f'AHRS on arrays, {9 if with_mag else 6} axes at {rate_hz} Hz, a sample'
    return Figure(work, ours_us, 'vqf', peer_us, 'µs', 3, 1)


if __name__ == '__main__':
    sys.exit(show(measure()))
