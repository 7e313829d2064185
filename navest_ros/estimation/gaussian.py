"""A mean with its covariance, and the factorisations that the estimators share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.spaces import Space, located


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean (n,) and its covariance (n, n); in a series, both have a leading axis of steps."""

    mean: Array
    covariance: Array

    @property
    def sd(self) -> Array:
        return np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=-2, axis2=-1), 0.0))


# Wherever an estimate is taken, a plain (mean, covariance) serves too.
EstimateLike = Estimate | tuple[ArrayLike, ArrayLike]


class UnobservableError(NavestError):
    """The data say nothing about the combination of states in the unit vector `direction`."""

    def __init__(self, direction: Array, names: Sequence[str] | None = None) -> None:
        self.direction = direction / np.linalg.norm(direction)
        self.names = names
        super().__init__(
            f'the measurements do not determine {described(direction, names)}. '
            'Add one that depends on it, or give a prior.'
        )

    def __reduce__(self) -> tuple[type, tuple[Array, Sequence[str] | None]]:
        return type(self), (self.direction, self.names)  # so that it can leave a worker process


def described(direction: Array, names: Sequence[str] | None) -> str:
    """A combination of states in words, such as `0.707 east - 0.707 north`."""
    unit = direction / np.linalg.norm(direction)
    shown = np.flatnonzero(np.abs(unit) > 1e-4)
    unit = unit * np.sign(unit[shown[0]])
    labels = [f'x[{i}]' if names is None else names[int(i)] for i in shown]
    if len(shown) == 1:
        return labels[0]
    terms = (f'{unit[i]:.3g} {label}' for i, label in zip(shown, labels, strict=True))
    return ' + '.join(terms).replace('+ -', '- ')


def checked_names(names: Sequence[str] | None, size: int) -> Sequence[str] | None:
    if names is not None and len(names) != size:
        raise NavestError(f'names has {len(names)} entries, and must have {size}: one a state.')
    return names


def checked_estimate(
    name: str, value: EstimateLike, space: Space | None = None, *, definite: bool = False
) -> tuple[Array, Array, Space]:
    try:
        mean, spread = (value.mean, value.covariance) if isinstance(value, Estimate) else value
    except (TypeError, ValueError):
        raise NavestError(f'{name} must be an Estimate or a pair (mean, covariance).') from None
    mean, space = located(f'{name} mean', mean, space)
    return (
        mean,
        checks.covariance(f'{name} covariance', spread, space.dof, definite=definite),
        space,
    )


def symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.T)


def whitened(covariance: Array, values: Array) -> Array:
    """Solve L w = values, where L L' is the covariance: w has unit covariance."""
    return np.linalg.solve(np.linalg.cholesky(covariance), values)


def information_rows(mean: Array, covariance: Array) -> Array:
    """An estimate as equations [R z], with R x = z + unit noise."""
    return whitened(covariance, np.column_stack([np.eye(len(mean)), mean]))


def _scaled_modes(covariance: Array) -> tuple[Array, Array, Array]:
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    scale = np.where(sd > 0.0, sd, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale, np.maximum(values, 0.0), vectors


def root(covariance: Array) -> Array:
    """L with L L' = covariance, which may be singular."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        scale, values, vectors = _scaled_modes(covariance)
        return scale[:, None] * vectors * np.sqrt(values)


def divided(cross: Array, covariance: Array) -> Array:
    """G with G covariance = cross. Directions without any variance get no gain."""
    scale, values, vectors = _scaled_modes(covariance)
    kept = values > 1e-15 * len(values)
    basis = vectors[:, kept] / scale[:, None]
    return (cross @ basis / values[kept]) @ basis.T


def solve_whitened(
    design: Array, measured: Array, names: Sequence[str] | None = None
) -> tuple[Array, Array]:
    """The least-squares solution and its covariance, for unit noise, by QR."""
    size = design.shape[1]
    # Columns of one length make the test of rank independent of the states' units.
    scale = np.linalg.norm(design, axis=0)
    scale[scale == 0.0] = 1.0
    upper = triangular(np.column_stack([design / scale, measured]))
    _, strengths, directions = np.linalg.svd(upper[:size, :size])
    if strengths[-1] <= 1e-11 * strengths[0]:
        raise UnobservableError(directions[-1] / scale, names)
    sides = np.column_stack([np.eye(size), upper[:size, size]])
    solved = np.linalg.solve(upper[:size, :size], sides) / scale[:, None]
    return solved[:, size].copy(), symmetric(solved[:, :size] @ solved[:, :size].T)


def triangular(rows: Array) -> Array:
    """The square upper triangle R with R'R = rows' rows."""
    upper = np.zeros((rows.shape[1], rows.shape[1]))
    upper[: len(rows)] = np.linalg.qr(rows, mode='r')
    return upper
