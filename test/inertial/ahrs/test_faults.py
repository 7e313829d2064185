"""Bad samples and stamps leave the output finite, and the filter finds its way back."""

import os
import subprocess
import sys

import numpy as np
import pytest
from swinging import swinging, turning

from navest_ros.inertial.ahrs import Ahrs


def assert_sound(attitudes):
    assert np.allclose(np.linalg.norm(attitudes.quaternion, axis=1), 1)
    assert np.isfinite(attitudes.gyro_bias).all()
    assert np.linalg.eigvalsh(attitudes.covariance).min() > 0
    assert np.all(np.diff(attitudes.t) > 0)


@pytest.mark.parametrize('bad', [0.0, np.nan, np.inf, 1e308])
def test_single_bad_samples_do_no_harm(bad):
    trial = swinging(0, 30, swing_rad=0.3)
    trial.imu[::150, 1:4] = trial.mag[::70, 1:] = bad
    trial.imu[50::400, 4:] = bad
    for attitudes in trial.run(smooth=True):
        assert_sound(attitudes)
        assert len(attitudes) == len(trial.t) - 1
        assert max(trial.worst_deg(attitudes, 1)) < 2
    assert trial.ahrs.status().bad_samples >= 20


@pytest.mark.parametrize('seed', range(12))
def test_any_input_leaves_the_output_sound(seed):
    rng = np.random.default_rng(seed)
    trial = swinging(seed, 40, rate_hz=50)
    for table in [trial.imu, trial.mag] * 8:
        first, count = rng.integers(5, len(table)), int(10 ** rng.uniform(0, 2.7))
        part = table[first : first + count, rng.integers(1, table.shape[1]) :]
        value = rng.choice([0, np.nan, np.inf, 1e300, 1e-300, 1e-4, 1, 30, 2000])
        part[:] = value * rng.normal(size=part.shape if rng.random() < 0.5 else ())
    steps_s = rng.choice(
        [0.02, 0, -0.01, 1e-9, 3, 1e6], len(trial.t), p=np.divide([1940, 20, 20, 17, 2, 1], 2000)
    )
    trial.imu[:, 0] = trial.mag[:, 0] = np.cumsum(steps_s)
    trial.imu[rng.integers(len(trial.t), size=3), 0] = np.nan, np.inf, -np.inf
    for attitudes in trial.run(smooth=True):
        assert_sound(attitudes)


@pytest.mark.parametrize('fault', ['clipped', 'gap', 'no gyro'])
def test_a_blind_gyro_widens_the_sigma_and_the_attitude_comes_back(fault):
    trial = swinging(1, swing_rad=0.8)
    during = (trial.t > 20) & (trial.t < 23)
    if fault == 'clipped':
        trial = turning(lambda t: 7 * np.exp(-((t - 21) ** 2)) + 0.3 * (t > 5), 60, start=(1, 0, 0))
        trial.imu[:, 4:] = trial.imu[:, 4:].clip(-4.36, 4.36)
    elif fault == 'gap':
        trial.imu = trial.imu[~during]
    else:
        trial.imu[during, 4:] = np.nan
    attitudes = trial.run()
    assert_sound(attitudes)
    assert attitudes.sd_rad[(attitudes.t > 21) & (attitudes.t < 24), 0].max() > 0.2
    assert max(trial.worst_deg(attitudes, 45)) < 2
    subjects = [subject for _, subject, _ in trial.ahrs.status().findings()]
    assert {'clipped': 'clipped samples', 'gap': 'gaps', 'no gyro': 'bad samples'}[
        fault
    ] in subjects


@pytest.mark.parametrize('angle_rad', [0.2, 1.5, np.pi])
@pytest.mark.parametrize('swing_rad', [0.0, 0.5])
def test_a_turn_that_the_gyro_made_up_is_undone(angle_rad, swing_rad):
    trial = swinging(2, 110, swing_rad=swing_rad, reach_m=0.1 * swing_rad, rate_hz=50)
    trial.imu[1000:1002, 4:] += trial.truth[1000].inv().apply([25 * angle_rad, 0, 0])
    assert max(trial.worst_deg(trial.run(), 90)) < 2


@pytest.mark.parametrize('size', [0.0, 0.01, 1 / 9.8])
def test_it_does_not_start_without_gravity(size):
    trial = turning(0.0, 2)
    trial.imu[:, 1:4] *= size
    assert [len(attitudes) for attitudes in trial.run(smooth=True)] == [0, 0]
    assert not trial.ahrs.status().started


def test_stamps_that_repeat_or_come_in_bursts():
    trial = swinging(3, 30, swing_rad=0.2, rate_hz=400)
    bursts = trial.imu[:, 0].reshape(-1, 4)
    trial.imu[:, 0] = (bursts[:, 3:] - [2e-5, 1e-5, 1e-5, 0]).ravel()
    attitudes = trial.run()
    assert_sound(attitudes)
    assert trial.ahrs.status().stale_samples == len(trial.t) / 4
    assert max(trial.worst_deg(attitudes, 1)) < 2


def test_no_samples_give_no_estimates():
    assert [len(attitudes) for attitudes in Ahrs().smooth(np.zeros((0, 7)))] == [0, 0]


def test_the_same_without_numba(tmp_path):
    trial = swinging(4, t=np.arange(3.5, 7, 0.04))
    trial.imu[30, 1:] = trial.mag[40, 1:] = 1e308
    np.savez(tmp_path / 'in.npz', imu=trial.imu, mag=trial.mag)
    program = (
        'import sys; sys.modules["numba"] = None\n'
        'import numpy as np; from navest_ros.inertial.ahrs import Ahrs\n'
        'given, ahrs = np.load("in.npz"), Ahrs(); ahrs.add_mag(given["mag"])\n'
        'np.save("out.npy", [a.quaternion for a in ahrs.smooth(given["imu"])])'
    )
    environment = os.environ | {'PYTHONPATH': os.pathsep.join(map(os.path.abspath, sys.path))}
    subprocess.run([sys.executable, '-c', program], cwd=tmp_path, env=environment, check=True)
    expected = [attitudes.quaternion for attitudes in trial.run(smooth=True)]
    assert np.abs(np.load(tmp_path / 'out.npy') - expected).max() < 1e-9
