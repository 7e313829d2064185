"""Attitude, sensor errors and covariance against known truth."""

import numpy as np
import pytest
from public_data import data
from scipy.io import loadmat
from scipy.spatial.transform import Rotation
from swinging import FIELD, Trial, measure, swinging, turning, with_drawn_errors

from navest_ros.inertial.ahrs import Ahrs, filter


def test_perfect_samples_at_uneven_times_give_the_true_attitude():
    t = np.cumsum(np.random.default_rng(0).uniform(0.002, 0.012, 5000))
    trial = swinging(1, t=t, reach_m=0, noisy=False)
    trial.mag = trial.mag[::13]
    for attitudes in trial.run(smooth=True):
        assert len(attitudes) == len(t)
        assert max(trial.worst_deg(attitudes)) < 0.1


@pytest.mark.parametrize(('swing_rad', 'lowest'), [(0.0, 0.7), (0.1, 0.5), (1.0, 0.3)])
def test_errors_match_the_covariance_over_many_sensors(swing_rad, lowest):
    """In wide turns the filter allows for gyro and field errors that these sensors lack."""
    rng, ratios = np.random.default_rng(2), []
    for seed in range(25):
        trial = swinging(seed, 30, swing_rad=swing_rad, reach_m=0.1 * bool(swing_rad), rate_hz=50)
        for attitudes in with_drawn_errors(trial, rng).run(smooth=True):
            errors, covariance = trial.errors(attitudes)[100::20], attitudes.covariance[100::20]
            whitened = np.linalg.solve(np.linalg.cholesky(covariance), errors[..., None])
            ratios.append(np.mean(whitened[..., 0] ** 2, axis=0))
    by_result_and_axis = np.sqrt(np.reshape(ratios, (-1, 2, 3)).mean(axis=0))
    assert np.all((lowest < by_result_and_axis) & (by_result_and_axis < 1.35))


def test_sensor_errors_are_learnt_while_running():
    trial, bias, scale = swinging(3, 90), [0.03, -0.08, 0.01], [0.015, -0.01, 0.02]
    iron = np.array([0.06, -0.03, 0.04])
    trial.imu[:, 4:] = trial.imu[:, 4:] * np.add(1, scale) + bias
    trial.mag += [0.03, *iron * np.linalg.norm(FIELD)]
    filtered, smoothed = trial.run(smooth=True)
    status = trial.ahrs.status()
    assert status.gyro_bias == pytest.approx(bias, abs=5e-4)
    assert status.gyro_scale == pytest.approx(scale, abs=0.002)
    assert status.hard_iron == pytest.approx(iron, abs=0.005)
    assert status.mag_delay_s == pytest.approx(0.03, abs=0.002)
    assert max(trial.worst_deg(filtered, 60)) < 1
    assert max(trial.worst_deg(smoothed)) < 1 < max(trial.worst_deg(filtered))
    assert np.all(smoothed.sd_rad[300:].mean(axis=0) < filtered.sd_rad[300:].mean(axis=0))


def test_tilt_survives_hard_shaking_and_vibration():
    trial = swinging(4, swing_rad=0.5, reach_m=0.8, rate_hz=200)
    trial.imu[:, 1:4] += 15 * np.sin(np.outer(trial.t * (trial.t > 5), [230, 290, 370]))
    assert np.linalg.norm(trial.imu[:, 1:4], axis=1).max() > 40
    assert trial.worst_deg(trial.run())[0] < 2


def test_tilt_survives_a_car_that_speeds_up_and_takes_a_long_bend():
    t = np.arange(5000) / 50
    push, turn = 2.0 * ((t > 10) & (t < 20)), 0.08 * ((t > 40) & (t < 70))
    truth = Rotation.from_rotvec(np.outer(np.cumsum(turn) / 50, [0, 0, 1]))
    acceleration = truth.apply(np.c_[push, turn * np.cumsum(push) / 50, 0 * t])
    trial = measure(t, truth, acceleration, np.random.default_rng(0))
    assert trial.worst_deg(trial.run(ahrs__use_mag=False))[0] < 1.5  # gravity alone: 11.5


