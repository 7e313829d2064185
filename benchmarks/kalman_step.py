"""One prediction and one update of a Kalman filter with 15 states, beside filterpy.

python benchmarks/kalman_step.py
"""

import math
import sys

import numpy as np
from figures import Figure, least_cpu_s, show

from navest_ros.estimation import KalmanFilter, LinearMotion, LinearSensor

STATES, STEPS = 15, 500


def measure() -> list[Figure]:
    return [_figure(count) for count in (3, 6)]


def _figure(count: int) -> Figure:
    rng = np.random.default_rng(0)
    transition = 0.98 * np.eye(STATES) + 0.004 * rng.normal(size=(STATES, STATES))
    design, measured = rng.normal(size=(count, STATES)), list(rng.normal(size=(STEPS, count)))
    process_noise, noise = 0.01 * np.eye(STATES), np.eye(count)
    motion, sensor = LinearMotion(transition, process_noise), LinearSensor(design, noise)
    work = f'Kalman step, {STATES} states, {count} measured'

    def ours() -> np.ndarray:
        kalman = KalmanFilter((np.zeros(STATES), np.eye(STATES)))
        for values in measured:
            kalman.predict(motion)
            kalman.update(sensor, values)
        return kalman.mean

    def peer() -> np.ndarray:
        kalman = filterpy.kalman.KalmanFilter(STATES, count)
        kalman.F, kalman.Q, kalman.H, kalman.R = transition, process_noise, design, noise
        for values in measured:
            kalman.predict()
            kalman.update(values)
        return kalman.x.ravel()

    try:
        import filterpy.kalman
    except ImportError:
        times_s = [*least_cpu_s(ours), math.nan]
    else:
        np.testing.assert_allclose(ours(), peer(), atol=1e-9)
        times_s = least_cpu_s(ours, peer, rounds=60)
    ours_us, peer_us = (1e6 * time_s / STEPS for time_s in times_s)
    return Figure(work, ours_us, 'filterpy', peer_us, 'µs', 1 / 3, 1 / 10)


if __name__ == '__main__':
    sys.exit(show(measure()))
