"""The interface, on linear Gaussian problems, where every filter has the same right answer."""

import copy
import math

import numpy as np
import pytest
from filterpy import kalman as peer
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from navest_ros import estimation as est
from navest_ros.errors import NavestError

F = np.array([[1.0, 0.5, 0.0], [0.0, 0.9, 0.2], [0.0, -0.1, 0.8]])
Q = np.array([[0.2, 0.1, 0.0], [0.1, 0.3, 0.0], [0.0, 0.0, 0.1]])
B = np.array([[0.0], [1.0], [0.5]])
H = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 1.0]])
R = np.array([[1.0, 0.3], [0.3, 2.0]])
START = np.array([1.0, 0.0, -1.0]), np.diag([4.0, 1.0, 2.0])
MEASURED = np.random.default_rng(0).normal(size=(20, 2))

LINEAR = est.LinearMotion(F, Q, control_matrix=B), est.LinearSensor(H, R)
FUNCTIONS = (
    est.Motion(lambda x, dt, u: x @ F.T + u @ B.T, Q, vectorised=True),
    est.Sensor(lambda x: x @ H.T, R, vectorised=True),
)
NONLINEAR = [est.ExtendedKalmanFilter, est.IteratedKalmanFilter, est.UnscentedKalmanFilter]
GAUSSIAN = [est.KalmanFilter, est.InformationFilter, *NONLINEAR]
ALL = [*GAUSSIAN, est.ParticleFilter]


def run(tracker, motion, sensor):
    measurements = [(k + 1.0, sensor, z) for k, z in enumerate(MEASURED)]
    return tracker.run(motion, measurements, controls=[(0.0, 0.1)])


def filterpy_filter():
    other = peer.KalmanFilter(3, 2, 1)
    other.x, other.P = START[0].copy(), START[1].copy()
    other.F, other.Q, other.B, other.H, other.R = F, Q, B, H, R
    return other


@pytest.mark.parametrize(
    ('kind', 'models'), [(k, LINEAR) for k in GAUSSIAN] + [(k, FUNCTIONS) for k in NONLINEAR]
)
def test_all_kalman_variants_agree_with_filterpy(kind, models):
    track, other = run(kind(START), *models), filterpy_filter()
    for k, innovation in enumerate(track.innovations):
        other.predict(u=np.array([0.1]))
        other.update(MEASURED[k])
        assert_allclose(track.mean[k + 1], other.x, atol=1e-8)
        assert_allclose(track.covariance[k + 1], other.P, atol=1e-8)
        assert_allclose(innovation.residual, other.y, atol=1e-8)
        assert_allclose(innovation.covariance, other.S, atol=1e-8)
        assert innovation.nis == pytest.approx(other.mahalanobis**2)
        density = multivariate_normal(cov=other.S).logpdf(other.y)
        assert innovation.log_likelihood == pytest.approx(density)


def test_the_quick_path_equals_the_general_one_and_keeps_no_argument():
    process, sensor = est.Process(F - np.eye(3), Q), LINEAR[1]
    quick, general = est.KalmanFilter(START), est.KalmanFilter(START, record=True)
    buffer, innovations = np.empty(2), []
    for buffer[:] in MEASURED:
        for tracker in quick, general:
            tracker.predict(process, 0.25)
            innovations.append(tracker.update(sensor, buffer))
    assert_allclose([i.nis for i in innovations[::2]], [i.nis for i in innovations[1::2]])
    assert_allclose(quick.mean, general.mean)
    assert_allclose(quick.covariance, general.covariance)
    assert quick.t_s == general.t_s == 5.0


@pytest.mark.parametrize('models', [LINEAR, FUNCTIONS])
@pytest.mark.parametrize('jitter', [0.0, 0.5])
def test_particle_filter_agrees_within_sampling_error(models, jitter):
    exact = run(est.KalmanFilter(START), *LINEAR)
    track = run(est.ParticleFilter(START, 10_000, jitter=jitter), *models)
    assert np.abs((track.mean - exact.mean) / exact.sd).max() < 0.1
    assert_allclose(track.sd, exact.sd, rtol=0.06)
    for name in 'log_likelihood', 'nis':
        values = ([getattr(i, name) for i in t.innovations] for t in (track, exact))
        assert_allclose(*values, atol=0.15)


