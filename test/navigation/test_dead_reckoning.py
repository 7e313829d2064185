"""The odometry model, and the inertial one with wheels alone."""

import numpy as np
import pytest
from scoring import rms, run, simulated

from navest_ros.navigation import navigate
from navest_ros.settings import Settings
from navest_ros.simulation import Gnss, Imu, Magnetometer, Odometer, cruise, rest, speed_to, turn

LEGS = rest(5) + speed_to(2, 3) + cruise(10) + turn(90, 6) + cruise(10) + turn(-150, 8) + cruise(18)
START = {'start': (0, 0, 0, 130)}
SLIPPING = Odometer(turn_scale=0.1)


def test_steady_wheels_drive_an_exact_circle_from_the_origin():
    t = np.arange(201) / 10
    odom = {'t': t, 'v': np.full(201, 1.5), 'w': np.full(201, 0.3)}
    found = navigate({'odom': odom}, Settings(platform='planar')).filtered
    np.testing.assert_allclose(found['x'], 5 * np.sin(0.3 * t), atol=1e-9)
    np.testing.assert_allclose(found['y'], 5 * (1 - np.cos(0.3 * t)), atol=1e-9)
    assert 'lat' not in found
    assert found['sd_x'][-1] > 10 * found['sd_x'][0]


@pytest.mark.parametrize(
    ('helper', 'motion'),
    [
        (Imu(rotation_deg=(90, 0, 30)), 'odometry'),
        (Magnetometer(), 'odometry'),
        (Imu(), 'inertial'),
    ],
)
def test_a_gyro_or_a_compass_mends_wheels_that_slip_in_turns(helper, motion):
    simulation = simulated(LEGS, [SLIPPING, helper])
    _, alone = run(simulation, START, {'odom': simulation.tables['odom']})
    _, helped = run(simulation, {**START, 'motion': motion, 'platform': 'car'})
    assert helped.level_m[-1] < (0.75 if helper.table == 'mag' else 0.4) * alone.level_m[-1]
    assert helped.level_m[-1] < 3 * np.hypot(*helped.sd[-1, :2])


def test_a_compass_gives_the_heading_where_no_start_is_given():
    _, off = run(simulated(LEGS, [Odometer(), Magnetometer()]))
    assert off.between(1).yaw_deg.max() < 5
    assert off.level_m[-1] < 4


def test_with_fixes_it_finds_heading_and_scale_and_bridges_an_outage():
    gnss = Gnss(outages_s=((45, 99),))
    solution, off = run(simulated(LEGS, [Odometer(scale=0.04), gnss]), {'smooth': True})
    scale = solution.status.learnt['odom_scale']
    assert solution.motion == 'odometry'
    assert scale.value[0] == pytest.approx(0.04, abs=3 * scale.sd[0])
    assert scale.sd[0] < 0.01
    assert off.level_m.max() < 3.5
    assert 0.3 < rms(off.between(10).error[:, :2] / off.between(10).sd[:, :2]) < 2


def test_a_start_in_the_middle_moves_the_estimate():
    simulation = simulated(LEGS, [Odometer()])
    start = {
        't': [0.0, 30.0],
        'x': [0.0, 500.0],
        'y': [0.0, 0.0],
        'z': [0.0, 0.0],
        'yaw': [0.0, 1.0],
    }
    tables = {**simulation.tables, 'start': {name: np.array(v) for name, v in start.items()}}
    found = run(simulation, tables=tables)[0].filtered
    row = np.searchsorted(found['t'], 30.0)
    assert (found['x'][row], found['y'][row]) == pytest.approx((500, 0), abs=0.3)
    assert 2 * np.arctan2(found['qz'][row], found['qw'][row]) == pytest.approx(1, abs=0.03)


def test_wheels_that_spin_for_a_moment_widen_the_sigma_to_match():
    t = np.arange(101) / 5
    steady = {'t': t, 'v': np.ones(101), 'w': np.zeros(101)}
    spun = {**steady, 'v': 1.0 + 3 * ((t > 10.1) & (t < 10.7))}
    tracks = [navigate({'odom': o}, Settings(platform='planar')).filtered for o in (steady, spun)]
    assert tracks[1]['x'][-1] - 20 == pytest.approx(1.8)
    assert tracks[1]['sd_x'][-1] > 1.8
    assert tracks[1]['sd_x'][50] == tracks[0]['sd_x'][50] < 0.6


def test_slip_that_is_far_worse_than_the_default_is_learnt():
    legs = speed_to(1, 2) + 8 * (cruise(20) + turn(120, 10))
    sensors = [
        Odometer(speed_sd_m_s=0.4),
        Gnss(white_sd_m=0.3, correlated_sd_m=0.0, velocity_sd_m_s=None, rate_hz=1),
    ]
    simulation = simulated(legs, sensors)
    odom = {key: simulation.tables['odom'][key] for key in 'tvw'}
    tables, values = {**simulation.tables, 'odom': odom}, {'gnss.correlation_time': 0}
    late = run(simulation, values, tables)[1].between(150)
    fixed = run(simulation, {**values, 'learn_noise': False}, tables)[1].between(150)
    assert rms(late.level_m) < 0.85 * rms(fixed.level_m)
    assert 0.6 < rms(late.error[:, :2] / late.sd[:, :2]) < 1.5
