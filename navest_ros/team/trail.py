"""What a robot's own filter has done to its errors, which is all that its team needs to know."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.estimation.kernels import whitener
from navest_ros.navigation.invariance import follow_correction, is_levelling
from navest_ros.navigation.state import State, plus

_RANK_TOLERANCE = 1e-13


class Trail(NamedTuple):
    """From a moment until now. Take any error whose covariance with the robot's was C then.

    Now that covariance is C @ transition.T. The robot's measurements since would correct that
    error by C @ pull, and take C @ information @ C.T from its own covariance. These are the sums
    of a fixed-point smoother (Bierman's modified Bryson-Frazier form), and need no inverse.
    """

    transition: Array
    pull: Array
    information: Array

    @staticmethod
    def empty(size: int) -> Trail:
        return Trail(np.eye(size), np.zeros(size), np.zeros((size, size)))

    def then(self, later: Trail) -> Trail:
        so_far = self.transition
        return Trail(
            later.transition @ so_far,
            self.pull + later.pull @ so_far,
            self.information + so_far.T @ later.information @ so_far,
        )

    def moved(self, transition: Array) -> Trail:
        return Trail(transition @ self.transition, self.pull, self.information)

    def measured(self, jacobian: Array, gain: Array, residual: Array) -> Trail:
        """All three are for a residual that has been scaled to unit covariance."""
        seen = jacobian @ self.transition
        return Trail(
            self.transition - gain @ seen,
            self.pull + residual @ seen,
            self.information + seen.T @ seen,
        )

    def measurements(self) -> tuple[Array, Array]:
        """The Jacobian and the unit residuals of the fewest that give its pull and information."""
        from scipy.linalg.lapack import dpstrf, dtrtrs

        scale = np.sqrt(self.information.diagonal().clip(min=0.0)) + 1e-150
        root, order, rank, _ = dpstrf(
            self.information / scale / scale[:, None], tol=_RANK_TOLERANCE
        )
        root, order = np.triu(root[:rank]), order - 1
        jacobian = np.empty_like(root)
        jacobian[:, order] = root
        residuals, _ = dtrtrs(root[:, :rank], (self.pull / scale)[order[:rank]], trans=1)
        return jacobian * scale, residuals


class TrailedState(State):
    """A state that keeps a trail, so that every motion model and aid works in a team unchanged."""

    def __init__(self, state: State) -> None:
        vars(self).update(vars(state))
        self.trail = Trail.empty(len(self.mean))

    def take_trail(self) -> Trail:
        trail, self.trail = self.trail, Trail.empty(len(self.mean))
        return trail

    def transit(self, transition: Array, *args: Any, **options: Any) -> None:
        super().transit(transition, *args, **options)
        self.trail = self.trail.moved(transition)

    def update(self, residual: Array, jacobian: Array, noise: Array, in_body: bool) -> Array:
        shared, before = self.covariance @ jacobian.T, self.quaternion
        levelling = is_levelling(self.covariance)
        white = whitener(jacobian @ shared + noise)
        correction = super().update(residual, jacobian, noise, in_body)
        trail = self.trail.measured(white @ jacobian, shared @ white.T, white @ residual)
        self.trail = trail.moved(self._following(correction, before, in_body, levelling))
        return correction

    def correct(self, correction: Array, covariance: Array) -> Array:
        """Take a correction that was worked out elsewhere; it leaves no trail.

        Returns the matrix by which the errors follow it, for the caller's cross terms.
        """
        if self.steps is not None:  # its own smoother takes it for a measurement
            if self._unheld is not None:
                size = len(self.mean)
                State.transit(self, np.eye(size), np.zeros((size, size)), self.mean)
            self._correction = self._correction + correction
        following = self._following(correction, self.quaternion, True, False)
        self.mean, self.quaternion = plus(self.mean, self.quaternion, correction)
        moved = following @ covariance @ following.T
        self.covariance = 0.5 * (moved + moved.T)
        return following

    def _following(
        self, correction: Array, quaternion: Array, in_body: bool, levelling: bool
    ) -> Array:
        """`follow_correction` as a matrix: what it makes of a cross term that is the identity."""
        size = len(correction)
        both = np.eye(2 * size, k=size)
        follow_correction(
            both, correction, quaternion, in_body, self.vectors, self.lever_index(), levelling
        )
        return both[:size, size:]
