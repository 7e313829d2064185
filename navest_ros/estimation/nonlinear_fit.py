"""Nonlinear least squares: Gauss-Newton with Marquardt's damping, and robust losses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.gaussian import (
    EstimateLike,
    checked_estimate,
    checked_names,
    solve_whitened,
    whitened,
)
from navest_ros.estimation.linear_fit import Fit, whitening
from navest_ros.estimation.spaces import Space, located, numerical_jacobian

Loss = Literal['squared', 'huber', 'cauchy', 'tukey']


def _huber(square: Array) -> tuple[Array, Array]:
    size = np.sqrt(np.maximum(square, 1.0))
    return np.where(square > 1.0, 2.0 * size - 1.0, square), 1.0 / size


def _tukey(square: Array) -> tuple[Array, Array]:
    inside = np.minimum(square, 1.0)
    return inside * (1.0 - inside + inside**2 / 3.0), (1.0 - inside) ** 2


# Each takes (residual / scale)² to its cost and the cost's slope, which is the weight. The default
# scales, in sigmas, keep 95% efficiency on Gaussian noise (Holland and Welsch, 1977).
_LOSSES: dict[str, tuple[Callable[[Array], tuple[Array, Array]], float]] = {
    'squared': (lambda square: (square, np.ones(len(square))), 1.0),
    'huber': (_huber, 1.345),
    'cauchy': (lambda square: (np.log1p(square), 1.0 / (1.0 + square)), 2.385),
    'tukey': (_tukey, 4.685),
}


@dataclass(frozen=True, eq=False)
class NonlinearFit(Fit):
    """Under a robust loss, the covariance and `chi_square` count each row by its weight."""

    weights: Array  # 1 for a trusted measurement, down to 0 for an outlier
    jacobian: Array  # of the function at the solution
    iterations: int
    converged: bool


def nonlinear_least_squares(
    function: Callable[[Array], ArrayLike],
    measured: ArrayLike,
    start: ArrayLike,
    noise: ArrayLike = 1.0,
    *,
    jacobian: Callable[[Array], ArrayLike] | None = None,
    prior: EstimateLike | None = None,
    loss: Loss = 'squared',
    loss_scale: float | None = None,
    space: Space | None = None,
    angles: Sequence[int] = (),
    names: Sequence[str] | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-5,
) -> NonlinearFit:
    """Solve measured = function(x) + error for the x nearest to `start`.

    `noise`, `prior` and `names` are as in `least_squares`; `angles` are the measurements that wrap.
    `loss_scale` is where a robust loss sets in, and `tolerance` the step at which the search
    ends, both in sigmas. Cauchy and Tukey have many minima, so they start from Huber's solution.
    Check `converged` on the result.
    """
    if loss not in _LOSSES:
        raise NavestError(f'loss is {loss!r}, and must be one of {", ".join(_LOSSES)}.')
    scale = _LOSSES[loss][1] if loss_scale is None else checks.positive('loss_scale', loss_scale)
    checks.count('max_iterations', max_iterations)
    checks.positive('tolerance', tolerance)
    point, space = located('start', start, space)
    checked_names(names, space.dof)
    problem = _Problem(function, jacobian, measured, noise, prior, space, angles)
    problem.output.checked('the result of function', function(point))

    spent = 0
    if loss in ('cauchy', 'tukey'):
        point, spent, _ = _descend(problem, point, 'huber', min(scale, 1.345), max_iterations, 0.01)
    point, iterations, converged = _descend(problem, point, loss, scale, max_iterations, tolerance)

    residuals, white, _, weights = problem.evaluate(point, loss, scale)
    slope, rows = problem.linearise(point)
    _, covariance = solve_whitened(rows * np.sqrt(weights)[:, None], white, names)
    return NonlinearFit(
        point,
        covariance,
        residuals,
        float(weights @ white**2),
        int(np.count_nonzero(weights)) - space.dof,
        weights[: len(residuals)],
        slope,
        spent + iterations,
        converged,
    )


class _Problem:
    """The measurements, with the prior's rows below them, at unit noise."""

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], ArrayLike] | None,
        measured: ArrayLike,
        noise: ArrayLike,
        prior: EstimateLike | None,
        space: Space,
        angles: Sequence[int],
    ) -> None:
        self.function, self.jacobian, self.space = function, jacobian, space
        self.measured = checks.shaped('measured', measured, None)
        self.output = Space(len(self.measured), angles=angles)
        self.whiten = whitening(noise, len(self.measured))
        self.prior = None
        if prior is not None:
            mean, covariance, _ = checked_estimate('prior', prior, space, definite=True)
            self.prior = mean, whitened(covariance, np.eye(space.dof))

    def evaluate(self, point: Array, loss: str, scale: float) -> tuple[Array, Array, float, Array]:
        """Residuals, whitened residuals, cost (NaN outside the function's domain) and weights."""
        residuals = self.output.minus(self.measured, np.asarray(self.function(point), float))
        white = self.whiten(residuals)
        costs, weights = _LOSSES[loss][0]((white / scale) ** 2)
        cost = scale**2 * float(costs.sum())
        if self.prior is not None:
            pull = -self.prior[1] @ self.space.minus(point, self.prior[0])
            white, weights = np.append(white, pull), np.append(weights, np.ones(len(pull)))
            cost += float(pull @ pull)
        return residuals, white, cost, weights

    def linearise(self, point: Array) -> tuple[Array, Array]:
        """The function's Jacobian, and that of all whitened rows."""
        if self.jacobian is None:
            slope = numerical_jacobian(
                self.function, point, space=self.space, output_space=self.output
            )
        else:
            shape = self.output.dof, self.space.dof
            slope = checks.shaped('the result of jacobian', self.jacobian(point), *shape)
        if self.prior is None:
            return slope, self.whiten(slope)
        transport = self.space.transport(self.space.minus(point, self.prior[0]))
        prior_rows = np.linalg.solve(transport.T, self.prior[1].T).T
        return slope, np.vstack([self.whiten(slope), prior_rows])


