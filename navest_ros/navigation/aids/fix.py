"""GNSS position."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import rotation_enu_map, vertical
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.jit import kernel
from navest_ros.navigation.aids import position
from navest_ros.navigation.aids.antenna import AntennaAid
from navest_ros.navigation.aids.base import stated_or
from navest_ros.navigation.aids.noise_factor import learn_factor
from navest_ros.navigation.gate import Observation, Standing, standing_of
from navest_ros.navigation.motion.base import Place
from navest_ros.navigation.results import Finding, Outcome, Record
from navest_ros.navigation.state import State
from navest_ros.samples import Fix, Triple

_SMALLEST_SD_M = 0.005
_SCATTER_M = 100.0
_WHITE_BOUNDS = (0.2, 10.0)
_LEAST_SLOW_SHARE, _SLOW_LEARNING_S = 0.3, 30.0
# Level errors get less room, or they would excuse the drift of dead reckoning.
_MOST_SLOW_SHARE = (1.5, 1.5, 10.0)
_AS_STATED = np.ones(3)
# With no height in the fixes, the first one is held this loosely so that the INS stays bounded.
_NO_HEIGHT_SD_M = 30.0


class FixAid(AntennaAid):
    """The error of a fix is its stated sigma times a white part plus a slowly changing one.

    Receivers smooth their fixes, so averaging many gains little; the slow part, a Gauss-Markov
    state, keeps the filter from believing otherwise. The white part's size is learnt.
    """

    name = 'fix'
    sample_type = Fix
    follows_jumps = True
    tolerance = 0.25  # m: coasting to avoid so small an error would cost more
    advice = (
        'Check for multipath, that the receiver states a true sigma, that the antenna is fixed to '
        'the same body as the IMU, and the stamps of both.'
    )

    def valid(self, sample: Fix) -> bool:
        return sample.valid

    def places(self, samples: Sequence[Fix], frame: MapFrame | None) -> list[Place]:
        fix = samples[-1]
        alt_m = fix.alt_m if math.isfinite(fix.alt_m) else frame.origin[2] if frame else 0.0
        frame = frame or MapFrame(fix.lat_deg, fix.lon_deg, alt_m)
        position_m = frame.from_geodetic(fix.lat_deg, fix.lon_deg, alt_m)
        return [Place(position_m, 100 + 10 * max(self._sd_enu(fix)), frame)]

    def _sd_enu(self, fix: Fix) -> Triple:
        default_m = self.settings.gnss.position_sd
        east, north, up = fix.sd_enu_m
        east, north = stated_or(east, default_m), stated_or(north, default_m)
        up = stated_or(up, 2 * max(east, north))
        return max(east, _SMALLEST_SD_M), max(north, _SMALLEST_SD_M), max(up, _SMALLEST_SD_M)

    def fuse_due(self, state: State, samples: Sequence[Fix]) -> None:
        for fix in samples:
            seen = self.observe(state, fix)
            last = standing_of(state, self.name).latest
            record = self.judge(state, seen)
            if last is not None and (
                record.outcome is not Outcome.USED or 'scatter' in state.memory
            ):
                _note_scatter(state, math.dist(last[:2], seen.residual[:2]))
            position.watch(state, standing_of(state, self.name))
            if record.outcome in (Outcome.USED, Outcome.WEAKENED) and self.settings.learn_noise:
                _learn(state, seen, record, math.isfinite(fix.alt_m))

    def observe(self, state: State, sample: Fix) -> Observation:
        sd_m = self._sd_enu(sample)
        self._follow_quality(state, sd_m)
        antenna = self.antenna(state, sample.t)
        if state.frame is None:
            _tie_to_globe(state, sample, antenna.position_m)
        assert state.frame is not None
        has_height = math.isfinite(sample.alt_m)
        alt_m = sample.alt_m if has_height else vertical(state.earth, antenna.position_m)[2]
        level = self.settings.platform == 'planar' or (
            not has_height and 'air_offset' in state.blocks
        )
        slow = state.blocks.get('fix_error')
        residual, jacobian, noise = _model(
            state.frame.from_geodetic(sample.lat_deg, sample.lon_deg, alt_m),
            np.array(sd_m, float), state.memory['fix_white'],
            self.blur_m2(state, antenna) if 'forked' in state.memory else 0.0, state.earth,
            state.mean, slow.start if slow else -1, antenna.position_m, antenna.jacobian,
            2 if level else 3,
        )  # fmt: skip
        if not (level or has_height):
            residual[2] = np.clip(state.frame.origin[2] - alt_m, -_NO_HEIGHT_SD_M, _NO_HEIGHT_SD_M)
            noise[2, 2] = _NO_HEIGHT_SD_M**2
        return Observation(sample.t, residual, jacobian, noise)

    def _follow_quality(self, state: State, sd_m: Triple) -> None:
        gnss, memory = self.settings.gnss, state.memory
        if 'fix_white' not in memory:
            state.tuned('fix_white', np.repeat(np.array(gnss.white_share, float), (2, 1)))
            if gnss.correlation_time:
                state.add('fix_error', np.zeros(3), 1.0, correlation_s=gnss.correlation_time)
        elif 'fix_error' in state.blocks and not 0.5 < sd_m[0] / memory['fix_sd'] < 2:
            # Another kind of solution, such as RTK after single point, has errors of its own.
            state.reset('fix_error', 0.0, 1.0)
        memory['fix_sd'] = sd_m[0]

    def patience(self, state: State, standing: Standing) -> float:
        return position.patience(standing)

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        position.make_room(self.motion, state, seen, standing)
        return True

    def learnt_settings(self, state: State) -> dict[str, Any]:
        if 'fix_white' not in state.memory:
            return {}
        white = tuple(state.memory['fix_white'][1:].tolist())
        return {**super().learnt_settings(state), 'gnss.white_share': white}

    def findings(self, state: State) -> list[Finding]:
        findings = super().findings(state)
        share, size_m = state.memory.get('scatter', (0.0, 0.0))
        if share > 0.5:
            text = (
                f'The fixes scatter by {size_m / 1e3:.2g} km from one to the next. Check that they '
                "are in degrees. In Gazebo, a navsat's horizontal noise is in degrees too: a metre "
                'is 9e-6.'
            )
            findings.append(Finding('error', self.name, text))
        return findings


def _note_scatter(state: State, step_m: float) -> None:
    """The recent share of wild steps between residuals, and their size."""
    share, size_m = state.memory.pop('scatter', (0.0, step_m))
    share += 0.1 * ((step_m > _SCATTER_M) - share)
    if share > 0.05:
        state.memory['scatter'] = share, size_m + 0.1 * (step_m - size_m)


def _learn(state: State, seen: Observation, record: Record, has_height: bool) -> None:
    """The size of the white part from the innovations, and of the slow part from its estimate."""
    level, _, up = state.memory['fix_white'].tolist()
    level = learn_factor(level, seen, record, _WHITE_BOUNDS, (0, 1))
    if has_height and len(seen.residual) == 3:
        up = learn_factor(up, seen, record, _WHITE_BOUNDS, (2,))
    white = state.memory['fix_white'] = np.array((level, level, up))
    if slow := state.blocks.get('fix_error'):
        then_t, sd = state.tuned('fix_slow', (seen.t, _AS_STATED))
        share = min((seen.t - then_t) / _SLOW_LEARNING_S, 0.1)
        sd = _slow_sd(sd, share, white, state.mean, state.covariance, slow.start)
        state.memory['fix_slow'] = seen.t, sd
        state.set_steady_sd('fix_error', sd)


@kernel
def _slow_sd(
    before: Array, share: float, white: Array, mean: Array, covariance: Array, first: int
) -> Array:
    """A step of expectation-maximisation. It only ever adds to what the receiver states."""
    moment, sd = np.empty(3), np.empty(3)
    for i in range(3):
        moment[i] = mean[first + i] ** 2 + max(covariance[first + i, first + i], 0.0)
    moment[0] = moment[1] = 0.5 * (moment[0] + moment[1])
    for i in range(3):
        least = max(1 - white[i] ** 2, _LEAST_SLOW_SHARE**2)  # what the white part leaves
        square = before[i] ** 2 + share * (moment[i] - before[i] ** 2)
        sd[i] = min(math.sqrt(max(square, least)), _MOST_SLOW_SHARE[i])
    return sd


@kernel
def _model(
    measured_m: Array, sd_m: Array, white: Array, blur_m2: float, earth: Array, mean: Array,
    slow: int, antenna_m: Array, by_state: Array, size: int,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Residual, Jacobian and noise along the first `size` of east, north and up. `slow` is the
    index of the slow error, or -1."""
    to_enu = rotation_enu_map(earth, measured_m)
    residual, jacobian, noise = np.zeros(size), np.zeros((size, len(mean))), np.zeros((size, size))
    for i in range(size):
        noise[i, i] = (white[i] * sd_m[i]) ** 2 + (blur_m2 if i < 2 else 0.0)
        for j in range(3):
            residual[i] += to_enu[i, j] * (measured_m[j] - antenna_m[j])
            for k in range(len(mean)):
                jacobian[i, k] += to_enu[i, j] * by_state[j, k]
        if slow >= 0:
            residual[i] -= sd_m[i] * mean[slow + i]
            jacobian[i, slow + i] = sd_m[i]
    return residual, jacobian, noise


def _tie_to_globe(state: State, fix: Fix, antenna_m: Array) -> None:
    """A run that began in `map` with no origin: choose the one that puts it at this fix."""
    frame = MapFrame(fix.lat_deg, fix.lon_deg, fix.alt_m if math.isfinite(fix.alt_m) else 0.0)
    state.set_frame(MapFrame(*(float(value) for value in frame.to_geodetic(-antenna_m))))
