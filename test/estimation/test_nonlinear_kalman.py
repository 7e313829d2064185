"""The nonlinear filters, and states that hold angles and rotations."""

import math

import numpy as np
import pytest
from filterpy import kalman as peer
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from navest_ros import estimation as est

KINDS = [
    est.ExtendedKalmanFilter,
    est.IteratedKalmanFilter,
    est.UnscentedKalmanFilter,
    est.ParticleFilter,
]
START = np.array([3.0, 4.0]), np.array([[1.0, 0.3], [0.3, 2.0]])
ANGLE, ROTATION = est.Space(1, angles=[0]), est.Space(4, quaternions=[0])


def polar(x):
    return np.array([math.hypot(*x), math.atan2(x[1], x[0])])


def polar_jacobian(x):
    return np.array([x / math.hypot(*x), [-x[1], x[0]] / (x @ x)])


@pytest.mark.parametrize('jacobian', [None, polar_jacobian])
def test_extended_agrees_with_filterpy(jacobian):
    tracker, other = est.ExtendedKalmanFilter(START), peer.ExtendedKalmanFilter(2, 2)
    other.x, other.P, other.R = *START, np.diag([0.1, 0.01])
    for measured in np.array([[6.0, 0.7], [5.5, 0.8]]):
        tracker.update(est.Sensor(polar, other.R, jacobian=jacobian), measured)
        other.update(measured, polar_jacobian, polar)
    assert_allclose(tracker.mean, other.x)
    assert_allclose(tracker.covariance, other.P, rtol=1e-6)


@pytest.mark.parametrize(('alpha', 'beta', 'kappa'), [(1.0, 2.0, 0.0), (0.3, 0.0, 1.0)])
def test_unscented_agrees_with_filterpy(alpha, beta, kappa):
    def swing(x, dt, control=None):
        return x + dt * np.array([x[1], -math.sin(x[0])])

    points = peer.MerweScaledSigmaPoints(2, alpha, beta, kappa)
    other = peer.UnscentedKalmanFilter(2, 2, 0.5, polar, swing, points)
    other.x, other.P, other.Q, other.R = *START, 0.1 * np.eye(2), np.diag([0.1, 0.01])
    tracker = est.UnscentedKalmanFilter(START, alpha=alpha, beta=beta, kappa=kappa)
    for measured in np.array([[6.0, 0.7], [8.5, 0.6]]):
        tracker.predict(est.Motion(swing, 0.2), 0.5)
        tracker.update(est.Sensor(polar, other.R), measured)
        other.predict()
        other.sigmas_f = points.sigma_points(other.x, other.P)  # fresh points, which include Q
        other.update(measured)
    assert_allclose(tracker.mean, other.x)
    assert_allclose(tracker.covariance, other.P)


def test_iterated_finds_the_most_probable_state():
    tracker, measured, noise = est.IteratedKalmanFilter(START), [3.0, 0.1], [1e-2, 1e-3]
    tracker.update(est.Sensor(polar, noise), measured)
    best = est.nonlinear_least_squares(polar, measured, START[0], noise, prior=START)
    assert_allclose(tracker.mean, best.mean, atol=1e-4)
    assert_allclose(tracker.covariance, best.covariance, atol=1e-6)


def test_iterated_converges_where_full_steps_would_diverge():
    tracker = est.IteratedKalmanFilter((3.0, 100.0))
    tracker.update(est.Sensor(np.arctan, 1e-6), 0.0)
    assert abs(tracker.mean.item()) < 1e-4


@pytest.mark.parametrize('kind', KINDS)
@pytest.mark.parametrize('linear', [True, False])
def test_an_angle_crosses_the_wrap(kind, linear):
    tracker = kind((3.0, 0.03), space=ANGLE)
    tracker.predict(est.Motion(lambda x, dt, u: x + dt * u, control_noise=0.01), 1.0, 0.1)
    compass = est.Sensor(lambda x: x, 0.04, space=ANGLE)
    tracker.update(est.LinearSensor(1.0, 0.04, space=ANGLE) if linear else compass, -2.9)
    assert tracker.mean.item() == pytest.approx(0.1 - math.pi, abs=0.02)
    assert tracker.covariance.item() == pytest.approx(0.02, rel=0.15)


def test_unscented_takes_a_heading_that_is_all_but_unknown():
    tracker = est.UnscentedKalmanFilter((np.zeros(4), 4.0), space=est.Space(4, angles=[0]))
    tracker.update(est.Sensor(lambda x: x[0], 1e-4, space=ANGLE), 2.0)
    assert tracker.mean[0] == pytest.approx(2.0, abs=1e-3)


def turn(q, dt, rate):
    return (Rotation.from_quat(q) * Rotation.from_rotvec(rate * dt)).as_quat()


def two_directions(q):
    matrix = Rotation.from_quat(q).as_matrix()
    return matrix[..., :2, :].reshape(*q.shape[:-1], 6)


@pytest.mark.parametrize('kind', KINDS)
def test_attitude_is_tracked_consistently(kind):
    noise = [0.002, 0.005, 0.01]
    motion = est.Motion(turn, noise, vectorised=True)
    sensor = est.Sensor(two_directions, 0.02, vectorised=True)
    rate, start = np.array([1.0, -0.5, 0.8]), np.array([0.0, 0.6, 0.0, -0.8])

    def trial(rng):
        tracker = kind((start, 0.01), space=ROTATION)
        truth = turn(start, 1.0, rng.normal(0, 0.1, 3))
        for _ in range(3):
            truth = turn(turn(truth, 1.0, rate), 1.0, rng.normal(0, np.sqrt(noise)))
            tracker.predict(motion, 1.0, rate)
            tracker.update(sensor, two_directions(truth) + rng.normal(0, 0.02**0.5, 6))
        return truth, tracker.estimate

    assert est.chi_square_test(est.monte_carlo(trial, 25, space=ROTATION).nees, 3, 0.99)


def test_iterated_makes_a_large_rotation_as_least_squares_does():
    start = np.array([0.0, 0.0, 0.0, 1.0]), np.diag([0.5, 0.05, 0.2])
    measured = two_directions(Rotation.from_rotvec([0.8, -0.6, 0.5]).as_quat())
    tracker = est.IteratedKalmanFilter(start, space=ROTATION, tolerance=1e-6)
    tracker.update(est.Sensor(two_directions, np.full(6, 0.1)), measured)
    best = est.nonlinear_least_squares(
        two_directions, measured, start[0], 0.1, prior=start, space=ROTATION
    )
    assert_allclose(tracker.mean, best.mean, atol=1e-5)
    assert_allclose(tracker.covariance, best.covariance, atol=1e-5)


def test_a_function_that_works_in_place_does_no_harm():
    def double(x, dt, control):
        x *= 2.0
        return x

    tracker = est.ExtendedKalmanFilter((1.0, 1.0))
    tracker.predict(est.Motion(double, lambda dt: dt**2), 3.0)
    assert_allclose([tracker.mean.item(), tracker.covariance.item()], [2, 13])
