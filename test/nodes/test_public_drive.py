"""A real drive through the live node: rtklibexplorer's car with an RTK receiver."""

import numpy as np
import pandas as pd
import pymap3d
import pytest

pytest.importorskip('rclpy')

from drivers import Drivers, cut
from live import stamp_s
from public_data import data
from sensor_msgs.msg import NavSatFix

GPS_MINUS_UTC_S = 18
FORWARD = (-1, -1, 1)  # the IMU faces the back of the car


def read_drive():
    """Clocks and units are those of the data's SOURCE.md."""
    folder = data('gnss/rtkexplorer_drive')
    raw = np.loadtxt(folder / 'imu_1934.csv', delimiter=',')
    readings = np.hstack([raw[:, :3] * 9.80665 * FORWARD, np.radians(raw[:, 3:6]) * FORWARD])
    imu = dict(zip(('ax', 'ay', 'az', 'gx', 'gy', 'gz'), readings.T, strict=True))
    imu['t'] = 1752003261.724 + (raw[:, 6] - 261916) / 1000 - GPS_MINUS_UTC_S
    pos = pd.read_csv(folder / 'gnss_1934_sf.pos', sep=r'\s+', comment='%', header=None)
    columns = {'lat': 2, 'lon': 3, 'alt': 4, 'sd_n': 7, 'sd_e': 8, 'sd_u': 9}
    fix = {name: pos[index].to_numpy() for name, index in columns.items()}
    since = pd.to_datetime(pos[0] + ' ' + pos[1]) - pd.Timestamp(0)
    fix['t'] = since.dt.total_seconds().to_numpy() - GPS_MINUS_UTC_S
    return {'imu': imu, 'fix': fix}


def horizontal_rms_m(messages, fix):
    t = np.array([stamp_s(message) for message in messages])
    fix = cut({'fix': fix}, t[0], t[-1])['fix']
    lat = np.interp(fix['t'], t, [message.latitude for message in messages])
    lon = np.interp(fix['t'], t, [message.longitude for message in messages])
    east, north, _ = pymap3d.geodetic2enu(lat, lon, 0, fix['lat'], fix['lon'], 0)
    return np.sqrt(np.mean(east**2 + north**2))


def test_with_late_fixes_at_five_times_speed_it_stays_within_half_a_metre(ros):
    tables = read_drive()
    begin_t = tables['imu']['t'][0]
    tables = cut(tables, begin_t + 30, begin_t + 80)  # from rest into the first streets
    ros.run('ins')
    drivers, filtered = Drivers(ros), ros.listen('gps/filtered', NavSatFix)
    ros.settle()
    estimates = drivers.play(tables, late_s={'fix': 0.2}, rate=5)
    ros.wait(lambda: len(filtered) == len(estimates), 'gps/filtered')
    assert stamp_s(filtered[0]) < begin_t + 33
    assert np.ptp(tables['fix']['lat']) + np.ptp(tables['fix']['lon']) > 1e-3
    assert horizontal_rms_m(filtered, tables['fix']) < 0.5