def test_a_still_kalman_filter_is_sequential_least_squares():
    tracker, solver = est.KalmanFilter(START), est.SequentialLeastSquares(3, prior=START)
    for measured in MEASURED:
        tracker.predict(est.LinearMotion(np.eye(3), 0.0))
        tracker.update(LINEAR[1], measured)
        solver.add(H, measured, R)
        assert_allclose(tracker.mean, solver.solve().mean)
        assert_allclose(tracker.covariance, solver.solve().covariance)


def test_information_filter_starts_from_nothing():
    tracker, sensor = est.InformationFilter(2), est.LinearSensor([1, 0], 1.0)
    with pytest.raises(est.UnobservableError):
        _ = tracker.mean
    times, values = np.array([1.0, 2.0, 4.0]), [0.5, 2.0, 3.0]
    measurements = [(t, sensor, z) for t, z in zip(times, values, strict=True)]
    track = tracker.run(est.constant_velocity(0.0, 1), measurements)
    line = est.least_squares(np.column_stack([np.ones(3), times - 4.0]), values)
    assert np.isnan(track.mean[0]).all()
    assert_allclose(track.mean[1:], [[2.0, 1.5], line.mean])
    assert_allclose(tracker.information[0] @ line.covariance, np.eye(2), atol=1e-12)


def test_information_filter_takes_a_transition_that_forgets():
    tracker = est.InformationFilter((5.0, 1.0))
    tracker.predict(est.gauss_markov(2.0, 1.0), 1000.0)
    assert_allclose([tracker.mean.item(), tracker.covariance.item()], [0, 4])
    with pytest.raises(NavestError, match='singular transition'):
        est.InformationFilter(1).predict(est.LinearMotion(0.0, 1.0))


def test_run_orders_sensors_of_different_rates_and_holds_controls():
    process = est.Process([[0, 1], [0, 0]], [0, 0.1], control_matrix=[0, 1])
    position, speed = est.LinearSensor([1, 0], 1.0), est.LinearSensor([0, 1], 0.1)
    start = [0, 0], 1.0
    track = est.KalmanFilter(start, t_s=10.0).run(
        process,
        [(11.0, position, 0.7), (10.25, speed, 0.2), est.Measurement(11.0, speed, 0.3, 0.5)],
        controls=[(10.5, -1.0), (9.0, 1.0), (8.0, 7.0)],
    )
    by_hand = est.KalmanFilter(start)
    by_hand.predict(process, 0.25, 1.0)
    first = by_hand.update(speed, 0.2)
    by_hand.predict(process, 0.25, 1.0)
    by_hand.predict(process, 0.5, -1.0)
    by_hand.update(position, 0.7)
    by_hand.update(est.LinearSensor([0, 1], 0.5), 0.3)
    assert list(track.t_s) == [10.25, 10.5, 11.0]
    assert_allclose(track.mean[-1], by_hand.mean)
    assert track.innovations[1].nis == pytest.approx(first.nis)


@pytest.mark.parametrize('kind', ALL)
def test_gate_refuses_an_outlier_only(kind):
    tracker = kind(START)
    before = tracker.mean
    assert not tracker.update(LINEAR[1], [30, 0], gate=0.999).accepted
    assert_array_equal(tracker.mean, before)
    assert tracker.update(LINEAR[1], [3, 0], gate=0.999).accepted
    assert tracker.mean[0] > 2


