"""The motion between one rest and the next."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from navest_ros.arrays import Array
from navest_ros.inertial.calibration.rests import Rest
from navest_ros.inertial.calibration.series import ImuSeries, integrated, unit

_LONGEST_S = 60.0  # after that the gyro's drift outweighs what the turn shows
_CLIPPED_RAD_S = 2.0  # no gyro's range ends below this


@dataclass(frozen=True, eq=False)
class Turns:
    """The gyro's samples of several turns, end to end."""

    origins: Array  # for each turn, the number of the rest that it leaves
    bounds: Array  # where each begins in the samples, and where the last ends
    gyro: Array
    steps_s: Array
    temperature_c: Array

    @classmethod
    def between(cls, imu: ImuSeries, rests: list[Rest], origins: Array) -> 'Turns':
        spans = [np.arange(rests[i].samples.stop, rests[i + 1].samples.start) for i in origins]
        samples = np.concatenate([np.empty(0, int), *spans])
        bounds = np.cumsum([0, *map(len, spans)])
        steps_s = np.gradient(_sampling_times(imu))[samples]
        return cls(origins, bounds, imu.gyro[samples], steps_s, imu.temperature_c[samples])

    def totals(self, values: Array) -> Array:
        """The integral over each turn of something given for each sample."""
        if not len(self.origins):
            return values
        return np.add.reduceat((values.T * self.steps_s).T, self.bounds[:-1], axis=0)

    def attitudes(self, rates: Array) -> Array:
        return integrated(rates * self.steps_s[:, None])

    def errors_rad(self, rates: Array, ups: Array) -> Array:
        """For each turn, the angle between gravity as the gyro carries it and as next seen."""
        attitudes = self.attitudes(rates)
        before = np.einsum('nij,nj->ni', attitudes[self.bounds[:-1]], unit(ups[self.origins]))
        after = np.einsum('nij,nj->ni', attitudes[self.bounds[1:]], unit(ups[self.origins + 1]))
        return 2 * np.arcsin(np.minimum(np.linalg.norm(before - after, axis=1) / 2, 1))


def _sampling_times(imu: ImuSeries) -> Array:
    """The stamps; or even times, where the stamps only jitter about an even clock."""
    t, period_s = imu.t - imu.t[0], imu.period_s
    for stretch in np.split(t, np.flatnonzero(imu.gaps())):  # views of t
        even = np.linspace(stretch[0], stretch[-1], len(stretch))
        lag = stretch - even
        # Jitter forgets itself at once, where a lost sample shifts all that follow.
        if len(lag) > 2 and np.var(lag) < max(np.var(np.diff(lag)), (0.05 * period_s) ** 2):
            stretch[:] = even
    return t


def unbroken(imu: ImuSeries, rests: list[Rest]) -> tuple[Array, dict[str, int]]:
    """The rests whose turn to the next was measured whole, and a count of the others by cause."""
    size = np.abs(imu.gyro)
    at_limit = (size == size.max(axis=0)) & (size > _CLIPPED_RAD_S)
    clipped = (at_limit[1:] & at_limit[:-1]).any(axis=1)
    gaps = imu.gaps()
    origins, lost = [], dict.fromkeys(('samples are missing', 'the gyro was saturated'), 0)
    for index, (rest, following) in enumerate(pairwise(rests)):
        span = slice(rest.samples.stop, following.samples.start + 1)
        if gaps[span].any():
            lost['samples are missing'] += 1
        elif clipped[span].any():
            lost['the gyro was saturated'] += 1
        elif following.start_s - rest.end_s < _LONGEST_S:
            origins.append(index)
    return np.array(origins, int), {cause: count for cause, count in lost.items() if count}
