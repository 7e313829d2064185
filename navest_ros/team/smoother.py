"""The whole team smoothed together, by Bierman's modified Bryson-Frazier form.

It goes back over what the centre did, and needs neither an inverse nor a stored joint covariance.
"""

import math
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.navigation.state import CORE_SIZE, State, plus

MARK_S = 0.5
_CUT_SHORT_S = 10.0
_BYTES_IN_MEMORY = 1 << 24  # the rest wait in a temporary file


class Mark(NamedTuple):
    """One robot at one epoch: position, velocity, attitude, and any time offset after them."""

    t: float
    states: Array  # their indices
    mean: Array
    quaternion: Array
    covariance: Array
    has_heading: bool


class _Measured(NamedTuple):
    rows: Array
    jacobian: Array  # by these rows
    gains: Array  # of all rows
    residuals: Array


class _Moved(NamedTuple):
    before: Array
    after: Array
    transition: Array


class _Marked(NamedTuple):
    name: str
    mark: Mark
    shared: Array  # with all rows


_Event = _Measured | _Moved | _Marked
_KINDS = _Measured, _Moved, _Marked


class JointSmoother:
    def __init__(self) -> None:
        self._events: list[_Event] = []
        self._bytes = self._size = 0
        self._file: IO[bytes] | None = None
        self._offsets: list[int] = []
        self._restarts_t: dict[str, list[float]] = defaultdict(list)
        self._marked_t: dict[str, float] = defaultdict(lambda: -math.inf)

    def measured(self, rows: Array, jacobian: Array, gains: Array, residuals: Array) -> None:
        """The residuals are independent, and of unit variance."""
        self._keep(_Measured(rows, jacobian, gains, residuals), gains.nbytes + jacobian.nbytes)

    def moved(self, before: Array, after: Array, transition: Array) -> None:
        """The errors of the rows `before` became those of the rows `after`, with any noise."""
        self._size = max(self._size, int(after.max()) + 1)
        self._keep(_Moved(before, after, transition), transition.nbytes)

    def restarted(self, name: str, t: float) -> None:
        """Nothing later bears on the robot's earlier marks, so the last are worse than its own."""
        self._restarts_t[name].append(t)

    def wants(self, name: str, state: State) -> bool:
        """With no heading, the place of an antenna does not tell that of the body."""
        placed = state.has_heading or 'lever_arm' not in state.blocks
        return placed and state.t - self._marked_t[name] > 0.95 * MARK_S

    def mark(self, name: str, state: State, shared: Array) -> None:
        """`shared` is the covariance of the robot's errors with those of all rows."""
        clock = [state.blocks['time_offset'].start] if 'time_offset' in state.blocks else []
        kept, self._marked_t[name] = np.array([*range(CORE_SIZE), *clock]), state.t
        covariance, shared = state.covariance[kept[:, None], kept], shared[kept]
        mark = Mark(
            state.t, kept, state.mean[kept], state.quaternion, covariance, state.has_heading
        )
        self._keep(_Marked(name, mark, shared), shared.nbytes)

    def _keep(self, event: _Event, size: int) -> None:
        self._events.append(event)
        self._bytes += size
        if self._bytes < _BYTES_IN_MEMORY:
            return
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._offsets.append(self._file.tell())
            np.save(self._file, _as_numbers(self._events, list(self._marked_t)))
            self._file.flush()
        except OSError as error:
            raise NavestError(
                f"the team's smoother cannot write its temporary file: {error.strerror}. Point "
                'TMPDIR at a folder with more room (docs/team.md), or set smooth=false.'
            ) from error
        self._events, self._bytes = [], 0

    def _backwards(self) -> Iterator[_Event]:
        yield from reversed(self._events)
        self._events = []
        if self._file is not None:
            with self._file as file:
                for offset in reversed(self._offsets):
                    file.seek(offset)
                    yield from reversed(_as_events(np.load(file), list(self._marked_t)))

    def finish(self) -> dict[str, list[Mark]]:
        """The smoothed marks of each robot, in order of time."""
        # All later measurements would correct an error by its covariance C with the rows times
        # `pull`, and take C @ information @ C.T from its own.
        pull, information = np.zeros(self._size), np.zeros((self._size, self._size))
        marks = defaultdict(list)
        for event in self._backwards():
            if isinstance(event, _Moved):
                _unmove(pull, information, event)
            elif isinstance(event, _Measured):
                _unmeasure(pull, information, event)
            elif not any(0 < t - event.mark.t < _CUT_SHORT_S for t in self._restarts_t[event.name]):
                name, mark, shared = event
                size = shared.shape[1]
                mean, quaternion = plus(mark.mean, mark.quaternion, shared @ pull[:size])
                left = mark.covariance - shared @ information[:size, :size] @ shared.T
                marks[name].append(mark._replace(mean=mean, quaternion=quaternion, covariance=left))
        return {name: own[::-1] for name, own in marks.items()}


def _as_numbers(events: list[_Event], names: list[str]) -> Array:
    """Of each event: its kind, then each of its arrays after its two lengths."""
    pieces: list[Any] = []
    for event in events:
        pieces.append((_KINDS.index(type(event)),))
        arrays: Any = event
        if isinstance(event, _Marked):
            head = np.array([names.index(event.name), event.mark.t, event.mark.has_heading])
            arrays = head, *event.mark[1:-1], event.shared
        for array in arrays:
            pieces += (*array.shape, -1)[:2], array.ravel()
    return np.concatenate(pieces, dtype=float)


def _as_events(numbers: Array, names: list[str]) -> list[_Event]:
    events: list[_Event] = []
    at = 0

    def take(count: int) -> Iterator[Array]:
        nonlocal at
        for _ in range(count):
            height, width = map(int, numbers[at : at + 2].tolist())
            start, at = at + 2, at + 2 + height * abs(width)
            yield numbers[start:at] if width < 0 else numbers[start:at].reshape(height, width)

    while at < len(numbers):
        kind, at = _KINDS[int(numbers[at])], at + 1
        if kind is _Measured:
            rows, *rest = take(4)
            events.append(_Measured(rows.astype(int), *rest))
        elif kind is _Moved:
            before, after, transition = take(3)
            events.append(_Moved(before.astype(int), after.astype(int), transition))
        else:
            (name, t, known), states, mean, quaternion, covariance, shared = take(6)
            mark = Mark(float(t), states.astype(int), mean, quaternion, covariance, bool(known))
            events.append(_Marked(names[int(name)], mark, shared))
    return events


def _unmove(pull: Array, information: Array, event: _Moved) -> None:
    before, after, transition = event
    own_pull, shared = pull[after] @ transition, transition.T @ information[after]
    own = shared[:, after] @ transition
    if len(after) > len(before):
        pull[after] = shared[:, after] = information[after] = information[:, after] = 0.0
    shared[:, before], pull[before] = 0.5 * (own + own.T), own_pull
    information[before], information[:, before] = shared, shared.T


def _unmeasure(pull: Array, information: Array, event: _Measured) -> None:
    rows, jacobian, gains, residuals = event
    size = len(gains)
    pull[rows] += (residuals - pull[:size] @ gains) @ jacobian
    known = gains.T @ information[:size]
    own = (known[:, :size] @ gains + np.eye(len(residuals))) @ jacobian - known[:, rows]
    shared = information[rows] - jacobian.T @ known
    shared[:, rows] += own.T @ jacobian
    information[rows], information[:, rows] = shared, shared.T
