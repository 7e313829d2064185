"""What is learnt converges when the motion shows it, and keeps its sigma when it does not."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scoring import errors, rms, run, simulated, texts

from navest_ros.navigation import navigate
from navest_ros.settings import load_settings
from navest_ros.settings.storage import save_settings
from navest_ros.simulation import (
    Gnss,
    Imu,
    Odometer,
    cruise,
    hill,
    multirotor,
    rest,
    reverse,
    speed_to,
    turn,
)

LAP = turn(120, 7) + speed_to(4, 4) + turn(-200, 9) + speed_to(12, 5) + hill(6, 12)
TOWN = rest(5) + speed_to(10, 6) + LAP + LAP
LEVER_M = (0.9, -0.4, 0.7)


def rtk(**more):
    return Gnss(white_sd_m=0.015, correlated_sd_m=0.01, velocity_sd_m_s=None, **more)


def assert_learnt(solution, name, truth, sd_below):
    found = solution.status.learnt[name]
    assert (np.abs(np.subtract(found.value, truth)) < 3 * np.array(found.sd)).all(), found
    assert (np.array(found.sd) < sd_below).all(), found


@pytest.fixture(scope='module')
def town():
    """Nothing of the mounting is told, so the IMU is base_link."""
    imu = Imu(position_m=(1.2, 0.0, 0.0), rotation_deg=(0, -4, 6), delay_s=0.15)
    simulation = simulated(TOWN, [imu, rtk(lever_arm_m=LEVER_M), Odometer(scale=0.03)])
    odom = simulation.tables['odom']
    simulation.tables['odom'] = {**odom, 't': odom['t'] + imu.delay_s}  # on the IMU's clock
    to_imu = Rotation.from_euler('xyz', imu.rotation_deg, degrees=True).inv()
    return simulation, run(simulation, {'platform': 'car'})[0], to_imu


def test_a_drive_shows_lever_arm_time_offset_mounting_axle_and_odometer(town):
    _, solution, to_imu = town
    lever_m = to_imu.apply(np.subtract(LEVER_M, (1.2, 0, 0)))
    assert_learnt(solution, 'lever_arm', lever_m, (0.06, 0.06, 0.5))
    assert_learnt(solution, 'time_offset', 0.15, 0.005)
    assert_learnt(solution, 'vehicle_rotation', to_imu.as_euler('xyz'), (0.04, 0.01, 0.01))
    assert_learnt(solution, 'axle', to_imu.apply((-1.2, 0, 0)), (0.1, 0.1, 1.0))
    assert_learnt(solution, 'odom_scale', 0.03, 0.002)
    assert 'stamps 0.1' in texts(solution, 'time_offset')


def test_what_was_learnt_loads_as_settings_and_is_there_from_the_start(town, tmp_path):
    simulation, solution, _ = town
    save_settings(tmp_path / 'learnt.yaml', solution.learnt_settings, 'Learnt.')
    start = {
        name: {key: column[table['t'] < 9] for key, column in table.items()}
        for name, table in simulation.tables.items()
    }
    again = navigate(start, load_settings(tmp_path / 'learnt.yaml'))
    assert_learnt(again, 'time_offset', 0.15, 0.02)
    assert_learnt(again, 'odom_scale', 0.03, 0.002)
    assert 'waiting' not in {k for k, n in again.status.counts['odom'].items() if n > 60}


def test_the_smoother_carries_the_lever_arm_back_to_before_the_first_turn():
    legs = rest(8) + speed_to(2, 2) + cruise(6) + turn(150, 5) + speed_to(1, 2) + turn(-200, 6)
    rtk = Gnss(white_sd_m=0.01, correlated_sd_m=0.01, lever_arm_m=(0.5, -0.4, 0.0))
    simulation = simulated(legs, [Imu(), rtk])
    solution, filtered = run(simulation, {'smooth': True})
    assert filtered.between(1, 14).level_m.min() > 0.4
    assert rms(errors(solution.smoothed, simulation).between(1, 14).level_m) < 0.06


def test_manoeuvres_show_the_scale_errors():
    legs = (
        rest(4)
        + speed_to(8, 4)
        + 3 * (turn(360, 9) + speed_to(2, 3) + turn(-360, 8) + speed_to(9, 3))
    )
    simulation = simulated(legs, [Imu(cross_coupling_sd=0.0), rtk()], carrier=multirotor)
    solution, _ = run(simulation)
    assert_learnt(solution, 'gyro_scale', simulation.errors['gyro_scale'], (0.007, 0.007, 0.002))
    assert_learnt(solution, 'accel_scale', simulation.errors['accel_scale'], 0.0101)
    assert_learnt(solution, 'gyro_bias', simulation.errors['gyro_bias'][-1], 5e-4)


@pytest.mark.parametrize('speed_m_s', [0.0, 15.0])
def test_nothing_is_learnt_from_steady_motion(speed_m_s):
    sensors = [Imu(vibration_m_s2=0.05), rtk(lever_arm_m=LEVER_M), Odometer()]
    solution, _ = run(simulated(cruise(60), sensors, speed_m_s=speed_m_s), {'platform': 'car'})
    priors = {'lever_arm': 0.5, 'time_offset': 0.2, 'gyro_scale': 0.01, 'accel_scale': 0.01}
    for name, sd in {**priors, **({'axle': 1.0} if speed_m_s else {})}.items():
        assert min(solution.status.learnt[name].sd) > 0.995 * sd
        assert np.abs(solution.status.learnt[name].value).max() < 0.01 * sd


def test_a_sigma_of_zero_fixes_a_value(town):
    fixed = {
        'gnss.lever_arm': (-0.3, -0.4, 0.7), 'gnss.lever_arm_sd': 0, 'gnss.time_offset': 0.15,
        'gnss.time_offset_sd': 0, 'imu.scale_sd': 0, 'odom.scale': 0.03, 'odom.scale_sd': 0,
        'vehicle.rotation_deg': (0, 4, -6), 'vehicle.rotation_sd_deg': 0,
        'vehicle.axle': (-1.2, 0.1, 0), 'vehicle.axle_sd': 0, 'platform': 'car', 'smooth': True,
    }  # fmt: skip
    tables = {
        name: {key: column[table['t'] < 25] for key, column in table.items()}
        for name, table in town[0].tables.items()
    }
    solution, _ = run(town[0], fixed, tables)
    learnt = solution.status.learnt
    assert learnt['lever_arm'].value == fixed['gnss.lever_arm']
    assert learnt['axle'].value == fixed['vehicle.axle']
    assert learnt['time_offset'].value + learnt['odom_scale'].value == (0.15, 0.03)
    assert learnt['gyro_scale'].value == (0, 0, 0)
    np.testing.assert_allclose(np.degrees(learnt['vehicle_rotation'].value), (0, 4, -6), atol=1e-9)
    assert np.isfinite(solution.smoothed['x']).all()


@pytest.mark.parametrize('delay_s', [-0.6, 0.6])
def test_time_offsets_up_to_600_ms_are_found(delay_s):
    simulation = simulated(TOWN[:-5], [Imu(delay_s=delay_s), rtk()])
    solution, off = run(simulation, {'platform': 'car'})
    assert solution.status.learnt['time_offset'].value[0] == pytest.approx(delay_s, abs=0.015)
    assert off.between(45).level_m.max() < 0.3
    assert (np.diff(solution.filtered['t']) > 0).all()


@pytest.mark.parametrize(
    'rotation_deg', [(180, 0, 0), (0, 0, 90), (90, 0, -90), (0, 0, 180), (30, 70, 45)]
)
def test_the_mounting_is_found_any_way_up_and_round(rotation_deg):
    legs = rest(4) + reverse(2, 6) + speed_to(10, 6) + LAP[:4] + turn(60, 15)
    simulation = simulated(legs, [Imu(rotation_deg=rotation_deg), Gnss(outages_s=((42, 99),))])
    solution, off = run(simulation, {'platform': 'car'})
    found = Rotation.from_euler('xyz', solution.status.learnt['vehicle_rotation'].value)
    forward = Rotation.from_euler('xyz', rotation_deg, degrees=True).inv().apply([1, 0, 0])
    assert abs(found.apply([1, 0, 0]) @ forward) > np.cos(np.radians(1))
    assert off.level_m[-1] < 4


def test_noise_is_learnt_for_a_sensor_far_worse_than_its_grade():
    from dataclasses import replace

    from navest_ros.inertial.grades import GRADES

    consumer = GRADES['consumer']
    noisy = replace(
        consumer, gyro_noise=15 * consumer.gyro_noise, accel_noise=15 * consumer.accel_noise
    )
    outages = tuple((start, start + 6.0) for start in range(30, 80, 12))
    simulation = simulated(TOWN, [Imu(noisy), rtk(outages_s=outages)])
    off = errors(run(simulation)[0].filtered, simulation).between(30)
    assert 0.5 < rms(off.error[:, :2] / off.sd[:, :2]) < 2


def test_fixes_that_overstate_their_accuracy_are_found_out():
    simulation = simulated(
        TOWN, [Imu(), Gnss(white_sd_m=1.0, correlated_sd_m=0, velocity_sd_m_s=None)]
    )
    fixes = {k: v / 4 if k.startswith('sd_') else v for k, v in simulation.tables['fix'].items()}
    solution, _ = run(simulation, tables={**simulation.tables, 'fix': fixes})
    assert solution.learnt_settings['gnss.white_share'][0] == pytest.approx(4, rel=0.3)
