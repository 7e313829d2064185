"""The Kalman filter, and the record that it keeps for the smoothers."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks, steps
from navest_ros.estimation.filters import Filter, Innovation, gaussian_log_likelihood
from navest_ros.estimation.gaussian import (
    Estimate,
    EstimateLike,
    checked_estimate,
    symmetric,
)
from navest_ros.estimation.kernels import innovation_statistics
from navest_ros.estimation.models import LinearMotion, LinearSensor, Motion, Sensor
from navest_ros.estimation.processes import Process
from navest_ros.estimation.spaces import Space

_FLOAT = np.dtype(float)


class Evidence(NamedTuple):
    """A measurement made linear: residual = jacobian (x - about) + noise."""

    about: Array
    jacobian: Array
    noise: Array
    residual: Array


class Epoch(NamedTuple):
    """One prediction and the updates after it, as the smoothers need them."""

    t_s: float
    transition: Array
    noise: Array
    predicted: Estimate
    filtered: Estimate
    evidence: tuple[Evidence, ...] = ()


class _DeferredInnovation(Innovation):
    """That of an ungated linear update, worked out only if someone looks."""

    accepted = True

    def __init__(self, state: Array, design: Array, noise: Array, measured: Array) -> None:
        self._inputs = state, design, noise, measured

    def __getattr__(self, name: str) -> Any:
        if name not in ('residual', 'covariance', 'nis', 'log_likelihood'):
            raise AttributeError(name)
        state, design, noise, measured = self._inputs
        size = design.shape[1]
        self.residual = measured - design.dot(state[-size:])
        self.covariance, self.nis, log_det = innovation_statistics(
            state[:-size].reshape(size, size), design, noise, self.residual
        )
        self.log_likelihood = gaussian_log_likelihood(self.nis, log_det, len(measured))
        return getattr(self, name)


class KalmanFilter(Filter):
    """For linear models. The update is in Joseph's form wherever rounding could matter.

    `record` keeps epochs for the smoothers: True for all of them, or how many of the latest.
    """

    def __init__(
        self,
        initial: EstimateLike,
        *,
        space: Space | None = None,
        t_s: float = 0.0,
        record: bool | int = False,
    ) -> None:
        mean, covariance, space = checked_estimate('initial', initial, space)
        self._hold(mean, covariance)
        super().__init__(space, t_s)
        length = None if record is True else checks.count('record', record, 0)
        self._epochs: deque[Epoch] = deque(maxlen=length)
        self._quick = space.flat and not record  # linear steps can each be one kernel call
        start = Estimate(mean, covariance)
        self._epochs.append(
            Epoch(self.t_s, np.eye(space.dof), 0.0 * start.covariance, start, start)
        )

    def _hold(self, mean: Array, covariance: Array) -> None:
        self._state = np.concatenate([covariance.ravel(), mean])

    @property
    def _mean(self) -> Array:
        return self._state[self.space.dof**2 :]

    @property
    def _covariance(self) -> Array:
        return self._state[: self.space.dof**2].reshape(self.space.dof, -1)

    @property
    def estimate(self) -> Estimate:
        return Estimate(self._mean.copy(), self._covariance.copy())

    def predict(
        self,
        motion: Process | LinearMotion | Motion,
        dt_s: float | None = None,
        control: ArrayLike | None = None,
        *,
        noise_scale: float = 1.0,
    ) -> None:
        if self._quick and control is None and noise_scale == 1.0:
            step = motion
            if type(motion) is Process and type(dt_s) is float:
                step = motion._steps.get(dt_s, motion)
            if (
                type(step) is LinearMotion
                and step._control_matrix is None
                and (dt_s is None or (type(dt_s) is float and dt_s == step.dt_s))
                and steps.linear_predict(self._state, step._transition, step._noise)
            ):
                self.t_s += step.dt_s
                return
        super().predict(motion, dt_s, control, noise_scale=noise_scale)

    def update(
        self,
        sensor: Sensor,
        measured: ArrayLike,
        noise: ArrayLike | None = None,
        *,
        gate: float | None = None,
    ) -> Innovation:
        if self._quick and noise is None and gate is None and type(sensor) is LinearSensor:
            if type(measured) is np.ndarray and measured.dtype is _FLOAT and measured.ndim == 1:
                values = measured.copy()
            else:
                values = sensor.space.checked('measured', measured)
            before = self._state.copy()
            if sensor.space.flat and steps.linear_update(
                self._state, sensor._design, sensor._noise, sensor._weight, values
            ):
                return _DeferredInnovation(before, sensor._design, sensor._noise, values)
        return super().update(sensor, measured, noise, gate=gate)

    def _predict(
        self, motion: LinearMotion | Motion, dt_s: float, control: Array | None, noise_scale: float
    ) -> None:
        if isinstance(motion, LinearMotion):
            mean, transition, noise = motion._linearise(self._mean, dt_s, control, self.space)
            noise = noise if noise_scale == 1.0 else noise_scale * noise
        else:
            mean, transition, noise = self._linear_motion(motion, dt_s, control, noise_scale)
        covariance = steps.predicted_covariance(mean, self._covariance, transition, noise)
        self._hold(mean, covariance)
        if self._epochs:
            predicted = Estimate(mean, covariance)
            self._epochs.append(Epoch(self.t_s + dt_s, transition, noise, predicted, predicted))

    def _update(self, sensor: Sensor, measured: Array, noise: Array, limit: float) -> Innovation:
        if isinstance(sensor, LinearSensor):
            jacobian, residual = self._tangent(sensor, measured, self._mean)
        else:
            jacobian, noise, residual = self._linear_sensor(sensor, measured, noise)
        step, covariance, spread, square, log_det = steps.corrected(
            self._covariance, jacobian, noise, residual
        )
        accepted = bool(square <= limit)
        if accepted:
            mean = self.space.plus(self._mean, step)
            if self.space.quaternions:  # errors are now measured from the new attitude
                transport = self.space.transport(step)
                covariance = symmetric(transport @ covariance @ transport.T)
            if self._epochs:
                last = self._epochs[-1]
                evidence = *last.evidence, Evidence(self._mean, jacobian, noise, residual.copy())
                filtered = Estimate(mean, covariance)
                self._epochs[-1] = last._replace(filtered=filtered, evidence=evidence)
            self._hold(mean, covariance)
        likelihood = gaussian_log_likelihood(square, log_det, len(residual))
        return Innovation(residual, spread, square, likelihood, accepted)

    def _tangent(self, sensor: Sensor, measured: Array, point: Array) -> tuple[Array, Array]:
        expected, jacobian = sensor._linearise(point, self.space)
        return jacobian, sensor.space.minus(measured, expected)

    def _linear_motion(
        self, motion: Motion, dt_s: float, control: Array | None, noise_scale: float
    ) -> tuple[Array, Array, Array]:
        """The predicted mean, the transition matrix and the process noise."""
        raise not_linear('motion')

    def _linear_sensor(
        self, sensor: Sensor, measured: Array, noise: Array
    ) -> tuple[Array, Array, Array]:
        """The Jacobian, the noise and the residual."""
        raise not_linear('sensor')


def not_linear(name: str) -> NavestError:
    return NavestError(f'{name} is not linear. Use an extended, unscented or particle filter.')
