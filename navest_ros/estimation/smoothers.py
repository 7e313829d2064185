"""Better estimates of the past, from a Kalman filter of any kind that was made with `record`.

They keep the filter's linearisation, so after an unscented filter they are unscented smoothers.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks, steps
from navest_ros.estimation.filters import Track, undetermined
from navest_ros.estimation.gaussian import (
    Estimate,
    UnobservableError,
    divided,
    root,
    solve_whitened,
    symmetric,
    triangular,
    whitened,
)
from navest_ros.estimation.kalman import Epoch, KalmanFilter
from navest_ros.estimation.spaces import Space


def _newest_first(source: KalmanFilter, count: int | None = None) -> list[Epoch]:
    if not isinstance(source, KalmanFilter) or not source._epochs:
        raise NavestError('source has no record. Give a Kalman filter made with record=True.')
    return list(islice(reversed(source._epochs), count))


def _track(epochs: Sequence[Epoch], rows: Sequence[Estimate]) -> Track:
    return Track.of((epoch.t_s for epoch in reversed(epochs)), reversed(rows))


def _rts(epochs: Sequence[Epoch], space: Space) -> list[Estimate]:
    rows = [epochs[0].filtered]
    for later, epoch in pairwise(epochs):
        own = epoch.filtered
        gain = divided(own.covariance @ later.transition.T, later.predicted.covariance)
        step = gain @ space.minus(rows[-1].mean, later.predicted.mean)
        # As a sum of squares it stays positive, which the usual difference may not.
        kept = (np.eye(space.dof) - gain @ later.transition) @ root(own.covariance)
        passed = gain @ root(later.noise + rows[-1].covariance)
        rows.append(
            Estimate(space.plus(own.mean, step), symmetric(kept @ kept.T + passed @ passed.T))
        )
    return rows


def smooth_rts(source: KalmanFilter) -> Track:
    """Rauch, Tung and Striebel's smoother: a row for the start and for each prediction."""
    epochs = _newest_first(source)
    return _track(epochs, _rts(epochs, source.space))


def smooth_fixed_lag(source: KalmanFilter, lag: int) -> Estimate:
    """The state `lag` predictions ago, or at the start if there were fewer, given all since.

    To run live in constant memory, make the filter with record=lag + 1.
    """
    epochs = _newest_first(source, checks.count('lag', lag, 0) + 1)
    if source._epochs.maxlen is not None and source._epochs.maxlen <= lag:
        raise NavestError(f'lag is {lag}, so the filter needs record={lag + 1} or more.')
    row = _rts(epochs, source.space)[-1]
    return Estimate(row.mean.copy(), row.covariance.copy())


def _backward(epochs: Sequence[Epoch], space: Space) -> Iterator[tuple[Array, Array]]:
    """For each epoch, what later measurements say of it, and what they say with its own.

    Both are rows [A b] with A (x - filtered mean) = b + unit noise: square-root information, so
    the pass starts from no knowledge and never inverts a transition.
    """
    rows = np.zeros((space.dof, space.dof + 1))
    for epoch in epochs:
        blocks = [rows]
        for about, jacobian, noise, residual in epoch.evidence:
            rest = residual - jacobian @ space.minus(epoch.filtered.mean, about)
            blocks.append(whitened(noise, np.column_stack([jacobian, rest])))
        joined = triangular(np.vstack(blocks))[:-1]
        yield rows, joined
        slope = joined[:, :-1]
        value = joined[:, -1] + slope @ space.minus(epoch.filtered.mean, epoch.predicted.mean)
        blur = triangular(np.vstack([(slope @ root(epoch.noise)).T, np.eye(space.dof)]))
        rows = np.linalg.solve(blur.T, np.column_stack([slope @ epoch.transition, value]))


def filter_backward(source: KalmanFilter) -> Track:
    """Each state from its own and later measurements alone; NaN where they are too few."""
    epochs, space = _newest_first(source), source.space
    rows = []
    for epoch, (_, joined) in zip(epochs, _backward(epochs, space), strict=True):
        try:
            step, covariance = solve_whitened(joined[:, :-1], joined[:, -1])
            rows.append(Estimate(space.plus(epoch.filtered.mean, step), covariance))
        except UnobservableError:
            rows.append(undetermined(space))
    return _track(epochs, rows)


def smooth_two_filter(source: KalmanFilter) -> Track:
    """Fraser and Potter's smoother: the forward estimate fused with the backward prediction."""
    epochs, space = _newest_first(source), source.space
    rows = []
    for epoch, (later, _) in zip(epochs, _backward(epochs, space), strict=True):
        step, covariance, *_ = steps.corrected(
            epoch.filtered.covariance, later[:, :-1].copy(), np.eye(space.dof), later[:, -1].copy()
        )
        rows.append(Estimate(space.plus(epoch.filtered.mean, step), covariance))
    return _track(epochs, rows)
