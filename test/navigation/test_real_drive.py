"""Outages on real recordings, on default settings; docs/figures.md has the figures."""

import numpy as np
from public_data import data
from scoring import rms

from navest_ros.geometry.map_frame import MapFrame
from navest_ros.navigation import navigate
from navest_ros.settings import Settings


def test_a_car_with_a_cheap_imu_bridges_outages_of_15_seconds():
    root = data('gnss/rtkexplorer_drive')
    raw = np.loadtxt(root / 'imu_1934.csv', delimiter=',', max_rows=25000)
    t = 1752003261.724 + (raw[:, 6] - 261916) / 1000
    values = np.column_stack([t, raw[:, :3] * 9.80665, np.radians(raw[:, 3:6])]).T
    imu = dict(zip(('t', 'ax', 'ay', 'az', 'gx', 'gy', 'gz'), values, strict=True))
    lines = [line.split() for line in (root / 'gnss_1934_sf.pos').read_text().splitlines()[1:]]
    stamps = np.array([f'{f[0].replace("/", "-")}T{f[1]}' for f in lines], 'datetime64[ms]')
    columns = np.array([[f[k] for k in (2, 3, 4, 8, 7, 9)] for f in lines], float).T
    fixes = dict(zip(('lat', 'lon', 'alt', 'sd_e', 'sd_n', 'sd_u'), columns, strict=True))
    fixes['t'] = stamps.astype(float) / 1000
    windows = [(fixes['t'] > t[0] + s) & (fixes['t'] < t[0] + s + 15) for s in (90, 135, 180, 225)]
    withheld = np.any(windows, axis=0)
    given = {name: column[~withheld] for name, column in fixes.items()}

    solution = navigate({'imu': imu, 'fix': given}, Settings(platform='car'))

    truth_m = MapFrame(*solution.origin).from_geodetic(fixes['lat'], fixes['lon'], fixes['alt'])
    for result, limit_m in ((solution.filtered, 4.2), (solution.smoothed, 0.35)):
        x, y, sd_x, sd_y = (
            np.interp(fixes['t'], result['t'], result[name]) for name in ('x', 'y', 'sd_x', 'sd_y')
        )
        error_m = np.column_stack([x, y]) - truth_m[:, :2]
        assert rms([np.hypot(*error_m[window].T).max() for window in windows]) < limit_m
        assert 0.5 < rms((error_m / np.column_stack([sd_x, sd_y]))[withheld]) < 2