MOTION, SENSOR = LINEAR
BAD_CALLS = [
    ('measured', lambda f: f.update(SENSOR, np.array([1.0, 2.0, 3.0]))),
    ('measured', lambda f: f.update(SENSOR, np.ones((2, 1)))),
    ('measured', lambda f: f.update(SENSOR, np.array([1.0, math.nan]))),
    ('measured', lambda f: f.update(SENSOR, np.array([math.inf, 1.0]))),
    ('measured', lambda f: f.update(SENSOR, np.array([1e300, 1.0]))),
    ('measured', lambda f: f.update(SENSOR, None)),
    ('noise', lambda f: f.update(SENSOR, [1, 2], [[1, 2], [2, 1]])),
    ('noise', lambda f: f.update(SENSOR, [1, 2], np.eye(3))),
    ('gate', lambda f: f.update(SENSOR, [1, 2], gate=9.0)),
    ('sensor', lambda f: f.update(est.LinearSensor([1, 0], 1.0), 1.0)),
    ('sensor', lambda f: f.update(H, [1, 2])),
    ('sensor', lambda f: f.update(est.Sensor(lambda x: math.nan, 1.0), 1.0)),
    ('sensor', lambda f: f.update(est.Sensor(lambda x: x, 1.0), 1.0)),
    ('motion', lambda f: f.predict(est.LinearMotion(np.eye(2), 1.0))),
    ('motion', lambda f: f.predict(F, 1.0)),
    ('motion', lambda f: f.predict(est.Motion(lambda x, dt, u: x * math.nan), 1.0)),
    ('motion', lambda f: f.predict(est.Motion(lambda x, dt, u: x, [1, -1, 1]), 1.0)),
    ('control', lambda f: f.predict(MOTION)),
    ('control', lambda f: f.predict(MOTION, control=math.nan)),
    ('control', lambda f: f.predict(est.random_walk(1.0, 3), 1.0, 1.0)),
    ('dt_s', lambda f: f.predict(est.random_walk(1.0, 3))),
    ('dt_s', lambda f: f.predict(est.random_walk(1.0, 3), -1.0)),
    ('dt_s', lambda f: f.predict(est.LinearMotion(F, Q), 0.5)),
    ('noise_scale', lambda f: f.predict(MOTION, control=1.0, noise_scale=-1.0)),
    ('measurements', lambda f: f.run(MOTION, [(-1.0, SENSOR, [1, 2])])),
    (
        r'at 2\.0 s: measured',
        lambda f: f.run(est.LinearMotion(F, Q), [(1, SENSOR, [1, 2]), (2, SENSOR, [1])]),
    ),
]


@pytest.mark.parametrize('kind', ALL)
def test_a_bad_call_names_the_argument_and_changes_nothing(kind):
    tracker = kind(START)
    tracker.update(SENSOR, [5, 3])  # leaves particles due for resampling
    untouched = copy.deepcopy(tracker)
    for name, call in BAD_CALLS:
        with pytest.raises(NavestError, match=name):
            call(tracker)
    tracker.mean[:] = tracker.covariance[:] = 0.0
    assert_array_equal(run(tracker, *LINEAR).mean, run(untouched, *LINEAR).mean)


@pytest.mark.parametrize(
    ('name', 'make'),
    [
        ('initial mean', lambda: est.KalmanFilter(([0, math.nan], 1.0))),
        ('initial covariance', lambda: est.KalmanFilter(([0, 0], np.eye(3)))),
        ('initial covariance', lambda: est.KalmanFilter(([0, 0], [[1e12, 2], [2, 1e-12]]))),
        ('initial covariance', lambda: est.KalmanFilter(([0, 0], [[1, 1e-6], [1e-6, 0]]))),
        ('transition', lambda: est.LinearMotion(H, 1.0)),
        ('noise', lambda: est.LinearMotion(F, -Q)),
        ('noise', lambda: est.LinearSensor(H, 0.0)),
        ('motion', lambda: est.KalmanFilter((1, 1)).predict(est.LinearMotion(1e200, 0.0))),
    ],
)
def test_a_bad_model_names_the_argument(name, make):
    with pytest.raises(NavestError, match=f'^{name}'):
        make()
