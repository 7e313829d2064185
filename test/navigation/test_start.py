"""It starts by itself, and says so until the heading is known."""

import numpy as np
import pytest
from scoring import errors, rms, run, settings_for, simulated, texts

from navest_ros.errors import NavestError
from navest_ros.inertial.grades import GRADES
from navest_ros.navigation import navigate
from navest_ros.simulation import Gnss, Imu, Leg, Odometer, cruise, rest, speed_to, turn, walker

RTK = Gnss(white_sd_m=0.01, correlated_sd_m=0.01, velocity_sd_m_s=None)
PLAIN = Gnss(velocity_sd_m_s=None)
HALF_METRE = Gnss(correlated_sd_m=0.4, velocity_sd_m_s=None)
CAR = rest(5) + speed_to(12, 8) + turn(90, 8) + speed_to(6, 4) + cruise(5)
SLOW = rest(15) + speed_to(0.45, 1.5) + cruise(20) + turn(120, 10) + cruise(25)


@pytest.mark.parametrize(
    ('legs', 'gnss', 'trajectory', 'platform', 'limit_deg'),
    [
        (CAR, Gnss(), {'yaw_deg': -112.0}, 'generic', 3),
        (CAR, PLAIN, {'yaw_deg': 160.0}, 'car', 3),
        (turn(60, 10) + speed_to(8, 5) + turn(-90, 10), Gnss(), {'speed_m_s': 15.0}, 'generic', 3),
        (cruise(25), PLAIN, {'speed_m_s': 20.0}, 'car', 6),
        (
            rest(3) + speed_to(1.3, 2) + [Leg(6, turn_deg=150, look_deg=80)] + turn(-270, 14),
            RTK, {'carrier': walker}, 'generic', 6,
        ),
        (SLOW, RTK, {}, 'generic', 6),
        (SLOW, PLAIN, {}, 'car', 15),
    ],
    ids=['rest', 'no velocity', 'moving', 'steady', 'hand-held', 'slow rtk', 'slow plain'],
)  # fmt: skip
def test_the_heading_is_found_from_motion(legs, gnss, trajectory, platform, limit_deg):
    solution, off = run(simulated(legs, [Imu(), gnss], **trajectory), {'platform': platform})
    end = off.between(off.elapsed_s[-1] - 3)
    assert solution.status.phase == 'navigating'
    assert end.yaw_deg.max() < limit_deg
    known = off.between(solution.heading_known_t + 1)
    assert rms(known.error[:, 8] / known.sd[:, 8]) < 2.5


@pytest.mark.parametrize(
    ('speed_m_s', 'gnss', 'platform', 'seed', 'limit_deg'),
    [
        (0.25, HALF_METRE, 'car', 6, 25),
        (0.45, PLAIN, 'car', 5, 25),
        (0.4, HALF_METRE, 'generic', 5, 180),
        (0.4, RTK, 'generic', 1, 15),
    ],
)
def test_a_slow_robot_started_in_motion_is_right_or_unsure(
    speed_m_s, gnss, platform, seed, limit_deg
):
    """An EKF that takes its own noise for acceleration ends these 30 to 160 degrees off."""
    legs = cruise(30) + turn(120, 10) + cruise(25) + turn(-90, 8) + cruise(25)
    start = {'speed_m_s': speed_m_s, 'yaw_deg': (130 + 67 * seed) % 360 - 180.0}
    _, off = run(simulated(legs, [Imu(), gnss], seed, **start), {'platform': platform})
    assert 0.3 < rms(off.error[:, 8] / off.sd[:, 8]) < 2
    assert off.yaw_deg[-1] < min(limit_deg, 3 * np.degrees(off.sd[-1, 8]))


@pytest.mark.parametrize('vibration_m_s2', [0.0, 1.0])
def test_steady_motion_without_wheels_gives_no_heading_and_it_says_so(vibration_m_s2):
    sensors = [Imu(vibration_m_s2=vibration_m_s2), RTK]
    solution, off = run(simulated(cruise(40), sensors, speed_m_s=0.4))
    assert solution.heading_known_t is None
    assert 'not known yet' in texts(solution, 'heading')
    assert np.degrees(off.sd[:, 8]).min() > 60
    assert np.degrees(solution.status.learnt['gyro_bias'].sd[2]) > 1


