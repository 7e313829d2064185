"""What a filter is told about the world: how the state moves, and what each sensor sees."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.gaussian import root, symmetric
from navest_ros.estimation.spaces import Space, differences, numerical_jacobian


def checked_control_matrix(value: ArrayLike | None, size: int) -> Array | None:
    if value is None:
        return None
    matrix = checks.numbers('control_matrix', value)
    column = matrix[:, None] if matrix.ndim == 1 and size > 1 else matrix
    return checks.shaped('control_matrix', column, size, None)


class LinearMotion:
    """x' = transition x + control_matrix u + noise, for one step of `dt_s`.

    For steps of any length, use a Process.
    """

    def __init__(
        self,
        transition: ArrayLike,
        noise: ArrayLike,
        *,
        control_matrix: ArrayLike | None = None,
        dt_s: float = 1.0,
    ) -> None:
        self._transition = checks.square('transition', transition)
        self.size = len(self._transition)
        self._noise = checks.covariance('noise', noise, self.size)
        self._control_matrix = checked_control_matrix(control_matrix, self.size)
        self.dt_s = checks.positive('dt_s', dt_s, or_zero=True)

    @property
    def transition(self) -> Array:
        return self._transition.copy()

    @property
    def noise(self) -> Array:
        return self._noise.copy()

    def _checked_control(self, control: ArrayLike | None) -> Array | None:
        if self._control_matrix is None:
            if control is not None:
                raise NavestError('control was given, but the motion has no control_matrix.')
            return None
        if control is None:
            raise NavestError('control is missing: the motion has a control_matrix.')
        return checks.shaped('control', control, self._control_matrix.shape[1])

    def _move(self, states: Array, dt_s: float, control: Any, space: Space) -> Array:
        moved = states.dot(self._transition.T)
        if self._control_matrix is not None:
            moved += self._control_matrix.dot(control)
        return moved if space.flat else space.plus(moved, np.zeros(space.dof))

    def _linearise(
        self, state: Array, dt_s: float, control: Any, space: Space
    ) -> tuple[Array, Array, Array]:
        return self._move(state, dt_s, control, space), self._transition, self._noise

    def _sample(
        self,
        states: Array,
        dt_s: float,
        control: Any,
        space: Space,
        rng: np.random.Generator,
        noise_scale: float,
    ) -> tuple[Array, Array]:
        return self._move(states, dt_s, control, space), self._noise


class Motion:
    """x' = function(x, dt_s, control) + noise.

    `noise` is the covariance gained in each second, or a function from dt_s to that of the step.
    `control_noise` is the covariance of the control, such as one gyro sample. `jacobian` takes the
    function's arguments; without it, finite differences serve. A `vectorised` function also
    takes many states, and then perhaps as many controls, as rows: index them as x[..., 0].
    """

    def __init__(
        self,
        function: Callable[[Array, float, Any], ArrayLike],
        noise: ArrayLike | Callable[[float], ArrayLike] = 0.0,
        *,
        jacobian: Callable[[Array, float, Any], ArrayLike] | None = None,
        control_noise: ArrayLike | None = None,
        vectorised: bool = False,
    ) -> None:
        self._function, self._jacobian, self._vectorised = function, jacobian, vectorised
        self._noise = noise if callable(noise) else checks.numbers('noise', noise)
        self._control_noise = (
            None if control_noise is None else checks.numbers('control_noise', control_noise)
        )

    def _checked_control(self, control: ArrayLike | None) -> Array | None:
        if control is None and self._control_noise is not None:
            raise NavestError('control is missing: the motion has control_noise.')
        return None if control is None else checks.shaped('control', control, None)

    def _move(self, states: Array, dt_s: float, control: Any, space: Space) -> Array:
        states = states.copy()  # the function may work in place
        if states.ndim == 1 or self._vectorised:
            moved: Any = self._function(states, dt_s, control)
        else:
            each = control if np.ndim(control) == 2 else [control] * len(states)
            moved = [
                np.atleast_1d(self._function(x, dt_s, u)) for x, u in zip(states, each, strict=True)
            ]
        moved = space.checked("the result of motion's function", moved, *states.shape[:-1])
        return moved if space.flat else space.plus(moved, np.zeros(space.dof))

    def _additive_noise(self, dt_s: float, space: Space) -> Array:
        noise = self._noise(dt_s) if callable(self._noise) else self._noise * dt_s
        return checks.covariance("motion's noise", noise, space.dof)

    def _control_root(self, control: Array) -> Array:
        assert self._control_noise is not None
        return root(checks.covariance('control_noise', self._control_noise, len(control)))

    def _step_noise(self, state: Array, dt_s: float, control: Any, space: Space) -> Array:
        noise = self._additive_noise(dt_s, space)
        if self._control_noise is None:
            return noise
        effect = numerical_jacobian(
            lambda u: self._move(state, dt_s, u, space), control, output_space=space
        ) @ self._control_root(control)
        return noise + symmetric(effect @ effect.T)

    def _linearise(
        self, state: Array, dt_s: float, control: Any, space: Space
    ) -> tuple[Array, Array, Array]:
        """The next state, the transition matrix and the process noise."""
        moved = self._move(state, dt_s, control, space)
        if self._jacobian is None:
            transition = differences(
                lambda x: self._move(x, dt_s, control, space), state, space, space
            )
        else:
            given = self._jacobian(state.copy(), dt_s, control)
            name = "the result of motion's jacobian"
            transition = checks.shaped(name, given, space.dof, space.dof)
        return moved, transition, self._step_noise(state, dt_s, control, space)

    def _sample(
        self,
        states: Array,
        dt_s: float,
        control: Any,
        space: Space,
        rng: np.random.Generator,
        noise_scale: float,
    ) -> tuple[Array, Array]:
        """Each state moved by its own draw of the control, and the noise still to be added."""
        if self._control_noise is not None:
            draws = rng.standard_normal((len(states), len(control)))
            control = control + noise_scale**0.5 * draws @ self._control_root(control).T
        return self._move(states, dt_s, control, space), self._additive_noise(dt_s, space)


class Sensor:
    """z = function(x) + noise.

    Give a `space` where the measurement holds angles or rotations. `jacobian` and `vectorised` are
    as in Motion.
    """

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        noise: ArrayLike,
        *,
        jacobian: Callable[[Array], ArrayLike] | None = None,
        space: Space | None = None,
        vectorised: bool = False,
    ) -> None:
        self._function, self._jacobian, self._vectorised = function, jacobian, vectorised
        noise = checks.numbers('noise', noise)
        self._any_size = space is None and noise.ndim == 0
        self.space = space or Space(checks.shaped('noise', noise, None, None).shape[1])
        self._noise = checks.covariance('noise', noise, self.space.dof, definite=True)

    @property
    def noise(self) -> Array:
        return self._noise.copy()

    def _sized_for(self, measured: ArrayLike) -> 'Sensor':
        """One variance for all leaves the size open until a measurement shows it."""
        size = len(checks.shaped('measured', measured, None)) if self._any_size else self.space.size
        if size == self.space.size:
            return self
        sized = copy.copy(self)
        sized.space, sized._noise = Space(size), self._noise * np.eye(size)
        return sized

    def _expect(self, states: Array) -> Array:
        states = states.copy()
        if states.ndim == 1 or self._vectorised:
            seen = np.asarray(self._function(states))
        else:
            seen = np.asarray([self._function(x) for x in states])
        if seen.shape == states.shape[:-1]:  # a plain number for each state
            seen = seen[..., None]
        return self.space.checked("the result of sensor's function", seen, *states.shape[:-1])

    def _linearise(self, state: Array, space: Space) -> tuple[Array, Array]:
        """The expected measurement and its Jacobian."""
        expected = self._expect(state)
        if self._jacobian is None:
            return expected, differences(self._expect, state, space, self.space)
        name, given = "the result of sensor's jacobian", self._jacobian(state.copy())
        return expected, checks.shaped(name, given, self.space.dof, space.dof)


class LinearSensor(Sensor):
    """z = design x + noise."""

    def __init__(self, design: ArrayLike, noise: ArrayLike, *, space: Space | None = None) -> None:
        self._design = checks.shaped('design', design, space.dof if space else None, None)
        if space and space.quaternions:
            raise NavestError('space holds a rotation, which is not linear. Use a Sensor.')
        super().__init__(self._expect, noise, space=space or Space(len(self._design)))
        self._weight = np.linalg.inv(self._noise)

    def _expect(self, states: Array) -> Array:
        return states.dot(self._design.T)

    def _linearise(self, state: Array, space: Space) -> tuple[Array, Array]:
        return self._design.dot(state), self._design
