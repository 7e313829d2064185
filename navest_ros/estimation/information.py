"""The information filter, in square-root form (Bierman, 1977), which can start from nothing."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks, steps
from navest_ros.estimation.filters import Filter, Innovation, gaussian_log_likelihood, undetermined
from navest_ros.estimation.gaussian import (
    Estimate,
    EstimateLike,
    UnobservableError,
    checked_estimate,
    information_rows,
    root,
    solve_whitened,
    triangular,
    whitened,
)
from navest_ros.estimation.kalman import not_linear
from navest_ros.estimation.models import LinearMotion, LinearSensor, Motion, Sensor
from navest_ros.estimation.spaces import Space


class InformationFilter(Filter):
    """For linear models of plain vectors. `initial` may be just the number of states.

    Until the measurements determine the state, `estimate` raises UnobservableError, innovations
    hold NaN and the gate is open.
    """

    def __init__(self, initial: EstimateLike | int, *, t_s: float = 0.0) -> None:
        # Rows [R z] with R x = z + unit noise.
        if isinstance(initial, int):
            space = Space(checks.count('initial', initial))
            self._rows = np.zeros((initial, initial + 1))
        else:
            mean, covariance, space = checked_estimate('initial', initial, definite=True)
            self._rows = information_rows(mean, covariance)
        super().__init__(space, t_s)

    @property
    def information(self) -> tuple[Array, Array]:
        """The information matrix P^-1 and vector P^-1 x, which always exist."""
        both = self._rows[:, :-1].T @ self._rows
        return both[:, :-1], both[:, -1]

    @property
    def estimate(self) -> Estimate:
        return Estimate(*solve_whitened(self._rows[:, :-1], self._rows[:, -1]))

    def _predict(
        self, motion: LinearMotion | Motion, dt_s: float, control: Array | None, noise_scale: float
    ) -> None:
        if not isinstance(motion, LinearMotion):
            raise not_linear('motion')
        size = self.space.size
        push, transition, noise = motion._linearise(np.zeros(size), dt_s, control, self.space)
        noise = noise_scale * noise
        if np.abs(np.linalg.eigvals(transition)).min() < 1e-6:
            self._rows = self._through_covariance(push, transition, noise)
            return
        # Put x = F^-1 (x' - push - L w) into the rows, and eliminate the unit noise w.
        back = np.linalg.solve(transition.T, self._rows[:, :-1].T).T
        rows = np.column_stack([-back @ root(noise), back, self._rows[:, -1] + back @ push])
        upper = triangular(np.vstack([np.eye(size, 2 * size + 1), rows]))
        self._rows = checks.numbers('the information after motion', upper[size:-1, size:])

    def _through_covariance(self, push: Array, transition: Array, noise: Array) -> Array:
        """The prediction for a transition that forgets a state, and so cannot be run backwards."""
        try:
            before = self.estimate
            mean = transition @ before.mean + push
            return information_rows(
                mean, steps.predicted_covariance(mean, before.covariance, transition, noise)
            )
        except (UnobservableError, np.linalg.LinAlgError):
            raise NavestError(
                'motion has a singular transition, which needs a determined state and noise on '
                'the states that it forgets. Use a KalmanFilter.'
            ) from None

    def _update(self, sensor: Sensor, measured: Array, noise: Array, limit: float) -> Innovation:
        if not isinstance(sensor, LinearSensor):
            raise not_linear('sensor')
        if not sensor.space.flat:
            raise NavestError('sensor measures an angle. Use a KalmanFilter.')
        try:
            before = self.estimate
        except UnobservableError:
            blank = undetermined(sensor.space)
            innovation = Innovation(blank.mean, blank.covariance, math.nan, math.nan, True)
        else:
            residual = measured - sensor._expect(before.mean)
            *_, spread, square, log_det = steps.corrected(
                before.covariance, sensor._design, noise, residual
            )
            likelihood = gaussian_log_likelihood(square, log_det, len(residual))
            innovation = Innovation(residual, spread, square, likelihood, bool(square <= limit))
        if innovation.accepted:
            rows = whitened(noise, np.column_stack([sensor._design, measured]))
            self._rows = triangular(np.vstack([self._rows, rows]))[:-1]
        return innovation
