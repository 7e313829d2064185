"""Run an estimator on many simulated worlds, and compare its errors with its claims."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.consistency import chi_square_bounds, nees
from navest_ros.estimation.gaussian import Estimate
from navest_ros.estimation.spaces import Space


@dataclass(frozen=True, eq=False)
class Trials:
    errors: Array  # (runs, steps, dof): truth minus estimate
    sd: Array  # (steps, dof): the claimed sigma, as a root mean square over the runs
    nees: Array  # (runs, steps)

    @property
    def rmse(self) -> Array:
        """(steps, dof), to set beside `sd`."""
        return np.sqrt(np.mean(self.errors**2, axis=0))

    def nees_bounds(self, confidence: float = 0.95) -> tuple[float, float]:
        """The interval for one step's NEES, averaged over the runs."""
        return chi_square_bounds(self.errors.shape[2], len(self.errors), confidence)

    def share_consistent(self, confidence: float = 0.95) -> float:
        """The share of steps inside those bounds: near `confidence` for an honest estimator."""
        lower, upper = self.nees_bounds(confidence)
        average = self.nees.mean(axis=0)
        return float(np.mean((lower <= average) & (average <= upper)))


def monte_carlo(
    trial: Callable[[np.random.Generator], tuple[ArrayLike, Estimate]],
    runs: int = 50,
    *,
    seed: int = 0,
    space: Space | None = None,
) -> Trials:
    """Call trial(rng), which returns the truth and an Estimate or Track of the same shape.

    Run k gets the same random numbers however many runs there are.
    """
    errors, variances, squares = [], [], []
    seeds = np.random.SeedSequence(checks.count('seed', seed, 0)).spawn(checks.count('runs', runs))
    for run, child in enumerate(seeds):
        truth, estimate = trial(np.random.default_rng(child))
        mean = checks.shaped(f'the estimate of run {run}', estimate.mean, None, None)
        space = space or Space(mean.shape[1])
        errors.append(space.minus(space.checked(f'the truth of run {run}', truth, len(mean)), mean))
        if errors[-1].shape != errors[0].shape:
            raise NavestError(f'trial gave {len(mean)} steps in run {run}. Give as many in each.')
        variances.append(np.atleast_2d(estimate.sd) ** 2)
        squares.append(nees(errors[-1], estimate.covariance))
    return Trials(np.array(errors), np.sqrt(np.mean(variances, axis=0)), np.array(squares))
