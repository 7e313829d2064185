"""States and measurements that hold angles or rotations, and derivatives on them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks


class Space:
    """How to add to and subtract vectors of `size` numbers.

    `angles` are the indices that wrap at pi. `quaternions` are the indices at which a rotation
    (x, y, z, w) starts; its error is a rotation vector in the body frame, q * exp(error), so it
    takes three rows of a covariance, and `dof` is `size` less one for each.
    `plus` and `minus` take one vector, or many as rows.
    """

    def __init__(
        self, size: int, *, angles: Sequence[int] = (), quaternions: Sequence[int] = ()
    ) -> None:
        self.size = checks.count('size', size)
        self.angles = tuple(checks.count('angles', i, 0) for i in angles)
        self.quaternions = tuple(sorted(checks.count('quaternions', i, 0) for i in quaternions))
        taken = [*self.angles, *(i + k for i in self.quaternions for k in range(4))]
        if len(set(taken)) < len(taken) or max(taken, default=0) >= size:
            raise NavestError(f'angles and quaternions must fit in {size} numbers without overlap.')
        self.dof = size - len(self.quaternions)
        self.flat = not taken
        self._kept = [i for i in range(size) if i - 3 not in self.quaternions]
        self._angle_errors = [self._kept.index(i) for i in self.angles]
        self._rotations = [
            (slice(i, i + 4), slice(i - k, i - k + 3)) for k, i in enumerate(self.quaternions)
        ]

    def plus(self, point: Array, step: Array) -> Array:
        if self.flat:
            return point + step
        moved = point + np.zeros((*step.shape[:-1], self.size))
        moved[..., self._kept] += step
        moved[..., self.angles] = _wrapped(moved[..., self.angles])
        for part, error in self._rotations:
            from scipy.spatial.transform import Rotation

            start = Rotation.from_quat(np.array(point[..., part]))
            moved[..., part] = (start * Rotation.from_rotvec(np.array(step[..., error]))).as_quat()
        return moved

    def minus(self, end: Array, start: Array) -> Array:
        """The shortest step with plus(start, step) = end."""
        if self.flat:
            return end - start
        step = (end - start)[..., self._kept]
        step[..., self._angle_errors] = _wrapped(step[..., self._angle_errors])
        for part, error in self._rotations:
            from scipy.spatial.transform import Rotation

            first, last = (Rotation.from_quat(np.array(q[..., part])) for q in (start, end))
            step[..., error] = (first.inv() * last).as_rotvec()
        return step

    def _mean(self, points: Array, weights: Array) -> Array:
        """The point from which the weighted steps to all rows cancel. Weights sum to one."""
        if self.flat:
            return weights @ points
        centre = points[np.argmax(weights)]
        for _ in range(20):
            step = weights @ self.minus(points, centre)
            centre = self.plus(centre, step)
            if np.abs(step).max() < 1e-9:
                break
        return centre

    def transport(self, step: Array) -> Array:
        """J with plus(x, step + e) = plus(plus(x, step), J e) for small e.

        For a rotation, the right Jacobian of SO(3).
        """
        jacobian = np.eye(self.dof)
        for _, error in self._rotations:
            angle = float(np.linalg.norm(step[error]))
            if angle > 1e-8:
                turn = np.cross(np.eye(3), step[error] / angle)
                jacobian[error, error] += (1.0 - math.sin(angle) / angle) * turn @ turn
                jacobian[error, error] -= 2.0 * math.sin(0.5 * angle) ** 2 / angle * turn
        return jacobian

    def _largest_turn(self, steps: Array) -> float:
        """The largest angle [rad] in any row of steps."""
        turns = [np.linalg.norm(steps[:, error], axis=1).max() for _, error in self._rotations]
        return float(max([np.abs(steps[:, self._angle_errors]).max(initial=0.0), *turns]))

    def moments(self, points: Array, weights: Array) -> tuple[Array, Array]:
        """The weighted mean of the rows, and their covariance about it."""
        centre = self._mean(points, weights)
        spread = self.minus(points, centre) * np.sqrt(weights)[:, None]
        return centre, spread.T @ spread

    def checked(self, name: str, value: ArrayLike, *rows: int) -> Array:
        """A copy of `value` if it is a point of this space, or so many `rows` of points."""
        point = checks.shaped(name, value, *rows, self.size)
        for part, _ in self._rotations:
            length = np.linalg.norm(point[..., part], axis=-1, keepdims=True)
            if np.abs(length - 1.0).max() > 0.1:
                raise NavestError(f'{name} must hold a unit quaternion from index {part.start}.')
            point[..., part] /= length
        return point


def _wrapped(angle_rad: Array) -> Array:
    # Unlike a remainder, this leaves a small angle with all its digits.
    return angle_rad - math.tau * np.rint(angle_rad / math.tau)


def located(name: str, value: ArrayLike, space: Space | None) -> tuple[Array, Space]:
    """The checked point and its space, which is a plain one unless given."""
    space = space or Space(len(checks.shaped(name, value, None)))
    return space.checked(name, value), space


def numerical_jacobian(
    function: Callable[[Array], ArrayLike],
    point: ArrayLike,
    *,
    space: Space | None = None,
    output_space: Space | None = None,
) -> Array:
    """d function / d point by central differences, shape (output dof, input dof)."""
    point, space = located('point', point, space)
    name = 'the result of function'
    _, output_space = located(name, function(point.copy()), output_space)
    return differences(by_rows(function, output_space), point, space, output_space)


def by_rows(function: Callable[[Array], ArrayLike], output: Space) -> Callable[[Array], Array]:
    """From a function of one point to a checked function of many."""
    return lambda points: output.checked(
        'the result of function', [np.atleast_1d(function(x)) for x in points], len(points)
    )


def differences(
    function: Callable[[Array], Array], point: Array, space: Space, output: Space
) -> Array:
    """The Jacobian of a function that takes many points as rows."""
    # The step grows slowly with size: a coordinate of 6e6 m may still bend within metres.
    sizes = 6e-6 * np.cbrt(np.maximum(np.abs(point[space._kept]), 1.0))
    around = space.plus(point, np.vstack([np.diag(sizes), -np.diag(sizes)]))
    spans = space.minus(around[: space.dof], around[space.dof :]).diagonal()
    results = function(around)
    return np.ascontiguousarray(output.minus(results[: space.dof], results[space.dof :]).T / spans)


def check_jacobian(
    function: Callable[[Array], ArrayLike],
    jacobian: Callable[[Array], ArrayLike],
    point: ArrayLike,
    *,
    space: Space | None = None,
    output_space: Space | None = None,
    tolerance: float = 1e-5,
) -> None:
    """Raise an error that names the worst element if `jacobian` is not that of `function`.

    `tolerance` is relative to the largest element of each row.
    """
    point, space = located('point', point, space)
    expected = numerical_jacobian(function, point, space=space, output_space=output_space)
    given = checks.shaped('the result of jacobian', jacobian(point), *expected.shape)
    allowed = checks.positive('tolerance', tolerance) * np.abs(expected).max(axis=1) + 1e-9
    excess = np.abs(given - expected) / allowed[:, None]
    if excess.max() > 1.0:
        row, column = np.unravel_index(excess.argmax(), excess.shape)
        raise NavestError(
            f'jacobian[{row}, {column}] is {given[row, column]:.6g}, '
            f'but finite differences give {expected[row, column]:.6g}.'
        )
