"""Linear least squares: all at once, recursive and sequential."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks, steps
from navest_ros.estimation.consistency import Verdict, chi_square_bounds
from navest_ros.estimation.gaussian import (
    Estimate,
    EstimateLike,
    checked_estimate,
    checked_names,
    divided,
    information_rows,
    solve_whitened,
    triangular,
)
from navest_ros.estimation.spaces import Space


@dataclass(frozen=True, eq=False)
class Fit(Estimate):
    """A least-squares solution. Its covariance takes the stated noise at its word."""

    residuals: Array  # measured minus fitted
    chi_square: float  # the weighted sum of squares, the prior's part included
    dof: float  # measurements beyond those needed

    @property
    def variance_factor(self) -> float:
        """The noise variance found over that stated; NaN with no measurement to spare."""
        return self.chi_square / self.dof if self.dof > 0 else math.nan

    @property
    def scaled_covariance(self) -> Array:
        """The covariance to use when the noise was known only up to a factor, or not at all."""
        return self.covariance * self.variance_factor

    def test(self, confidence: float = 0.95) -> Verdict:
        """Is the variance factor plausibly 1? With no measurement to spare it never passes."""
        if self.dof <= 0:
            return Verdict(math.nan, math.nan, math.nan)
        lower, upper = chi_square_bounds(self.dof, 1, confidence)
        return Verdict(self.variance_factor, lower / self.dof, upper / self.dof)


def whitening(noise: ArrayLike, size: int) -> Callable[[Array], Array]:
    """The function that gives rows unit noise. Independent rows never need a square matrix."""
    array = checks.numbers('noise', noise)
    if array.ndim < 2:
        sd = np.sqrt(checks.variances('noise', array, size, definite=True))
        return lambda rows: (rows.T / sd).T
    from scipy.linalg import solve_triangular

    lower = np.linalg.cholesky(checks.covariance('noise', array, size, definite=True))
    return lambda rows: solve_triangular(lower, rows, lower=True, check_finite=False)


def _equations(design: ArrayLike, measured: ArrayLike, size: int | None) -> tuple[Array, Array]:
    design = checks.shaped('design', design, None, size)
    return design, checks.shaped('measured', measured, len(design))


def least_squares(
    design: ArrayLike,
    measured: ArrayLike,
    noise: ArrayLike = 1.0,
    *,
    prior: EstimateLike | None = None,
    names: Sequence[str] | None = None,
) -> Fit:
    """Solve measured (m,) = design (m, n) x + error.

    `noise` is the error's covariance, the inverse of the weights: one variance, one for each
    row, or a matrix. `names` label the states in an UnobservableError.
    """
    design, measured = _equations(design, measured, None)
    solver = SequentialLeastSquares(design.shape[1], prior=prior, names=names)
    solver.add(design, measured, noise)
    return solver.solve()


class SequentialLeastSquares:
    """Take rows in any number of batches, in constant memory, and solve at any time.

    It keeps the triangular factor of the normal equations, so it needs no prior, and the first
    batches need not determine the state.
    """

    def __init__(
        self, size: int, *, prior: EstimateLike | None = None, names: Sequence[str] | None = None
    ) -> None:
        self._size = checks.count('size', size)
        self._names = checked_names(names, size)
        self._upper, self._dof = np.zeros((size, size + 1)), -size
        if prior is not None:
            mean, covariance, _ = checked_estimate('prior', prior, Space(size), definite=True)
            self._upper, self._dof = information_rows(mean, covariance), 0
        self._latest = np.empty((0, size)), np.empty(0)

    @property
    def normal_matrix(self) -> Array:
        """H' W H of all rows so far, plus the prior's information."""
        return self._upper[:, :-1].T @ self._upper[:, :-1]

    def add(self, design: ArrayLike, measured: ArrayLike, noise: ArrayLike = 1.0) -> None:
        design, measured = _equations(design, measured, self._size)
        rows = whitening(noise, len(design))(np.column_stack([design, measured]))
        self._upper = triangular(np.vstack([self._upper, rows]))
        self._dof += len(design)
        self._latest = design, measured

    def solve(self) -> Fit:
        """The fit to all rows so far, with the residuals of the latest batch."""
        mean, covariance = solve_whitened(self._upper[:, :-1], self._upper[:, -1], self._names)
        design, measured = self._latest
        misfit = float(np.sum(self._upper[self._size :, -1] ** 2))
        return Fit(mean, covariance, measured - design @ mean, misfit, self._dof)


class RecursiveLeastSquares:
    """Correct a prior by each new measurement, through a gain.

    With `forgetting` under 1, each update scales the weight of all that came before by it, so
    the estimate follows a slow change with a memory of about 1 / (1 - forgetting) updates.
    """

    def __init__(self, prior: EstimateLike, *, forgetting: float = 1.0) -> None:
        self._mean, self._covariance, _ = checked_estimate('prior', prior)
        self._forgetting = checks.fraction('forgetting', forgetting)
        self._chi_square = self._dof = 0.0
        self.gain: Array = np.empty((len(self._mean), 0))  # of the latest update

    def update(self, design: ArrayLike, measured: ArrayLike, noise: ArrayLike = 1.0) -> Fit:
        """The fit to all rows so far, with the residuals of these."""
        design, measured = _equations(design, measured, len(self._mean))
        noise = checks.covariance('noise', noise, len(design), definite=True)
        if self._covariance.max() > 1e200:
            raise NavestError(
                'design has long left a state unmeasured, and its variance has run away. '
                'Raise forgetting.'
            )
        before, residual = self._covariance / self._forgetting, measured - design @ self._mean
        step, after, _, square, _ = steps.corrected(before, design, noise, residual)
        self.gain = divided(after @ design.T, noise)
        self._mean, self._covariance = self._mean + step, after
        self._chi_square = self._forgetting * self._chi_square + square
        self._dof = self._forgetting * self._dof + len(design)
        residuals = measured - design @ self._mean
        return Fit(self._mean.copy(), after.copy(), residuals, self._chi_square, self._dof)


@dataclass(frozen=True)
class Dilution:
    """Error over the error of one measurement. NaN for a part that the problem does not have."""

    geometric: float
    position: float
    horizontal: float
    vertical: float
    time: float


def dilution_of_precision(design: ArrayLike, *, axes: int = 3) -> Dilution:
    """From a design whose columns are east, north, up (the first `axes` of them), then clocks."""
    design = checks.shaped('design', design, None, None)
    size = design.shape[1]
    if checks.count('axes', axes) > min(3, size):
        raise NavestError(f'axes is {axes}, and must be at most {min(3, size)} for this design.')
    names = ['east', 'north', 'up'][:axes] + [f'clock {i + 1}' for i in range(size - axes)]
    diagonal = solve_whitened(design, np.zeros(len(design)), names)[1].diagonal()
    position = diagonal[:axes]
    parts = diagonal, position, position[:2], position[2:], diagonal[axes : axes + 1]
    return Dilution(*(math.sqrt(part.sum()) if len(part) else math.nan for part in parts))
