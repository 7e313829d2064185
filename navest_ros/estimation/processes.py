"""Linear random processes in continuous time, and the usual models made of them.

A `density` is a power spectral density: the square of the matching figure in NoiseTerms.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.discrete import van_loan
from navest_ros.estimation.gaussian import checked_names, described
from navest_ros.estimation.models import LinearMotion, checked_control_matrix


class Process:
    """dx/dt = dynamics x + control_matrix u + white noise of spectral `density`.

    The control is held over each step.
    """

    def __init__(
        self, dynamics: ArrayLike, density: ArrayLike, *, control_matrix: ArrayLike | None = None
    ) -> None:
        self._dynamics = checks.square('dynamics', dynamics)
        self.size = len(self._dynamics)
        self._density = checks.covariance('density', density, self.size)
        matrix = checked_control_matrix(control_matrix, self.size)
        self._control_matrix = np.zeros((self.size, 0)) if matrix is None else matrix
        self._steps: dict[float, LinearMotion] = {}

    @property
    def dynamics(self) -> Array:
        return self._dynamics.copy()

    def discretise(self, dt_s: float) -> LinearMotion:
        """The exact step of this length."""
        dt_s = checks.positive('dt_s', dt_s, or_zero=True)
        if dt_s not in self._steps:
            size, inputs = self._control_matrix.shape
            # A held control is a state that does not change.
            top = np.hstack([self._dynamics, self._control_matrix])
            transition, noise = van_loan(
                np.pad(top, ((0, inputs), (0, 0))), np.pad(self._density, (0, inputs)), dt_s
            )
            if len(self._steps) >= 64:
                self._steps.clear()
            self._steps[dt_s] = LinearMotion(
                transition[:size, :size],
                noise[:size, :size],
                control_matrix=transition[:size, size:] if inputs else None,
                dt_s=dt_s,
            )
        return self._steps[dt_s]


def _chain(links: int, axes: int) -> Array:
    """Dynamics in which each group of `axes` states is the integral of the next."""
    return np.eye(links * checks.count('axes', axes), k=axes)


def random_constant(axes: int = 1) -> Process:
    """Unknown but fixed, such as a turn-on bias."""
    return Process(_chain(1, axes), 0.0)


def random_walk(density: ArrayLike, axes: int = 1) -> Process:
    """The variance grows by `density` [unit²/s] each second."""
    return Process(_chain(1, axes), density)


def integrated_random_walk(density: ArrayLike, axes: int = 1) -> Process:
    """The values, then their rates, which walk by `density` [unit²/s³]."""
    return Process(_chain(2, axes), np.kron([[0, 0], [0, 1]], random_walk(density, axes)._density))


def gauss_markov(sd: float, time_s: float, axes: int = 1) -> Process:
    """First order: it wanders about zero with steady sigma `sd` and correlation time `time_s`."""
    rate = 1.0 / checks.positive('time_s', time_s)
    variance = checks.positive('sd', sd, or_zero=True) ** 2
    return Process(-rate * np.eye(checks.count('axes', axes)), 2.0 * variance * rate)


def stationary(axes: int = 3, *, density: ArrayLike = 0.0) -> Process:
    """A position that stays put, or creeps by `density` [m²/s]."""
    return random_walk(density, axes)


def constant_velocity(density: ArrayLike, axes: int = 3) -> Process:
    """Positions, then velocities, under white acceleration of `density` [m²/s³]."""
    return integrated_random_walk(density, axes)


def accelerometer_with_bias(density: ArrayLike, bias: Process) -> Process:
    """Positions, velocities, then the bias, which has one state for each axis.

    The control is the measured acceleration, less gravity, with noise of `density` [m²/s³].
    """
    velocity_rows = np.eye(2 * bias.size, bias.size, k=-bias.size)
    free = constant_velocity(density, bias.size)
    driven = Process(free._dynamics, free._density, control_matrix=velocity_rows)
    return augment(driven, bias, coupling=-velocity_rows)


def augment(first: Process, second: Process, *, coupling: ArrayLike | None = None) -> Process:
    """One process with the states, and the controls, of `first` and then of `second`.

    `coupling` (first.size, second.size) adds the second's states to the first's derivatives.
    """
    from scipy.linalg import block_diag

    dynamics = block_diag(first._dynamics, second._dynamics)
    if coupling is not None:
        shape = first.size, second.size
        dynamics[: first.size, first.size :] = checks.shaped('coupling', coupling, *shape)
    controls = block_diag(first._control_matrix, second._control_matrix)
    density = block_diag(first._density, second._density)
    return Process(dynamics, density, control_matrix=controls if controls.size else None)


@dataclass(frozen=True, eq=False)
class Observability:
    rank: int
    hidden: Array  # orthonormal rows: combinations of states that no measurement ever reveals
    descriptions: tuple[str, ...]  # the same in words

    def __bool__(self) -> bool:
        return not len(self.hidden)


def observability(
    dynamics: ArrayLike, design: ArrayLike, *, names: Sequence[str] | None = None
) -> Observability:
    """What `design` reveals over time. `dynamics` is continuous, or a transition matrix."""
    dynamics = checks.square('dynamics', dynamics)
    size = len(dynamics)
    fresh = checks.shaped('design', design, None, size)
    checked_names(names, size)
    if not fresh.any():
        raise NavestError('design is all zero, so it measures nothing.')
    # A shift changes no subspace, and keeps a short step's transition from looking like I.
    shifted = dynamics - np.median(dynamics.diagonal()) * np.eye(size)
    shifted /= np.abs(shifted).max() or 1.0
    fresh /= np.maximum(np.linalg.norm(fresh, axis=1, keepdims=True), 1e-300)
    # Grown a step at a time and kept orthonormal: powers of the matrix would lose slow states.
    hidden = np.eye(size)
    while len(fresh) and len(hidden):
        _, strengths, directions = np.linalg.svd(fresh @ hidden.T)
        found = int(np.count_nonzero(strengths > 1e-10))
        fresh, hidden = directions[:found] @ hidden @ shifted, directions[found:] @ hidden
    return Observability(size - len(hidden), hidden, tuple(described(row, names) for row in hidden))
