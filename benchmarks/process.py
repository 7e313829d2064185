"""`navest process` on a car at 100 Hz, as a whole command, beside the filter of pyins alone.

python benchmarks/process.py

Both get the same simulated drive. pyins gets its first minute, which is enough to time it.
"""

import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from figures import Figure, bytecode_kept, least_cpu_s, run, show

NAVEST = sys.executable, '-m', 'navest_ros'
RATE_HZ, PEER_SAMPLES = 100, 6000


@bytecode_kept()
def measure() -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for fix_rate_hz in 1, 5:
            recording = _simulate(folder / f'{fix_rate_hz}', 1, fix_rate_hz)
            works = [lambda r=recording: _process(r), *_peer(recording)]
            hour_s, *peer_s = least_cpu_s(*works, rounds=3)  # the first round may compile
            ours_us = 1e6 * hour_s / (3600 * RATE_HZ)
            peer_us = 1e6 * peer_s[0] / PEER_SAMPLES if peer_s else math.nan
            work = f'process, an hour, fixes at {fix_rate_hz} Hz, a sample'
            figures.append(Figure(work, ours_us, 'pyins', peer_us, 'µs', 1 / 30, 1 / 100))
        ten_s, peak_gb = _process(_simulate(folder / 'ten', 10, 5))
    return [
        *figures,
        Figure('process, ten hours', ten_s, 'one hour', hour_s, 's', 12),
        Figure('process, ten hours, peak memory', peak_gb, 'the limit', 2, 'GB', 1),
    ]


def _simulate(folder: Path, hours: int, fix_rate_hz: int) -> Path:
    values = {'duration': 3600 * hours, 'imu_rate': RATE_HZ, 'gnss_rate': fix_rate_hz}
    options = [f'--set=simulation.{key}={value}' for key, value in values.items()]
    run(*NAVEST, 'simulate', 'tunnel', '--out', folder, *options)
    (folder / 'truth.csv').unlink()  # as in a real recording
    return folder


def _process(recording: Path) -> tuple[float, float]:
    """CPU time and peak memory."""
    command = [*NAVEST, 'process', recording, '--out', f'{recording}-out', '--set=platform=car']
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit('navest process failed.')
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def _peer(recording: Path) -> list:
    try:
        import pandas as pd
        from pyins import filters, inertial_sensor, measurements, strapdown, util
    except ImportError:
        return []
    # pyins has its body forward-right-down, and its world north-east-down.
    imu = pd.read_csv(recording / 'imu.csv', index_col='t', nrows=PEER_SAMPLES + 1)
    imu = imu[['gx', 'gy', 'gz', 'ax', 'ay', 'az']] * np.tile([1, -1, -1], 2)
    imu.columns = util.GYRO_COLS + util.ACCEL_COLS
    increments = strapdown.compute_increments_from_imu(imu, 'rate')
    fix = pd.read_csv(recording / 'fix.csv', index_col='t')
    fix['VN'], fix['VE'], fix['VD'] = fix['vn'], fix['ve'], -fix['vu']
    start = [*fix[util.LLA_COLS].iloc[0], 0, 0, 0, 0, 0, 30]
    start = pd.Series(start, util.TRAJECTORY_COLS, name=imu.index[0])
    gyro = inertial_sensor.EstimationModel(bias_sd=0.01, noise=2e-4)
    accel = inertial_sensor.EstimationModel(bias_sd=0.1, noise=2e-3)
    aids = [measurements.Position(fix, 1.5), measurements.NedVelocity(fix, 0.1)]
    return [lambda: filters.run_feedback_filter(start, 3, 0.1, 2, 5, increments, gyro, accel, aids)]


if __name__ == '__main__':
    sys.exit(show(measure()))
