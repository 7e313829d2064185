"""The PSINS land vehicle: a high-grade IMU and raw GPS, with no reference but its residuals."""

import numpy as np
from public_data import data
from scipy.io import loadmat
from scoring import rms

from navest_ros.gnss import systems
from navest_ros.gnss.converter import Converter
from navest_ros.gnss.ephemeris import Broadcast, Ephemeris, Kepler, gps_delays
from navest_ros.gnss.observations import Observations
from navest_ros.gnss.ranging import LIGHT_M_S
from navest_ros.gnss.timescales import gps_from_week, utc_from_gps
from navest_ros.navigation import navigate
from navest_ros.settings import load_settings

WEEK = 2183


def tables_of(mat, settings):
    broadcast, start_s = Broadcast(), mat['t0'].item()
    for row in mat['ephs'][mat['ephs'][:, 10] > 0]:
        toe_s, toc_s = gps_from_week(WEEK, row[13]), gps_from_week(WEEK, row[1])
        orbit, delays_s = Kepler(*row[6:22]), gps_delays(row[27])
        broadcast.add(
            Ephemeris(int(row[0]), toe_s, toc_s, tuple(row[2:5]), orbit, True, 0, delays_s)
        )
    of_week, sat, code_m, phase_m, _, approach_m_s = mat['obss'][mat['obss'][:, 0] > start_s].T
    ones, per_m = np.ones(len(sat), int), systems.L1_HZ / LIGHT_M_S
    seen = Observations(
        gps_from_week(WEEK, of_week), sat.astype(int), ones, ord('C') * ones, code_m,
        phase_m * per_m, approach_m_s * per_m, np.nan * ones, 0 * ones,
    )  # fmt: skip
    # The samples are increments over the 5 ms that they end.
    rates, t = mat['imu'][:, :6].T / 0.005, start_s + mat['imu'][:, 6] - 0.0025
    imu = dict(zip(('gx', 'gy', 'gz', 'ax', 'ay', 'az'), rates, strict=True))
    return {
        'imu': {'t': utc_from_gps(gps_from_week(WEEK, t), 0), **imu},
        'satellites': Converter(settings, broadcast).convert(seen),
    }


def test_residuals_are_small_and_white():
    settings = load_settings(None, ['imu.grade=tactical', 'smooth=false'])
    solution = navigate(
        tables_of(loadmat(data('gnss/psins_tc/insgpseo_tc.mat')), settings), settings
    )
    for kind, most in (('pseudorange', 0.1), ('doppler', 0.04), ('carrier', 0.02)):
        records = solution.records[kind]
        used, ratio = records['outcome'] == 'used', records['residual_0'] / records['sd_0']
        series = [ratio[used & (records['source'] == name)] for name in set(records['source'])]
        likeness = sum(each[1:] @ each[:-1] for each in series) / np.sum(ratio[used] ** 2)
        assert used.mean() > 0.95
        assert np.median(np.abs(records['residual_0'])) < most
        assert rms(ratio[used]) < 1.3
        assert abs(likeness) < (0.5 if kind == 'pseudorange' else 0.3)  # its code is smoothed
