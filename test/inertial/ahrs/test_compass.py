"""North, and everything that can be wrong with a magnetometer."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from swinging import FIELD, swinging, turning

from navest_ros.geometry.magnetic import declination_and_dip


def yaw_deg(attitudes):
    return Rotation.from_quat(attitudes.quaternion[-1]).as_euler('xyz', degrees=True)[2]


def up_in_imu(attitudes):
    return Rotation.from_quat(attitudes.quaternion).inv().apply([0, 0, 1])


def test_declination_is_positive_to_the_east_and_can_come_from_the_origin():
    trial, origin = turning(0.0, 5, start=(0, 0, math.pi / 2)), (47.6, -122.3, 0)
    assert yaw_deg(trial.run()) == pytest.approx(90, abs=0.3)
    assert yaw_deg(trial.run(mag__declination_deg=10, origin=origin)) == pytest.approx(80, abs=0.3)
    declination_deg = math.degrees(declination_and_dip(*origin)[0])
    assert 14 < declination_deg < 16
    assert yaw_deg(trial.run(origin=origin)) == pytest.approx(90 - declination_deg, abs=0.3)


@pytest.mark.parametrize('unit', [1e4, 1e6, 1e9])
def test_any_unit_and_other_axes_give_the_same_result(unit):
    trial = swinging(0, 15)
    expected = trial.run().quaternion
    imu, mag = Rotation.from_euler('xyz', [[0, 0, 30], [180, 0, 90]], degrees=True)
    trial.mag[:, 1:] = unit * (mag.inv() * imu).apply(trial.mag[:, 1:])
    got = trial.run(imu__rotation_deg=(0, 0, 30), mag__rotation_deg=(180, 0, 90))
    assert np.abs(got.quaternion - expected).max() < 1e-6


def test_nothing_that_the_magnetometer_says_reaches_the_tilt():
    trial = swinging(1, 40)
    without = up_in_imu(trial.run(ahrs__use_mag=False))
    assert np.abs(up_in_imu(trial.run()) - without).max() < 1e-12
    trial.mag[:, 1:] = np.random.default_rng(0).normal(0, 1e-6, (len(trial.t), 3)).cumsum(axis=0)
    trial.mag = trial.mag[1003:]
    assert np.abs(up_in_imu(trial.run()) - without).max() < 1e-12


@pytest.mark.parametrize('swing_rad', [0.0, 1.0])
def test_a_magnet_nearby_is_flagged_and_ridden_out(swing_rad):
    trial = swinging(2, swing_rad=swing_rad)
    near = (trial.t > 25) & (trial.t < 40)
    trial.add_field([15e-6, 0, 5e-6], near)  # it would turn north by 37°
    attitudes = trial.run()
    assert attitudes.mag_disturbed[(trial.t > 25.3) & near].all()
    assert not attitudes.mag_disturbed[(trial.t < 25) | (trial.t > 42)].any()
    assert trial.worst_deg(attitudes, 20)[1] < 1.5


def test_a_magnet_fixed_to_the_device_is_learnt():
    trial = swinging(3)
    trial.mag[trial.t > 20, 1:] += [30e-6, 0, -40e-6]
    attitudes = trial.run()
    assert trial.worst_deg(attitudes, 15)[1] < 1.5
    assert not attitudes.mag_disturbed[trial.t > 30].any()
    assert [subject for _, subject, _ in trial.ahrs.status().findings()] == [
        'iron changes',
        'hard iron',
    ]


@pytest.mark.parametrize('flat', [False, True])
@pytest.mark.parametrize('share', [0.15, 0.6, 3.0])
def test_a_magnetometer_that_was_never_calibrated_finds_north(flat, share):
    trial = turning(lambda t: 0.4 * (t > 5), 90) if flat else swinging(4, 90)
    trial.mag[:, 1:] += share * np.linalg.norm(FIELD) * np.array([0.6, -0.64, 0.48])
    filtered, smoothed = trial.run(smooth=True)
    assert trial.worst_deg(filtered, 40)[1] < 2
    assert trial.worst_deg(smoothed)[1] < 2


def test_a_start_in_a_wrong_field_is_given_up():
    trial = swinging(5)
    trial.add_field([20e-6, 0, 10e-6], trial.t < 8)
    attitudes = trial.run()
    assert trial.worst_deg(attitudes, 40)[1] < 1.5
    assert trial.ahrs.status().field_changes == 1


def test_a_new_field_that_no_turn_has_tried_is_adopted_with_doubt():
    trial = turning(0.0, 110)
    trial.add_field([15e-6, 0, 0], trial.t > 10)
    attitudes = trial.run()
    assert abs(trial.errors(attitudes)[4900, 2]) < 0.03
    assert not attitudes.mag_disturbed[-1]
    assert 0.5 < abs(trial.errors(attitudes)[-1, 2]) < 2 * attitudes.sd_rad[-1, 2]


def test_yaw_is_unknown_until_a_late_magnetometer_starts_but_not_to_the_smoother():
    trial = swinging(6, 40)
    trial.mag = trial.mag[2000:]
    filtered, smoothed = trial.run(smooth=True)
    assert filtered.sd_rad[:2000, 2] == pytest.approx(math.pi / math.sqrt(3), rel=1e-3)
    assert trial.worst_deg(filtered, 21)[1] < 2
    assert trial.worst_deg(smoothed)[1] < 2
    assert smoothed.sd_rad[:, 2].max() < 0.1


def test_samples_that_arrive_late_are_used_at_their_stamps():
    trial = swinging(7, 30)
    mag, trial.mag, trial.imu, imu = trial.mag, trial.mag[:0], trial.imu[:20], trial.imu
    trial.run()
    for first in range(20, len(imu), 10):
        trial.ahrs.add_mag(mag[first - 20 : first - 10])
        attitudes = trial.ahrs.update(imu[first : first + 10])
    assert trial.worst_deg(attitudes)[1] < 1
    assert abs(trial.ahrs.status().mag_delay_s) < 0.002
