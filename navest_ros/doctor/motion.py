"""Motion as different sensors see it, on one grid, so that they can be compared.

Level vectors are complex numbers. Each signal passes the same band: what is slower cannot be told
from tilt, and what is faster is the noise of the fixes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.inertial.calibration.series import ImuSeries, integrated, unit

STEP_S = 0.1
FAST_S, _SLOW_S = 0.6, 3.0  # sigmas of the Gaussians that bound the band
WINDOW = 150  # steps, over which a gyro keeps its heading
_MOST_SAMPLES, _LONGEST_S = 300_000, 3600.0
_LONGEST_HOLE_S = 600.0
_QUIET_M_S2, _QUIET_RAD_S, _LARGEST_BIAS_RAD_S = 0.15, 0.02, 0.12
_MOST_WINDOWS = 60
_SAMPLES_A_WINDOW = 100  # that count as independent; fitted to simulated drives


class Signal(NamedTuple):
    """At `start_t` and every `STEP_S` after it; 0 where the sensor was silent."""

    start_t: float
    values: Array

    @property
    def t(self) -> Array:
        return self.start_t + STEP_S * np.arange(len(self.values))


def smoothed(values: Array, sigma_s: float) -> Array:
    return gaussian_filter1d(values, sigma_s / STEP_S, axis=0, mode='nearest')


def in_band(values: Array) -> Array:
    return smoothed(values - smoothed(values, _SLOW_S), FAST_S)


def rate_of(values: Array) -> Array:
    return np.gradient(values, STEP_S, axis=0)


def main_stretch(t: Array, longest_s: float = 4 * _LONGEST_S) -> slice:
    """The longest run of rising times without a hole: stray stamps would make a grid endless."""
    edges = np.flatnonzero(np.diff(t, prepend=-np.inf, append=np.inf) > _LONGEST_HOLE_S)
    k = int(np.argmax(np.diff(edges)))
    return slice(edges[k], min(edges[k + 1], np.searchsorted(t, t[edges[k]] + longest_s)))


def heard(t: Array, grid_t: Array, longest_step_s: float, margin_s: float = 2.0) -> Array:
    """True on the grid where samples came steadily, and away from where they did not."""
    steps_s = np.concatenate([[np.inf], np.diff(t), [np.inf]])
    silent = (steps_s[np.searchsorted(t, grid_t)] > longest_step_s).astype(float)
    silent[[0, -1]] = 1
    return smoothed(silent, margin_s / 4) == 0


def step_means(t: Array, values: Array, grid_t: Array) -> Array:
    """The mean of (n, k) `values` over the step around each grid time: vibration cannot alias."""
    areas = np.diff(t, prepend=t[0])[:, None] * (values + np.roll(values, 1, axis=0)) / 2
    edges = np.clip(np.append(grid_t, grid_t[-1] + STEP_S) - STEP_S / 2, t[0], t[-1])
    totals = np.column_stack([np.interp(edges, t, total) for total in np.cumsum(areas, axis=0).T])
    return np.diff(totals, axis=0) / np.maximum(np.diff(edges), 1e-9)[:, None]


def seconds_of(imu: ImuSeries) -> tuple[Array, Array]:
    """Mean and sigma of acceleration and turn rate, each (n, 6), for each second."""
    size = max(round(1 / imu.period_s), 5)
    values = np.hstack([imu.accel, imu.gyro])[: len(imu.t) // size * size].reshape(-1, size, 6)
    return values.mean(axis=1), values.std(axis=1)


def steady_force(sd: Array) -> Array:
    """True for each of `seconds_of` in which the accelerometer shows no motion."""
    return sd[:, :3].max(axis=1) < _QUIET_M_S2


def _gyro_bias(imu: ImuSeries) -> Array:
    mean, sd = seconds_of(imu)
    small = np.linalg.norm(mean[:, 3:], axis=1) < _LARGEST_BIAS_RAD_S
    quiet = small & steady_force(sd) & (sd[:, 3:].max(axis=1) < _QUIET_RAD_S)
    likeliest = quiet if quiet.sum() >= 2 else small
    return np.median(mean[likeliest, 3:], axis=0) if likeliest.any() else np.zeros(3)


@dataclass(frozen=True, eq=False)
class LevelledImu:
    """The IMU in a level frame whose heading is the gyro's own, and so drifts slowly."""

    t: Array  # the grid
    heard: Array
    rotation_level_imu: Array  # (n, 3, 3)
    force: Array  # level, within the band
    turn_rad_s: Array  # about the vertical
    ups: Array  # (n, 3): the direction of the specific force over a second, in the IMU's axes
    sample_t: Array
    rotation_first_imu: Array  # at `sample_t`, by the gyro alone

    @classmethod
    def of(cls, imu: ImuSeries) -> 'LevelledImu | None':
        """Of at most an hour. None for less than two seconds."""
        if len(imu.t) < 20:
            return None
        part = main_stretch(imu.t, _LONGEST_S)
        t, accel, gyro = (values[part][:_MOST_SAMPLES] for values in (imu.t, imu.accel, imu.gyro))
        if t[-1] - t[0] < 2:
            return None
        gyro = gyro - _gyro_bias(imu)
        steps_s = np.minimum(np.diff(t), 0.5)[:, None]
        attitudes = integrated((gyro[1:] + gyro[:-1]) / 2 * steps_s)
        grid_t = np.arange(t[0], t[-1], STEP_S)
        force = step_means(t, np.einsum('nij,nj->ni', attitudes, accel), grid_t)
        # In axes that the gyro holds still, specific force averages to the vertical. Carry a
        # level frame along with that by the smallest turns, which add no heading.
        up = unit(smoothed(force, _SLOW_S))
        carried = integrated(np.cross(up[1:], up[:-1]))
        levelling = turn_to_vertical(up[0]) @ carried
        level = np.einsum('nij,nj->ni', levelling, in_band(force))
        rotation = levelling @ attitudes[np.minimum(np.searchsorted(t, grid_t), len(t) - 1)]
        turn_rad_s = np.sum(rotation[:, 2] * step_means(t, gyro, grid_t), axis=1)
        steady = heard(t, grid_t, 0.5)
        ups = unit(smoothed(step_means(t, accel, grid_t), 0.4))
        force = (level[:, 0] + 1j * level[:, 1]) * steady
        return cls(grid_t, steady, rotation, force, turn_rad_s, ups, t, attitudes)


