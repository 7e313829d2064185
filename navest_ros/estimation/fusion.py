"""Join estimates of the same thing, whose errors are independent or correlated unknowably."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.gaussian import (
    Estimate,
    EstimateLike,
    checked_estimate,
    divided,
    symmetric,
)
from navest_ros.estimation.linear_fit import Fit, SequentialLeastSquares
from navest_ros.estimation.spaces import Space

Criterion = Literal['determinant', 'trace']


@dataclass(frozen=True, eq=False)
class SplitEstimate(Estimate):
    """An estimate of whose covariance the part `independent` is shared with no other estimate."""

    independent: Array


def fuse_independent(estimates: Iterable[EstimateLike], *, space: Space | None = None) -> Fit:
    """Add their information. The result's `test` says whether they agree.

    Its `residuals` have a row for each estimate.
    """
    means, covariances = [], []
    for index, estimate in enumerate(estimates):
        mean, spread, space = checked_estimate(
            f'estimates[{index}]', estimate, space, definite=True
        )
        means.append(mean)
        covariances.append(spread)
    if space is None or not means:
        raise NavestError('estimates is empty. Give at least one.')
    solver = SequentialLeastSquares(space.dof)
    for mean, spread in zip(means, covariances, strict=True):
        solver.add(np.eye(space.dof), space.minus(mean, means[0]), spread)
    fit = solver.solve()
    fused = space.plus(means[0], fit.mean)
    return Fit(fused, fit.covariance, space.minus(np.array(means), fused), fit.chi_square, fit.dof)


def covariance_intersection(
    first: EstimateLike,
    second: EstimateLike,
    *,
    design: ArrayLike | None = None,
    weight: float | None = None,
    criterion: Criterion = 'determinant',
    space: Space | None = None,
) -> Estimate:
    """A fusion that is consistent whatever the correlation (Julier and Uhlmann, 1997).

    With `design`, the second estimates design @ x rather than x. `weight` is the first's share; by
    default, that which makes the `criterion` of the result least. The determinant does not depend
    on the states' units.
    """
    first, second = (
        Estimate(item.mean, item.covariance) if isinstance(item, SplitEstimate) else item
        for item in (first, second)
    )
    fused = split_covariance_intersection(
        first, second, design=design, weight=weight, criterion=criterion, space=space
    )
    return Estimate(fused.mean, fused.covariance)


def _parts(
    name: str, value: EstimateLike, space: Space | None
) -> tuple[Array, Array, Array, Space]:
    """The mean, and the dependent and independent parts of the covariance."""
    mean, total, space = checked_estimate(name, value, space, definite=True)
    given = value.independent if isinstance(value, SplitEstimate) else 0.0
    independent = checks.covariance(f'{name} independent', given, space.dof)
    try:
        np.linalg.cholesky((1.0 + checks.ROUNDING) * total - independent)
    except np.linalg.LinAlgError:
        raise NavestError(f'{name} independent exceeds the covariance, its whole.') from None
    return mean, total - independent, independent, space


def split_covariance_intersection(
    first: EstimateLike,
    second: EstimateLike,
    *,
    design: ArrayLike | None = None,
    weight: float | None = None,
    criterion: Criterion = 'determinant',
    space: Space | None = None,
) -> SplitEstimate:
    """As covariance_intersection, but the independent part of a SplitEstimate is not inflated.

    Li, Nashashibi and Yang, "Split covariance intersection filter", 2013.
    """
    from scipy.optimize import minimize_scalar

    if criterion not in ('determinant', 'trace'):
        raise NavestError(f'criterion is {criterion!r}, and must be determinant or trace.')
    mean, shared, own, space = _parts('first', first, space)
    seen, seen_shared, seen_own, _ = _parts('second', second, space if design is None else None)
    if design is None:
        slope, residual = np.eye(space.dof), space.minus(seen, mean)
    elif space.flat:
        slope = checks.shaped('design', design, len(seen), space.size)
        residual = seen - slope @ mean
    else:
        raise NavestError('design needs a plain space. Fuse the errors about one point instead.')

    def fused(share: float) -> SplitEstimate:
        share = min(max(share, 1e-7), 1.0 - 1e-7)
        mine, theirs = shared / share + own, seen_shared / (1.0 - share) + seen_own
        gain = divided(mine @ slope.T, slope @ mine @ slope.T + theirs)
        kept = np.eye(space.dof) - gain @ slope
        return SplitEstimate(
            space.plus(mean, gain @ residual),
            symmetric(kept @ mine @ kept.T + gain @ theirs @ gain.T),
            symmetric(kept @ own @ kept.T + gain @ seen_own @ gain.T),
        )

    def size(share: float) -> float:
        covariance = fused(share).covariance
        return np.trace(covariance) if criterion == 'trace' else np.linalg.slogdet(covariance)[1]

    if weight is not None:
        return fused(checks.fraction('weight', weight) if weight else 0.0)
    # Where the weight makes no difference, as between equal covariances, both count alike.
    best = minimize_scalar(size, bounds=(0.0, 1.0), method='bounded', options={'xatol': 1e-7})
    return fused(0.5 if np.isclose(size(0.5), best.fun, rtol=1e-12, atol=0.0) else best.x)
