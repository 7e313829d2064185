"""Kalman filters for nonlinear models. They differ only in how they make a model linear."""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.estimation import checks, steps
from navest_ros.estimation.gaussian import (
    EstimateLike,
    divided,
    whitened,
)
from navest_ros.estimation.kalman import KalmanFilter
from navest_ros.estimation.models import Motion, Sensor
from navest_ros.estimation.propagation import SigmaPoints
from navest_ros.estimation.spaces import Space


class ExtendedKalmanFilter(KalmanFilter):
    """Takes each model's tangent at the mean."""

    def _linear_motion(
        self, motion: Motion, dt_s: float, control: Array | None, noise_scale: float
    ) -> tuple[Array, Array, Array]:
        mean, transition, noise = motion._linearise(self._mean, dt_s, control, self.space)
        return mean, transition, noise_scale * noise

    def _linear_sensor(
        self, sensor: Sensor, measured: Array, noise: Array
    ) -> tuple[Array, Array, Array]:
        jacobian, residual = self._tangent(sensor, measured, self._mean)
        return jacobian, noise, residual


class IteratedKalmanFilter(ExtendedKalmanFilter):
    """Takes a sensor's tangent at the most probable state, found by Gauss-Newton.

    Bell and Cathey, 1993. A step that raises the cost is halved. The search ends when one gains
    less than `tolerance` squared.
    """

    def __init__(
        self,
        initial: EstimateLike,
        *,
        space: Space | None = None,
        t_s: float = 0.0,
        record: bool | int = False,
        max_iterations: int = 20,
        tolerance: float = 1e-3,
    ) -> None:
        super().__init__(initial, space=space, t_s=t_s, record=record)
        self._max_iterations = checks.count('max_iterations', max_iterations)
        self._tolerance = checks.positive('tolerance', tolerance)

    def _linear_sensor(
        self, sensor: Sensor, measured: Array, noise: Array
    ) -> tuple[Array, Array, Array]:
        def cost(step: Array) -> float:
            expected = sensor._expect(self.space.plus(self._mean, step))
            misfit = whitened(noise, sensor.space.minus(measured, expected))
            return float(misfit @ misfit + divided(step, self._covariance) @ step)

        step = np.zeros(self.space.dof)
        least = cost(step)
        jacobian, residual = self._tangent(sensor, measured, self._mean)
        for _ in range(self._max_iterations - 1):
            change = steps.corrected(self._covariance, jacobian, noise, residual)[0] - step
            for _ in range(12):
                if (reached := cost(step + change)) <= least:
                    break
                change = 0.5 * change
            else:
                break
            step, gain, least = step + change, least - reached, reached
            jacobian, residual = self._tangent(sensor, measured, self.space.plus(self._mean, step))
            jacobian = jacobian @ self.space.transport(step)
            residual = residual + jacobian @ step
            if gain < self._tolerance**2:
                break
        return jacobian, noise, residual


class UnscentedKalmanFilter(KalmanFilter):
    """Fits a line through sigma points, and counts what the line misses as more noise.

    That is the usual unscented filter, arranged so that it shares Joseph's form and the smoothers.
    The points lie alpha sqrt(n + kappa) sigmas out; beta = 2 suits a Gaussian.
    """

    def __init__(
        self,
        initial: EstimateLike,
        *,
        space: Space | None = None,
        t_s: float = 0.0,
        record: bool | int = False,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
    ) -> None:
        super().__init__(initial, space=space, t_s=t_s, record=record)
        self._points = SigmaPoints(alpha, beta, kappa)

    def _linear_motion(
        self, motion: Motion, dt_s: float, control: Array | None, noise_scale: float
    ) -> tuple[Array, Array, Array]:
        space = self.space
        mean, transition, missed = self._points.regress(
            lambda x: motion._move(x, dt_s, control, space), self.estimate, space, space
        )
        noise = motion._step_noise(self._mean, dt_s, control, space)
        return mean, transition, noise_scale * noise + missed

    def _linear_sensor(
        self, sensor: Sensor, measured: Array, noise: Array
    ) -> tuple[Array, Array, Array]:
        expected, jacobian, missed = self._points.regress(
            sensor._expect, self.estimate, self.space, sensor.space
        )
        return jacobian, noise + missed, sensor.space.minus(measured, expected)
