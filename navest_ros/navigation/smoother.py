"""The backward pass of Rauch, Tung and Striebel over the navigator's steps."""

import math
import tempfile
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation.kernels import whitener
from navest_ros.geometry.earth_model import vertical
from navest_ros.geometry.rotations import quat_from_rotvec, quat_multiply, rotate
from navest_ros.jit import kernel
from navest_ros.navigation.bank import Bank
from navest_ros.navigation.invariance import follow_correction
from navest_ros.navigation.state import ATTITUDE, POSITION, State, Step, plus

_STEPS_IN_MEMORY = 6000  # the rest wait in a temporary file
# With rivals, whose past counts is open. After this many steps the leader's is taken.
_UNDECIDED_STEPS = 1500


class Smoothed(NamedTuple):
    t: float
    mean: Array
    quaternion: Array
    covariance: Array
    yaw_variance: float  # to add where the heading was found only later; else NaN


class Smoother:
    """Each step is kept as one row: its estimate, its gain, and the covariance that no later
    data can remove."""

    def __init__(self, centre_m: Array) -> None:
        self._centre_m = centre_m
        self._rows: list[Array] = []
        self._file: IO[bytes] | None = None
        self._chunks: list[tuple[int, list[int]]] = []  # offset in the file, lengths of the rows
        self._last: State | None = None

    def collect(self, bank: Bank) -> None:
        """Call after each epoch."""
        leader = bank.states[0]
        assert leader.steps is not None
        if self._last is not None and leader.t - self._last.t > bank.motion.longest_gap_s:
            self._close()
        if len(bank.states) == 1:
            self._keep(leader.steps)
            leader.steps = []
        elif len(leader.steps) > _UNDECIDED_STEPS:
            cut_t = leader.steps[_UNDECIDED_STEPS // 2].t
            self._keep([step for step in leader.steps if step.t < cut_t], final=True)
            for state in bank.states:
                state.steps = [step for step in state.steps or () if step.t >= cut_t]
        self._last = leader

    def _close(self) -> None:
        """End a run: nothing later bears on it."""
        state, self._last = self._last, None
        if state is not None:
            size = len(state.mean)
            state.transit(np.zeros((size, size)), state.covariance, state.mean, t=state.t)
            self._keep(state.steps or [], final=True)

    def _keep(self, steps: list[Step], final: bool = False) -> None:
        for step in steps:
            linked = not (final and step is steps[-1])
            head = (step.t, len(step.mean), len(step.predicted) * linked, step.ends_epoch,
                    step.first_turn_rad)  # fmt: skip
            transition = step.transition if linked else np.zeros_like(step.transition)
            gain, left = _gain(step.covariance, transition, step.predicted)
            self._rows.append(
                np.concatenate(
                    [head, step.quaternion, step.mean, step.correction, left.ravel(), gain.ravel()]
                )
            )
        if len(self._rows) >= _STEPS_IN_MEMORY:
            self._spill()

    def _spill(self) -> None:
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._chunks.append((self._file.tell(), [len(row) for row in self._rows]))
            for row in self._rows:
                self._file.write(row.data)
        except OSError as error:
            raise NavestError(
                f'the smoother cannot write its temporary file: {error.strerror}. Point TMPDIR at '
                'a folder with 1 to 3 GB free for each hour of data, or set smooth=false.'
            ) from error
        self._rows = []

    def _rows_backwards(self) -> Iterator[Array]:
        yield from reversed(self._rows)
        self._rows = []
        if self._file is not None:
            with self._file as file:
                for offset, lengths in reversed(self._chunks):
                    file.seek(offset)
                    values = np.empty(sum(lengths))
                    file.readinto(values.data)  # type: ignore[attr-defined]
                    yield from reversed(np.split(values, np.cumsum(lengths[:-1])))

    def backwards(self) -> Iterator[Smoothed]:
        """The smoothed estimate of each epoch, last first."""
        if self._last is None:
            return
        lever, vectors = self._last.lever_index(), self._last.vectors
        earth = self._last.earth
        self._close()
        error, covariance, turn_rad = np.zeros(0), np.zeros((0, 0)), 0.0
        up, yaw_variance = np.zeros(3), math.nan
        for row in self._rows_backwards():
            size, later = int(row[1]), int(row[2])
            quaternion, mean, correction = row[5:9], *row[9 : 9 + 2 * size].reshape(2, size)
            matrices = row[9 + 2 * size :]
            left, gain = matrices[: size * size].reshape(size, size), matrices[size * size :]
            if not later or later != len(error):
                error, covariance, turn_rad, yaw_variance = np.zeros(size), left, 0.0, math.nan
            elif math.isnan(row[4]):
                error, covariance = _back(gain.reshape(size, later), left, error, covariance)
            else:  # before here yaw was a placeholder: all of it turns to meet the found one
                up = vertical(earth, mean[POSITION])[0]
                turn_rad += row[4] + error[ATTITUDE] @ up
                found = up @ covariance[ATTITUDE, ATTITUDE] @ up
                yaw_variance = float(np.fmin(yaw_variance, found))
                error, covariance = _back(gain.reshape(size, later), left, error, covariance)
                turn_rad -= error[ATTITUDE] @ up
            if row[3]:
                mean, quaternion = plus(mean, quaternion, error)
                if turn_rad:
                    turned = quat_multiply(quat_from_rotvec(turn_rad * up), quaternion)
                    if _inside(lever, size) >= 0:
                        arm_m = mean[lever : lever + 3] - self._centre_m
                        mean[POSITION] += rotate(quaternion, arm_m) - rotate(turned, arm_m)
                    quaternion = turned
                yield Smoothed(float(row[0]), mean, quaternion, covariance, yaw_variance)
            # Back to the errors as they were counted before this epoch's corrections.
            undo = (
                -correction,
                row[5:9],
                False,
                vectors[vectors < size],
                _inside(lever, size),
                False,
            )
            covariance = covariance.copy()
            follow_correction(covariance, *undo)
            follow_correction(error.reshape(size, 1), *undo)
            error += correction


def _inside(lever: int, size: int) -> int:
    """The lever arm's index, or -1 at a step before it and the time offset were added."""
    return lever if lever + 4 <= size else -1


@kernel
def _gain(covariance: Array, transition: Array, predicted: Array) -> tuple[Array, Array]:
    """C = P F' inv(P+) and P - C P+ C'. Fixed states make P+ singular, hence the small load."""
    loaded = predicted.copy()
    for i in range(len(loaded)):
        loaded[i, i] = loaded[i, i] * (1.0 + 1e-11) + 1e-30
    white = whitener(loaded)
    half = white @ (transition @ covariance)
    return half.T @ white, covariance - half.T @ half


@kernel
def _back(gain: Array, left: Array, error: Array, covariance: Array) -> tuple[Array, Array]:
    return gain @ error, left + gain @ covariance @ gain.T