def test_a_steady_turn_is_not_taken_for_a_bias_that_is_known():
    trial = turning(lambda t: 0.05 * (t > 10), 120)
    trial.imu[:, 6] += 0.08
    attitudes = trial.run(ahrs__use_mag=False)
    assert attitudes.gyro_bias[-1, 2] == pytest.approx(0.08, abs=5e-4)
    assert attitudes.at_rest[100:500].all()
    assert not attitudes.at_rest[520:].any()


def test_a_first_steady_turn_is_shown_by_the_magnetometer_or_by_its_end():
    trial = turning(lambda t: 0.05 * (t < 150), 170)
    nine, six = trial.run(), trial.run(ahrs__use_mag=False)
    assert not nine.at_rest[:7500].any()
    assert trial.worst_deg(nine, 10)[1] < 3
    assert six.gyro_bias[7000, 2] == pytest.approx(0.05, abs=1e-3)  # six axes cannot know
    assert six.gyro_bias[-1, 2] == pytest.approx(0, abs=1e-3)


def test_the_result_is_causal_and_does_not_depend_on_how_samples_are_divided(monkeypatch):
    trial = with_drawn_errors(swinging(5, 20), np.random.default_rng(5))
    whole, smoothed = trial.run(smooth=True)
    for count in 1, 57, 1234:
        cut = Trial(trial.t, trial.truth, trial.imu[:count], trial.mag[:count]).run()
        assert np.array_equal(cut.quaternion, whole.quaternion[:count])
        assert np.array_equal(cut.covariance, whole.covariance[:count])
    live = Ahrs()
    for imu, mag, expected in zip(trial.imu, trial.mag, whole.quaternion, strict=True):
        live.add_mag(mag)
        assert np.array_equal(live.update(imu).quaternion[0], expected)
    monkeypatch.setattr(filter, '_STRETCH_EPOCHS', 7)
    assert np.array_equal(trial.run(smooth=True)[1].quaternion, smoothed.quaternion)


def test_a_given_latency_and_given_scales_are_made_up_for():
    trial = swinging(6, 20, reach_m=0, rate_hz=200, noisy=False)
    trial.t, trial.truth = trial.t[:-1], trial.truth[1:]
    trial.imu = trial.imu[:-1] * [1, 1.1, 1, 1, 1, 1.1, 1]
    given = {'imu__accel_scale': (0.1, 0, 0), 'imu__gyro_scale': (0, 0.1, 0)}
    assert max(trial.worst_deg(trial.run(**given))) > 1
    assert max(trial.worst_deg(trial.run(**given, ahrs__latency=0.005))) < 0.1


@pytest.mark.parametrize(
    'name', ['07_undisturbed_fast_rotation_B', '32_disturbed_attached_magnet_1cm']
)
def test_real_recordings_with_optical_truth(name):
    given = loadmat(data(f'ahrs/broad/{name}.mat'))
    t = np.arange(len(given['imu_gyr'])) / given['sampling_rate'].item()
    scored = given['movement'].ravel().astype(bool) & np.isfinite(given['opt_quat']).all(axis=1)
    truth = Rotation.from_quat(np.where(scored[:, None], np.roll(given['opt_quat'], -1, 1), 0.5))
    imu, mag = np.c_[t, given['imu_acc'], given['imu_gyr']], np.c_[t, given['imu_mag']]
    trial = Trial(t, truth, imu, mag)
    for attitudes in trial.run(smooth=True):
        errors = trial.errors(attitudes)[scored]
        assert np.degrees(np.sqrt(3 * np.mean(errors**2))) < 2
        assert 0.3 < np.sqrt(np.mean((errors / attitudes.sd_rad[scored]) ** 2)) < 1.5
    assert all(level == 'info' for level, *_ in trial.ahrs.status().findings())