def _descend(
    problem: _Problem, point: Array, loss: str, scale: float, limit: int, tolerance: float
) -> tuple[Array, int, bool]:
    """The minimum, the number of linearisations, and whether it was reached."""
    _, white, cost, weights = problem.evaluate(point, loss, scale)
    damping, lengths = 1e-9, np.full(problem.space.dof, 1e-150)
    for iteration in range(1, limit + 1):
        trust = np.sqrt(weights)
        rows = problem.linearise(point)[1] * trust[:, None]
        # Scaling by the longest each column has been keeps a fading one from taking wild steps.
        lengths = np.maximum(lengths, np.linalg.norm(rows, axis=0))
        # One factorisation serves every damping, and survives a start that has no full rank.
        left, strengths, right = np.linalg.svd(rows / lengths, full_matrices=False)
        wanted = (left.T @ (white * trust)) * (strengths > 1e-11 * strengths[0])
        remaining = float(np.linalg.norm(wanted))  # the undamped step, in sigmas
        while True:
            step = right.T @ (wanted * strengths / (strengths**2 + damping)) / lengths
            trial = problem.space.plus(point, step)
            with np.errstate(all='ignore'):
                result = problem.evaluate(trial, loss, scale)
            if result[2] < cost:
                break
            if remaining < tolerance or damping > 1e9:
                # Rounding in the function can hide the last gain; a wrong Jacobian leaves far more.
                return point, iteration, remaining < max(tolerance, 1e-2, 1e-6 * cost**0.5)
            damping = max(10.0 * damping, 1e-6)
        point, (_, white, cost, weights) = trial, result
        damping = max(damping / 5.0, 1e-24)
        if remaining < tolerance:
            return point, iteration, True
    return point, limit, False
