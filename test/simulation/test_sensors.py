"""Sensors measure the truth, with errors of the size that they are given."""

from dataclasses import replace

import numpy as np
import pymap3d
import pytest
from pygeomag import GeoMag
from scipy.spatial.transform import Rotation

from navest_ros.errors import NavestError
from navest_ros.inertial.grades import GRADES
from navest_ros.simulation import (
    Barometer,
    DualAntenna,
    Gnss,
    Imu,
    Magnetometer,
    Odometer,
    PoseSource,
    Trajectory,
    cruise,
    hill,
    record,
    rest,
    speed_to,
    turn,
)
from navest_ros.simulation.noise import gauss_markov

ORIGIN = (-43.5, 172.6, 1000.0)  # the declination is over 20 degrees here


@pytest.fixture(scope='module')
def drive():
    legs = rest(3) + speed_to(10, 4) + turn(250, 12) + hill(5, 8) + cruise(3)
    return Trajectory(legs, ORIGIN, yaw_deg=20, start_t=1.75e9)


def measure(trajectory, sensor, seed=0):
    return sensor.measure(trajectory, np.random.default_rng(seed))


def vectors(table, names):
    return np.column_stack([table[name] for name in names.split()])


def attitude(table):
    return Rotation.from_quat(vectors(table, 'qx qy qz qw'))


def enu(fix):
    return np.column_stack(pymap3d.geodetic2enu(fix['lat'], fix['lon'], fix['alt'], *ORIGIN))


def test_gauss_markov_is_stationary_with_the_right_memory():
    values = gauss_markov(np.random.default_rng(0), 100, 0.5, 10.0, np.full(5000, 3.0))
    assert values[[0, 50, 99]].std(axis=1) == pytest.approx(3, rel=0.04)
    assert np.corrcoef(values[70], values[90])[0, 1] == pytest.approx(np.exp(-1), abs=0.04)


@pytest.mark.parametrize(('triad', 'names'), [('accel', 'ax ay az'), ('gyro', 'gx gy gz')])
def test_the_reported_imu_errors_explain_all_but_the_white_noise(drive, triad, names):
    ideal = vectors(measure(drive, Imu(None, rate_hz=200))[0], names)
    table, errors = measure(drive, Imu(GRADES['consumer'], rate_hz=200, cross_coupling_sd=0.02))
    left = vectors(table, names) - ideal @ errors[f'{triad}_matrix'].T - errors[f'{triad}_bias']
    sd = getattr(GRADES['consumer'], f'{triad}_noise') * 200**0.5
    assert np.sqrt(np.mean(left**2, axis=0)) == pytest.approx(sd, rel=0.04)
    assert np.diag(errors[f'{triad}_matrix']) - 1 == pytest.approx(errors[f'{triad}_scale'])


def test_imu_errors_are_drawn_from_the_grade():
    grade, still = replace(GRADES['industrial'], correlation_time=0.1), Trajectory(rest(2))
    imu = Imu(grade, rate_hz=1, gyro_bias=(0.1, 0.1, 0.1))
    draws = [measure(still, imu, seed)[1] for seed in range(150)]
    biases, matrices = (np.array([d[f'gyro_{name}'] for d in draws]) for name in ('bias', 'matrix'))
    assert biases.mean() == pytest.approx(0.1, abs=0.15 * grade.gyro_bias_sd)
    assert biases.std() == pytest.approx(grade.gyro_bias_sd, rel=0.1)
    assert np.diff(biases, axis=1).std() == pytest.approx(2**0.5 * grade.gyro_instability, rel=0.1)
    assert matrices[:, np.eye(3, dtype=bool)].std() == pytest.approx(grade.scale_sd, rel=0.1)
    assert matrices[:, ~np.eye(3, dtype=bool)].std() == pytest.approx(grade.scale_sd / 10, rel=0.1)


def test_vibration_comes_with_motion_and_goes_nowhere(drive):
    shake = (
        measure(drive, Imu(None, vibration_m_s2=2))[0]['az'] - measure(drive, Imu(None))[0]['az']
    )
    assert np.abs(shake[:250]).max() < 1e-6
    assert shake[500:].std() == pytest.approx(2, rel=0.06)
    assert np.abs(np.cumsum(shake) / 100).max() < 0.06  # white noise would reach 1 m/s


