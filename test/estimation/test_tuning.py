import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from navest_ros import estimation as est

NOISE = np.array([[4.0, 1.0], [1.0, 1.0]])
WALK, SENSOR = est.random_walk(0.25, 2), est.LinearSensor(np.eye(2), NOISE)


def world(rng, count):
    truth = rng.normal(size=2) + np.cumsum(rng.normal(0, 0.5, (count, 2)), axis=0)
    return truth, truth + rng.multivariate_normal([0, 0], NOISE, count)


@pytest.mark.parametrize('factor', [0.01, 100.0])
def test_measurement_noise_is_learnt(factor):
    tracker, learner = (
        est.KalmanFilter(([0, 0], 1.0)),
        est.AdaptiveMeasurementNoise([factor] * 2, 200),
    )
    seen = []
    for measured in world(np.random.default_rng(0), 3000)[1]:
        tracker.predict(WALK, 1.0)
        learner.learn(tracker.update(SENSOR, measured, learner.noise))
        seen.append(learner.noise)
    assert_allclose(np.mean(seen[2000:], axis=0), NOISE, rtol=0.2)


@pytest.mark.parametrize('factor', [0.01, 100.0])
def test_process_noise_is_learnt(factor):
    tracker, learner = est.KalmanFilter(([0, 0], 1.0)), est.AdaptiveProcessNoise()
    wrong, seen = est.random_walk(0.25 * factor, 2), []
    for measured in world(np.random.default_rng(1), 4000)[1]:
        tracker.predict(wrong, 1.0, noise_scale=learner.scale)
        learner.learn(tracker.update(SENSOR, measured))
        seen.append(learner.scale * factor)
    assert np.mean(seen[2000:]) == pytest.approx(1, rel=0.2)


def test_one_outlier_teaches_little():
    process, measurement = est.AdaptiveProcessNoise(), est.AdaptiveMeasurementNoise(NOISE)
    innovation = est.KalmanFilter(([0, 0], 1.0)).update(SENSOR, [1e6, 0], gate=0.999)
    process.learn(innovation)
    measurement.learn(innovation)
    assert 1 < process.scale < 1.2
    assert 4 < measurement.noise[0, 0] < 5.5


def trials(density, runs):
    process = est.random_walk(density, 2)

    def trial(rng):
        truth, measured = world(rng, 40)
        measurements = [(k + 1, SENSOR, z) for k, z in enumerate(measured)]
        return truth, est.KalmanFilter(([0, 0], 1.0)).run(process, measurements)

    return est.monte_carlo(trial, runs, seed=3)


def test_monte_carlo_tells_an_honest_filter_from_a_mistuned_one():
    honest = trials(0.25, 60)
    assert honest.share_consistent() > 0.85
    assert np.mean(honest.rmse / honest.sd) == pytest.approx(1, abs=0.05)
    assert trials(0.025, 60).share_consistent() < 0.2
    assert honest.nees_bounds() == est.chi_square_bounds(2, 60)
    assert_array_equal(trials(0.25, 3).errors, honest.errors[:3])
