"""The interface that every filter shares, and the loop that takes sensors at different rates."""

import copy
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.estimation import checks
from navest_ros.estimation.consistency import chi_square_limit
from navest_ros.estimation.gaussian import Estimate, UnobservableError
from navest_ros.estimation.models import LinearMotion, LinearSensor, Motion, Sensor
from navest_ros.estimation.processes import Process
from navest_ros.estimation.spaces import Space

_gate_limit = lru_cache(maxsize=64)(chi_square_limit)


@dataclass(eq=False)
class Innovation:
    """What a measurement had to say, whether it was used or not."""

    residual: Array  # measured minus predicted
    covariance: Array  # of the residual
    nis: float  # its normalised square: on average, its length
    log_likelihood: float
    accepted: bool


def gaussian_log_likelihood(square: Any, log_det: float, size: int) -> Any:
    return -0.5 * (square + log_det + size * math.log(math.tau))


class Measurement(NamedTuple):
    t_s: float
    sensor: Sensor
    measured: ArrayLike
    noise: ArrayLike | None = None  # in place of the sensor's own


@dataclass(frozen=True, eq=False)
class Track(Estimate):
    """Estimates over time, a row for each of `t_s`; NaN where the state is not determined."""

    t_s: Array
    innovations: tuple[Innovation, ...] = ()  # from `run`: one a measurement, in the order given

    @classmethod
    def of(
        cls, t_s: Iterable[float], rows: Iterable[Estimate], innovations: Iterable[Innovation] = ()
    ) -> 'Track':
        means, covariances = zip(*((row.mean, row.covariance) for row in rows), strict=True)
        return cls(np.array(means), np.array(covariances), np.array([*t_s]), tuple(innovations))


def undetermined(space: Space) -> Estimate:
    return Estimate(np.full(space.size, math.nan), np.full((space.dof, space.dof), math.nan))


class Filter(ABC):
    """Predict, update, read the estimate. A call that raises leaves the filter as it was."""

    # To keep that promise, subclasses change their state only after all that can fail.

    def __init__(self, space: Space, t_s: float) -> None:
        self.space = space
        self.t_s = float(checks.shaped('t_s', t_s))

    @property
    @abstractmethod
    def estimate(self) -> Estimate:
        """A copy of the present mean and covariance."""

    @property
    def mean(self) -> Array:
        return self.estimate.mean

    @property
    def covariance(self) -> Array:
        return self.estimate.covariance

    def predict(
        self,
        motion: Process | LinearMotion | Motion,
        dt_s: float | None = None,
        control: ArrayLike | None = None,
        *,
        noise_scale: float = 1.0,
    ) -> None:
        """Move on by `dt_s`, which a LinearMotion knows itself. `noise_scale` multiplies Q."""
        if dt_s is None and isinstance(motion, LinearMotion):
            dt_s = motion.dt_s
        else:
            dt_s = checks.positive('dt_s', dt_s, or_zero=True)
        if isinstance(motion, Process):
            motion = motion.discretise(dt_s)
        if isinstance(motion, LinearMotion):
            self._check_linear('motion', motion.size)
            # The slack allows for the rounding of Unix stamps.
            if abs(dt_s - motion.dt_s) > 1e-3 * motion.dt_s:
                raise NavestError(
                    f'dt_s is {dt_s:g}, but motion is a step of {motion.dt_s:g} s. '
                    'Give it that dt_s, or use a Process.'
                )
        elif not isinstance(motion, Motion):
            raise NavestError('motion must be a Process, a LinearMotion or a Motion.')
        if noise_scale != 1.0:
            checks.positive('noise_scale', noise_scale, or_zero=True)
        self._predict(motion, dt_s, motion._checked_control(control), noise_scale)
        self.t_s += dt_s

    def update(
        self,
        sensor: Sensor,
        measured: ArrayLike,
        noise: ArrayLike | None = None,
        *,
        gate: float | None = None,
    ) -> Innovation:
        """Correct by one measurement, with `noise` in place of the sensor's own if given.

        `gate` is the share of sound measurements to accept, such as 0.999; by default, all.
        """
        if isinstance(sensor, LinearSensor):
            self._check_linear('sensor', sensor._design.shape[1])
        elif not isinstance(sensor, Sensor):
            raise NavestError('sensor must be a LinearSensor or a Sensor.')
        sensor = sensor._sized_for(measured)
        measured, size = sensor.space.checked('measured', measured), sensor.space.dof
        if noise is None:
            noise = sensor._noise
        else:
            noise = checks.covariance('noise', noise, size, definite=True)
        limit = math.inf if gate is None else _gate_limit(size, checks.fraction('gate', gate))
        return self._update(sensor, measured, noise, limit)

    def run(
        self,
        motion: Process | LinearMotion | Motion,
        measurements: Iterable[Measurement],
        *,
        controls: Iterable[tuple[float, ArrayLike]] = (),
        gate: float | None = None,
    ) -> Track:
        """Filter measurements given in any order, and return a row for each distinct time.

        `controls` are (t_s, value) pairs, each of which holds until the next.
        """
        given = [Measurement(*item) for item in measurements]
        due = defaultdict(list)
        for index, item in enumerate(given):
            due[float(checks.shaped(f'measurements[{index}].t_s', item.t_s))].append(index)
        if min(due, default=self.t_s) < self.t_s:
            raise NavestError(f'measurements start before the filter, which is at {self.t_s:g} s.')
        held = {float(checks.shaped('a time in controls', t_s)): u for t_s, u in controls}
        earlier = [t_s for t_s in held if t_s <= self.t_s]
        control = held[max(earlier)] if earlier else None
        times = sorted({*due, *(t_s for t_s in held if t_s >= self.t_s)})
        if not times:
            raise NavestError('measurements is empty. Give at least one, or some controls.')

        saved = self._saved()
        rows, innovations = [], {}
        try:
            for t_s in times:
                if t_s > self.t_s:
                    self.predict(motion, t_s - self.t_s, control)
                    self.t_s = t_s
                control = held.get(t_s, control)
                for index in due[t_s]:
                    innovations[index] = self.update(*given[index][1:], gate=gate)
                try:
                    rows.append(self.estimate)
                except UnobservableError:
                    rows.append(undetermined(self.space))
        except BaseException as error:
            vars(self).update(saved)
            if type(error) is NavestError:
                raise NavestError(f'at {t_s} s: {error}') from error
            raise
        return Track.of(times, rows, (innovations[i] for i in range(len(given))))

    def _saved(self) -> dict[str, Any]:
        return {name: copy.copy(value) for name, value in vars(self).items()}

    def _check_linear(self, name: str, size: int) -> None:
        if self.space.quaternions:
            raise NavestError(f'{name} is linear, but the state holds a rotation. Give a function.')
        if size != self.space.size:
            raise NavestError(f'{name} is for {size} states, but the filter has {self.space.size}.')

    @abstractmethod
    def _predict(
        self, motion: LinearMotion | Motion, dt_s: float, control: Array | None, noise_scale: float
    ) -> None: ...

    @abstractmethod
    def _update(
        self, sensor: Sensor, measured: Array, noise: Array, limit: float
    ) -> Innovation: ...
