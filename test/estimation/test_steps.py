"""Covariances stay symmetric and positive where rounding is at its worst."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from navest_ros import estimation as est


def assert_sound(estimate):
    covariance, sd = estimate.covariance, estimate.sd
    assert_array_equal(covariance, np.swapaxes(covariance, -1, -2))
    assert np.isfinite(estimate.mean).all()
    assert sd.min() > 0
    assert np.linalg.eigvalsh(covariance / sd[..., None] / sd[..., None, :]).min() > -1e-9


@pytest.mark.parametrize(
    'kind', [est.KalmanFilter, est.InformationFilter, est.UnscentedKalmanFilter]
)
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    size=st.integers(2, 6),
    prior_exponent=st.integers(0, 9),
    noise_exponent=st.integers(-9, 0),
    density=st.sampled_from([0.0, 1e-18, 1e-6]),
)
def test_ill_conditioned_runs(kind, seed, size, prior_exponent, noise_exponent, density):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-5, 5, size)
    transition = (np.eye(size) + 0.1 * np.triu(rng.normal(size=(size, size)), 1)) * units[:, None]
    transition /= units
    design = (rng.normal(size=size) + 1e-7 * rng.normal(size=(2, size))) / units
    motion = est.LinearMotion(transition, density * units**2)
    sensor = est.LinearSensor(design, 10.0**noise_exponent)
    if kind is est.UnscentedKalmanFilter:
        motion = est.Motion(lambda x, dt, u: x @ transition.T, motion.noise, vectorised=True)
        sensor = est.Sensor(lambda x: x @ design.T, sensor.noise, vectorised=True)
    tracker = kind((np.zeros(size), 10.0**prior_exponent * units**2))
    measured = rng.normal(0, 10 ** (noise_exponent / 2), (100, 2))
    assert_sound(tracker.run(motion, [(k + 1, sensor, z) for k, z in enumerate(measured)]))


def test_a_long_run_ends_on_the_closed_form():
    count, sensor = 50_000, est.LinearSensor([1, 0], 1e-8)
    tracker, motion = est.KalmanFilter(([0, 0], 1e6)), est.LinearMotion([[1, 1], [0, 1]], 0.0)
    for measured in 3.0 * np.arange(1, count + 1)[:, None]:
        tracker.predict(motion)
        tracker.update(sensor, measured)
    assert_sound(tracker.estimate)
    line_fit = [(4 * count - 2) / (count * (count + 1)), 12 / (count * (count**2 - 1))]
    assert_allclose(tracker.covariance.diagonal(), 1e-8 * np.array(line_fit), rtol=1e-4)
    assert_allclose(tracker.mean, [3.0 * count, 3.0])


def test_nearly_equal_rows_finer_than_rounding_match_exact_arithmetic():
    small = 2.0**-30  # 1 + small² rounds to 1, so H P H' + R is singular as computed
    design = np.array([[1, 1, 1], [1, 1, 1 + small]])
    exact = np.eye(3, dtype=int) * Fraction(1)
    for row in np.vectorize(Fraction)(design):
        cross = exact @ row
        exact = exact - np.outer(cross, cross) / (row @ cross + Fraction(small) ** 2)
    tracker = est.KalmanFilter((np.zeros(3), 1.0))
    innovation = tracker.update(est.LinearSensor(design, small**2), np.ones(2))
    assert_allclose(tracker.covariance, exact.astype(float), atol=1e-6)
    assert innovation.nis == pytest.approx(3 / 8, rel=1e-5)


def test_smoothers_stay_positive_and_keep_an_exactly_known_state():
    tracker, sensor = est.KalmanFilter(([0, 0], 1e8), record=True), est.LinearSensor([1, 0], 1e-8)
    tracker.run(est.constant_velocity(1e-14, 1), [(k, sensor, k) for k in range(1, 200)])
    assert_sound(est.smooth_rts(tracker))
    assert_sound(est.smooth_two_filter(tracker))
    tracker = est.KalmanFilter(([0, 2], [1, 0]), record=True)
    tracker.run(est.constant_velocity(0.0, 1), [(3, est.LinearSensor([1, 0], 1.0), 7)])
    for smooth in est.smooth_rts, est.smooth_two_filter:
        assert_allclose(smooth(tracker).mean[0], [0.5, 2])
