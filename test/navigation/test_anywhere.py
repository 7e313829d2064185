"""Anywhere on the globe, far from the origin, and for long. benchmarks/endurance.py runs a day."""

import numpy as np
import pytest
from long_runs import motorway, run_live
from scoring import arrivals, rms, run, settings_for, simulated

from navest_ros.navigation import Navigator, navigate
from navest_ros.simulation import Gnss, Imu, Odometer, cruise, rest, speed_to, turn

LEGS = rest(3) + speed_to(20, 8) + turn(60, 8) + turn(-60, 8) + cruise(25)
YEARS_S = 3e8
MOTIONS = ['inertial', 'odometry', 'constant_velocity']


@pytest.mark.parametrize(
    ('origin', 'yaw_deg', 'crossed'),
    [
        ((-17.0, 179.997, 10.0), 0, 'lon'),
        ((-0.003, 32.0, 1200.0), 60, 'lat'),
        ((51.5, -0.004, 20.0), 0, 'lon'),
        ((89.0, 179.8, 5.0), 0, 'lon'),
        ((-89.0, -179.8, 2800.0), 150, 'lon'),
    ],
)
def test_it_crosses_the_date_line_the_equator_and_meridians_by_the_poles(origin, yaw_deg, crossed):
    sensors = [Imu(), Gnss(outages_s=((35, 45),))]
    drive = simulated(LEGS, sensors, origin=origin, yaw_deg=yaw_deg)
    solution, found = run(drive, {'platform': 'car'})
    column = solution.filtered[crossed]
    assert column[0] * column[-1] < 0
    assert np.abs(solution.filtered['lon']).max() <= 180
    late = found.between(20)
    usual = run(simulated(LEGS, sensors, yaw_deg=yaw_deg), {'platform': 'car'})[1].between(20)
    assert late.level_m.max() < 5
    np.testing.assert_allclose(late.level_m, usual.level_m, atol=0.3)
    np.testing.assert_allclose(late.yaw_deg, usual.yaw_deg, atol=0.3)
    np.testing.assert_allclose(late.sd, usual.sd, rtol=0.15)


@pytest.mark.parametrize('motion', MOTIONS)
def test_1000_km_from_the_origin_it_is_as_good_as_at_it(motion):
    drive = simulated(LEGS, [Imu(), Gnss(outages_s=((40, 45),)), Odometer()])
    values = {'platform': 'car', 'motion': motion, 'smooth': True}
    near = navigate(drive.tables, settings_for(drive, values))
    far = navigate(drive.tables, settings_for(drive, {**values, 'origin': (41.0, 17.3, 0.0)}))
    assert np.hypot(far.filtered['x'], far.filtered['y']).min() > 9.9e5

    def miss_m(result):
        found_m = drive.trajectory.frame.from_geodetic(result['lat'], result['lon'], result['alt'])
        truth = drive.trajectory.truth(result['t'])
        return rms(found_m - np.column_stack([truth[key] for key in 'xyz']))

    for kind in 'filtered', 'smoothed':
        near_m, far_m = (miss_m(getattr(solution, kind)) for solution in (near, far))
        assert far_m < near_m + 0.3


def test_memory_stays_flat_on_a_drive():
    drive = run_live(motorway(720), 720, 'car')
    assert max(drive.objects[6:]) - max(drive.objects[2:6]) < 300
    late = drive.errors.between(360)
    assert 0.5 < rms(late.error / late.sd) < 1.5


def test_a_long_rest_gives_no_false_confidence():
    standing = run_live(rest(900), 900, 'generic')
    late = standing.errors.between(300)
    assert standing.phase == 'aligning'
    assert np.degrees(late.sd[:, 8]).min() > 90
    assert rms(late.error[:, :3] / late.sd[:, :3]) < 1.7
    # Nothing at rest tells a tilt from an accelerometer bias.
    assert (late.sd[-1, 6:8] > 0.99 * late.sd[0, 6:8]).all()


@pytest.mark.parametrize('motion', MOTIONS)
@pytest.mark.parametrize('first', [True, False])
@pytest.mark.parametrize('table', ['imu', 'odom', 'fix'])
def test_a_stamp_years_ahead_locks_nothing_out(motion, first, table):
    drive = simulated(rest(2) + speed_to(5, 3), [Imu(), Gnss(), Odometer()])
    clean = arrivals(drive.tables)
    index = [k for k, (name, _) in enumerate(clean) if name == table][0 if first else 12]
    stray = table, clean[index][1] | {'t': YEARS_S}
    estimates = []
    for rows in clean, [*clean[: 0 if first else index], stray, *clean[0 if first else index :]]:
        navigator = Navigator(settings_for(drive, {'motion': motion}))
        for name, row in rows:
            navigator.add_row(name, row)
            navigator.estimate()
        estimates.append(navigator.estimate())
    assert estimates[1].t == estimates[0].t
    np.testing.assert_allclose(estimates[1].position_m, estimates[0].position_m, atol=0.15)


def test_fixes_hours_apart_are_all_followed():
    t = np.array([0.0, 1.0, 7200.0, 14_400.0, 14_401.0])
    fix = {'t': t, 'lat': 45 + 1e-7 * t, 'lon': np.full(5, 9.0), 'alt': np.zeros(5)}
    result = navigate({'fix': fix}).filtered
    np.testing.assert_array_equal(result['t'], t)
    np.testing.assert_allclose(result['lat'], fix['lat'], atol=2e-5)
