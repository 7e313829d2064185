import numpy as np
import pytest
from filterpy.kalman import rts_smoother
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from navest_ros import estimation as est
from navest_ros.errors import NavestError

PROCESS = est.Process([[0, 1], [0, -0.2]], [0.05, 0.4], control_matrix=[0, 1])
STEP = PROCESS.discretise(1.0)
PUSH = np.array([(np.exp(-0.2) - 0.8) / 0.04, (1 - np.exp(-0.2)) / 0.2])
START, COUNT = (np.array([1.0, 0.0]), np.diag([4.0, 1.0])), 8
# Time, design row, measured, variance: an update at the start, a gap, and two at one time.
DATA = [
    (0, [0, 1], 0.3, 0.5),
    (1, [1, 0], 2.0, 1.0),
    (2, [1, 0], 2.5, 1.0),
    (5, [1, 0], 9.0, 2.0),
    (5, [0, 1], 2.5, 0.2),
    (7, [1, 0], 17.0, 1.0),
]


def filtered(kind=est.KalmanFilter, record=True):
    tracker, motion = kind(START, record=record), PROCESS
    sensors = [est.LinearSensor(row, noise) for _, row, _, noise in DATA]
    if kind is not est.KalmanFilter:
        motion = est.Motion(lambda x, dt, u: STEP.transition @ x + PUSH * u, STEP.noise)
        sensors = [est.Sensor(np.array(row).dot, noise) for _, row, _, noise in DATA]
    measurements = [(t, sensor, z) for (t, _, z, _), sensor in zip(DATA, sensors, strict=True)]
    return tracker, tracker.run(motion, measurements, controls=[(t, 1.0) for t in range(COUNT)])


def batch(data, prior):
    """Every state at once, by least squares."""
    at = np.eye(2 * COUNT).reshape(COUNT, 2, -1)
    rows = [(at[k + 1] - STEP.transition @ at[k], PUSH, STEP.noise) for k in range(COUNT - 1)]
    rows += [(np.dot(row, at[t]), z, noise) for t, row, z, noise in data]
    rows += [(at[0], *START)] if prior else []
    design, measured, noise = zip(*rows, strict=True)
    fit = est.least_squares(np.vstack(design), np.hstack(measured), block_diag(*noise))
    return est.Estimate(at @ fit.mean, at @ fit.covariance @ at.transpose(0, 2, 1))


@pytest.mark.parametrize('smooth', [est.smooth_rts, est.smooth_two_filter])
@pytest.mark.parametrize(
    'kind', [est.KalmanFilter, est.IteratedKalmanFilter, est.UnscentedKalmanFilter]
)
def test_smoothers_equal_batch_least_squares(smooth, kind):
    track, exact = smooth(filtered(kind)[0]), batch(DATA, prior=True)
    assert_allclose(track.t_s, range(COUNT))
    assert_allclose(track.mean, exact.mean, atol=1e-8)
    assert_allclose(track.covariance, exact.covariance, atol=1e-8)


def test_rts_agrees_with_filterpy():
    tracker, motion = (
        est.KalmanFilter(START, record=True),
        est.LinearMotion(STEP.transition, STEP.noise),
    )
    track = tracker.run(motion, [(k, est.LinearSensor([1, 0], 1.0), k**2) for k in range(COUNT)])
    means, covariances, *_ = rts_smoother(
        track.mean, track.covariance, [STEP.transition] * COUNT, [STEP.noise] * COUNT
    )
    assert_allclose(est.smooth_rts(tracker).mean, means)
    assert_allclose(est.smooth_rts(tracker).covariance, covariances)


def test_backward_filter_uses_only_what_comes_later():
    track, exact = est.filter_backward(filtered()[0]), batch(DATA[2:], prior=False)
    assert_allclose(track.mean[2], exact.mean[2])
    assert_allclose(track.covariance[2], exact.covariance[2])
    assert np.isnan(track.mean[6:]).all()  # one position gives no velocity


@pytest.mark.parametrize('lag', [0, 3, 20])
def test_fixed_lag_equals_batch_with_a_bounded_record(lag):
    tracker, exact = filtered(record=lag + 1)[0], batch(DATA, prior=True)
    lagged, index = est.smooth_fixed_lag(tracker, lag), max(COUNT - 1 - lag, 0)
    assert_allclose(lagged.mean, exact.mean[index])
    assert_allclose(lagged.covariance, exact.covariance[index])
    assert len(est.smooth_rts(tracker).t_s) == min(lag + 1, COUNT)


@pytest.mark.parametrize('smooth', [est.smooth_rts, est.smooth_two_filter])
def test_angles_are_smoothed_across_the_wrap(smooth):
    angle = est.Space(1, angles=[0])
    tracker = est.KalmanFilter((3.1, 1.0), space=angle, record=True)
    tracker.run(
        est.random_walk(1.0), [(1.0, est.LinearSensor(1, 1.0, space=angle), 3.4 - 2 * np.pi)]
    )
    assert_allclose(smooth(tracker).mean[:, 0] + 2 * np.pi, [3.2, 3.3])


def test_too_short_a_record_is_an_error():
    with pytest.raises(NavestError, match='record=True'):
        est.smooth_rts(est.KalmanFilter(START))
    with pytest.raises(NavestError, match='record=4'):
        est.smooth_fixed_lag(filtered(record=3)[0], 3)
