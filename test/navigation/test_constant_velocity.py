"""With no motion sensor, one set of defaults must serve a roof and a road."""

import numpy as np
from raw_drive import LEGS, START_T, errors, solve
from scoring import rms

from navest_ros.settings import Settings
from navest_ros.simulation import Gnss, Trajectory, record, rest


def watch(legs, **receiver):
    gnss = Gnss(velocity_sd_m_s=None, correlated_sd_m=0.0, **receiver)
    return record(Trajectory(legs, start_t=START_T), [gnss], 0, Settings(smooth=False), 1.0)


def test_a_receiver_that_stands_still_is_averaged_without_being_told():
    simulation = watch(rest(300), rate_hz=1, white_sd_m=1.0)
    assert rms(errors(simulation, solve(simulation).filtered, 100, 'x y')[0]) < 0.4


def test_a_car_that_pulls_away_after_a_long_wait_is_followed_with_true_sigmas():
    simulation = watch(rest(120) + LEGS, rate_hz=4, white_sd_m=0.3)
    error, sd = errors(simulation, solve(simulation).filtered, 120, 'x y vx vy')
    assert rms(error[:, :2]) < 0.35 and np.abs(error[:, :2]).max() < 2.5
    assert 0.3 < np.median(np.abs(error / sd)) < 1.0
    assert np.mean(np.abs(error / sd) > 3) < 0.03


def test_one_wild_fix_is_refused():
    simulation = watch(rest(60), rate_hz=1, white_sd_m=1.0)
    fixes = simulation.tables['fix']
    solution = solve(
        simulation, {'fix': fixes | {'lat': fixes['lat'] + 3e-4 * (fixes['t'] == START_T + 40)}}
    )
    assert solution.status.counts['fix']['refused'] == 1
    assert np.abs(errors(simulation, solution.filtered, 30, 'x y')[0]).max() < 4