def test_an_exact_fix_is_of_the_antenna(drive):
    arm_m = (1.0, -0.5, 1.5)
    exact = Gnss(rate_hz=64, lever_arm_m=arm_m, white_sd_m=0, correlated_sd_m=0, velocity_sd_m_s=0)
    fix, _ = measure(drive, exact)
    truth = drive.truth(fix['t'])
    antenna_m = vectors(truth, 'x y z') + attitude(truth).apply(arm_m)
    np.testing.assert_allclose(enu(fix), antenna_m, atol=1e-5)
    moving_m_s = np.gradient(antenna_m, 1 / 64, axis=0)
    np.testing.assert_allclose(vectors(fix, 've vn vu')[1:-1], moving_m_s[1:-1], atol=1e-3)


def test_fixes_have_the_errors_that_they_state():
    gnss = Gnss(rate_hz=50, white_sd_m=0.6, correlated_sd_m=0.8, correlation_s=0.1)
    fix, _ = measure(Trajectory(rest(200), ORIGIN), gnss)
    assert vectors(fix, 'sd_e sd_n sd_u')[0] == pytest.approx([1, 1, 2])
    assert enu(fix).std(axis=0) == pytest.approx([1, 1, 2], rel=0.05)
    assert np.mean(enu(fix)[5:, 0] * enu(fix)[:-5, 0]) == pytest.approx(0.64 / np.e, abs=0.06)
    assert fix['ve'].std() == pytest.approx(fix['sd_v'][0], rel=0.05)


def test_an_outage_removes_its_rows_and_changes_no_other(drive):
    whole, _ = measure(drive, Gnss())
    cut, _ = measure(drive, Gnss(outages_s=((10, 20),)))
    np.testing.assert_array_equal(cut['lat'], np.delete(whole['lat'], range(50, 100)))


def test_odometry_adds_up_to_the_distance_and_the_turn(drive):
    odom, _ = measure(drive, Odometer(rate_hz=4, scale=0.02, speed_sd_m_s=0, turn_sd_rad_s=0))
    assert odom['v'].sum() / 4 == pytest.approx(1.02 * (20 + 230))
    assert odom['v'][odom['t'] <= drive.start_t + 7].sum() / 4 == pytest.approx(1.02 * 20)
    assert np.degrees(odom['w'].sum() / 4) == pytest.approx(250, abs=0.01)
    assert not measure(drive, Odometer())[0]['v'][:55].any()


def test_the_magnetic_field_points_as_the_model_says(drive):
    mag, _ = measure(drive, Magnetometer(rotation_deg=(180, 0, 90), sd_tesla=0))
    field = attitude(drive.truth(mag['t'])).apply(vectors(mag, 'my mx mz') * [1, 1, -1])
    model = GeoMag(base_year=2025.45).calculate(glat=ORIGIN[0], glon=ORIGIN[1], alt=0, time=2025.45)
    assert np.abs(field / 48e-6 - np.array([model.y, model.x, -model.z]) / model.f).max() < 1e-3


def test_heading_and_pose_scatter_about_the_truth(drive):
    heading, _ = measure(drive, DualAntenna(rate_hz=50, sd_rad=0.01))
    pose, _ = measure(drive, PoseSource(rate_hz=50, sd_m=0.2, sd_rad=0.03))
    truth = drive.truth(pose['t'])
    for errors, sd in (
        (np.angle(np.exp(1j * (heading['yaw'] - attitude(truth).as_euler('xyz')[:, 2]))), 0.01),
        (vectors(pose, 'x y z') - vectors(truth, 'x y z'), 0.2),
        ((attitude(pose) * attitude(truth).inv()).as_rotvec(), 0.03),
    ):
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(sd, rel=0.06)


def test_the_standard_atmosphere_has_89875_pa_at_1000_m(drive):
    table, _ = measure(drive, Barometer(sd_pa=0, offset_m=0, drift_sd_m=0))
    assert table['pressure'][0] == pytest.approx(89875, abs=1)


def test_sensors_do_not_disturb_one_another(drive):
    alone, together = record(drive, [Gnss()], 3), record(drive, [Barometer(), Gnss()], 3)
    np.testing.assert_array_equal(alone.tables['fix']['lat'], together.tables['fix']['lat'])
    assert (record(drive, [Gnss()], 4).tables['fix']['lat'] != alone.tables['fix']['lat']).all()
    with pytest.raises(NavestError, match='two simulated sensors'):
        record(drive, [Gnss(), Gnss()])