def turn_to_vertical(up: Array) -> Array:
    """The smallest rotation that takes the unit vector `up` to z; a roll, where it points down."""
    axis = np.cross(up, (0.0, 0.0, 1.0))
    size = np.linalg.norm(axis)
    axis = axis / size if size > 1e-9 else np.array([1.0, 0.0, 0.0])
    return Rotation.from_rotvec(axis * np.arctan2(size, up[2])).as_matrix()


def level_positions(geodetic_deg: Array) -> Array:
    """East + i north [m] of (n, 2) latitudes and longitudes, from one of them."""
    lat_deg, lon_deg = geodetic_deg.T
    frame = MapFrame(lat_deg[len(lat_deg) // 2], lon_deg[len(lon_deg) // 2], 0.0)
    position_m = frame.from_geodetic(lat_deg, lon_deg, np.zeros(len(lat_deg)))
    return position_m[:, 0] + 1j * position_m[:, 1]


@dataclass(frozen=True, eq=False)
class Track:
    """The fixes, on their own clock."""

    t: Array  # the grid
    heard: Array
    velocity_m_s: Array  # east + i north

    @classmethod
    def of(cls, t: Array, geodetic_deg: Array) -> 'Track | None':
        """None for too few fixes to show motion."""
        if len(t) < 10:
            return None
        part = main_stretch(t)
        t, position_m = t[part], level_positions(geodetic_deg[part])
        if t[-1] - t[0] < 5:
            return None
        grid_t = np.arange(t[0], t[-1], STEP_S)
        return cls(grid_t, heard(t, grid_t, 1.6), rate_of(np.interp(grid_t, t, position_m)))

    @property
    def acceleration(self) -> Signal:
        return Signal(self.t[0], in_band(rate_of(self.velocity_m_s)) * self.heard)


class Match(NamedTuple):
    offset_s: float  # the first signal's stamp minus the second's, of one instant
    sd_s: float
    likeness: float  # 1 where the two are the same but for size and a slow turn
    rival: float  # the best likeness at any offset that is clearly another


def match(first: Signal, second: Signal, expected_s: float, reach_s: float) -> Match | None:
    """The offset within `reach_s` of `expected_s` at which two signals are most alike.

    Each window of `first` is correlated on its own and counts by its size, since the angle
    between the two frames is unknown and drifts. None where too little overlaps.
    """
    from scipy.signal import fftconvolve

    windows = _clipped(first.values)[: len(first.values) // WINDOW * WINDOW].reshape(-1, WINDOW)
    power = np.sum(np.abs(windows) ** 2, axis=1)
    chosen = [k for k in np.argsort(-power)[:_MOST_WINDOWS] if power[k] > 0]
    if len(chosen) < 2:
        return None
    count = len(first.values) + len(second.values)
    lags = np.arange(count) - len(first.values) + 1  # index in `second` minus that in `first`
    offsets_s = first.start_t - second.start_t - STEP_S * lags
    near = np.flatnonzero(np.abs(offsets_s - expected_s) <= reach_s)
    if len(near) < 3:
        return None
    other = _clipped(second.values)
    other_power = fftconvolve(np.abs(other) ** 2, np.ones(WINDOW))
    sums = np.zeros((3, len(chosen), len(near)), np.float32)
    for row, k in enumerate(chosen):
        index = lags[near] + (k + 1) * WINDOW - 1
        inside = (index >= 0) & (index < len(other_power))
        window = windows[k]
        product = np.abs(fftconvolve(other, np.conj(window[::-1])))
        own_power = fftconvolve((other != 0).astype(float), np.abs(window[::-1]) ** 2)
        sums[:, row, inside] = np.stack([product, own_power, other_power])[:, index[inside]]
    total = sums.sum(axis=1, dtype=float)
    # A short overlap matches anything.
    enough = total[1] > 0.35 * power[chosen].sum()
    likeness = _likeness(total) * enough
    peak = int(np.argmax(likeness))
    if not 0 < peak < len(near) - 1 or not likeness[peak - 1 : peak + 2].all():
        return None
    around = slice(peak - 1, peak + 2)
    # The jackknife: how far the peak moves when one window is left out.
    without = _summit(_likeness(total[:, None, around] - sums[:, :, around]))
    sd_s = STEP_S * float(np.std(without)) * np.sqrt(len(chosen) - 1)
    # A few windows may agree by chance, so the sigma has a floor, shaped as the Cramér-Rao bound
    # of a delay. The peak's curvature is the signal's mean square frequency.
    curvature = max(-np.diff(likeness[around], 2)[0] / likeness[peak], 1e-9) / STEP_S**2
    independent = max(total[1, peak] / power.max() - 1.5, 0.1) * _SAMPLES_A_WINDOW
    sd_s = max(sd_s, np.sqrt(max(likeness[peak] ** -2 - 1, 0) / (independent * curvature)))
    offset_s = offsets_s[near[peak]] - STEP_S * _summit(likeness[around])
    rival = likeness[np.abs(np.arange(len(near)) - peak) > WINDOW / 3].max(initial=0)
    return Match(float(offset_s), float(sd_s), float(likeness[peak]), float(rival))


def _clipped(values: Array) -> Array:
    """So that a few spikes cannot outweigh the rest."""
    limit = 2 * np.quantile(np.abs(values[values != 0]), 0.95) if values.any() else 1.0
    return values / np.maximum(np.abs(values) / limit, 1)


def _likeness(sums: Array) -> Array:
    return sums[0] / np.sqrt(np.maximum(sums[1] * sums[2], 1e-12))


def _summit(values: Array) -> Array:
    """Of the parabola through the three values on the last axis, in steps from the middle one."""
    before, middle, after = np.moveaxis(values, -1, 0)
    return (after - before) / (2 * np.maximum(2 * middle - before - after, 1e-9))