@pytest.mark.parametrize(('gnss', 'seed'), [(Gnss(), 0), (Gnss(rate_hz=1.0), 2), (RTK, 3)])
def test_at_rest_the_tilt_is_as_unsure_as_the_bias_that_hides_it(gnss, seed):
    _, off = run(simulated(rest(20), [Imu(), gnss], seed))
    hidden_rad = GRADES['consumer'].accel_bias_sd / 9.81
    assert off.sd[-1, 6:8] == pytest.approx([hidden_rad] * 2, rel=0.05)


@pytest.mark.parametrize('platform', ['car', 'generic'])
def test_wheels_at_a_steady_crawl_do_not_make_it_sure_of_a_wrong_heading(platform):
    legs = cruise(30) + turn(120, 10) + cruise(20) + turn(-90, 8) + cruise(10)
    sensors = [Imu(rate_hz=50.0), PLAIN, Odometer()]
    _, off = run(simulated(legs, sensors, 2, speed_m_s=0.4, yaw_deg=84.0), {'platform': platform})
    assert 0.3 < rms(off.error[:, 8] / off.sd[:, 8]) < 2


def test_at_rest_the_heading_stays_unknown_and_it_says_so():
    solution, off = run(simulated(rest(60), [Imu(vibration_m_s2=0.1), RTK]), {'platform': 'car'})
    assert solution.status.phase == 'aligning'
    assert solution.heading_known_t is None
    assert 'not known yet' in texts(solution, 'heading')
    assert np.degrees(off.sd[:, 8]).min() > 60
    assert off.between(2).level_m.max() < 0.15


def test_the_smoother_covers_the_time_before_alignment():
    simulation = simulated(CAR, [Imu(), Gnss(lever_arm_m=(0.5, 0.2, 1.0))])
    solution, filtered = run(simulation, {'smooth': True, 'gnss.lever_arm': (0.5, 0.2, 1.0)})
    smoothed = errors(solution.smoothed, simulation)
    assert filtered.between(0, 4).yaw_deg.min() > 90
    assert smoothed.yaw_deg.max() < 3
    assert len(solution.smoothed['t']) == len(solution.filtered['t'])
    assert (smoothed.between(1).sd[:, :2] < 1.05 * filtered.between(1).sd[:, :2].max()).all()


def test_invalid_fixes_are_never_fused_and_never_the_origin():
    simulation = simulated(rest(8), [Imu(), Gnss()])
    fixes = {name: column.copy() for name, column in simulation.tables['fix'].items()}
    fixes['lat'][:5], fixes['lon'][:5] = 0.0, 0.0
    fixes['lat'][5:8], fixes['lat'][20], fixes['alt'][22] = np.nan, 91.0, np.inf
    settings = settings_for(simulation, {'origin': None})
    solution = navigate({**simulation.tables, 'fix': fixes}, settings)
    assert solution.origin == tuple(fixes[name][8] for name in ('lat', 'lon', 'alt'))
    assert solution.status.counts['fix']['invalid'] == 10
    assert np.hypot(solution.filtered['x'], solution.filtered['y']).max() < 3


def test_fixes_without_height_place_it_and_keep_the_height_bounded():
    simulation = simulated(CAR, [Imu(), PLAIN])
    fixes = {**simulation.tables['fix'], 'alt': np.nan * simulation.tables['fix']['t']}
    _, off = run(simulation, tables={**simulation.tables, 'fix': fixes})
    assert rms(off.level_m) < 2.5
    assert np.abs(off.error[:, 2]).max() < 30


@pytest.mark.parametrize(('gain', 'words'), [(1 / 9.8, 'in g'), (0.001, 'Gravity seems')])
def test_it_does_not_start_without_gravity_and_says_why(gain, words):
    simulation = simulated(rest(3), [Imu(), Gnss()])
    imu = {k: v * gain if k[0] == 'a' else v for k, v in simulation.tables['imu'].items()}
    with pytest.raises(NavestError, match=words):
        run(simulation, tables={**simulation.tables, 'imu': imu})


def test_streams_that_do_not_overlap_are_named():
    simulation = simulated(rest(3), [Imu(), Gnss()])
    fixes = {**simulation.tables['fix'], 't': simulation.tables['fix']['t'] + 3600}
    with pytest.raises(NavestError, match='fix from 3600'):
        run(simulation, tables={**simulation.tables, 'fix': fixes})
