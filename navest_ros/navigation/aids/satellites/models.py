"""Residuals and Jacobians of pseudorange, range rate and change of carrier phase.

A line of sight turns, so a rate depends a little on the position: by 0.15 mm/s for each metre.
The atmosphere drifts by more than that, and a filter that knew of the dependence would take the
drift for metres of position. So it is left out of the Jacobians, and counted as noise.
"""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.jit import kernel
from navest_ros.navigation.aids.satellites.receiver import MILLISECOND_M, median
from navest_ros.navigation.aids.satellites.sky import Sky, view
from navest_ros.navigation.motion.base import Point
from navest_ros.navigation.state import VELOCITY, State

# What the models leave of ionosphere, orbit and clock wanders, for each metre of its sigma [/√s].
_PHASE_WANDER = 0.003
_SIGHT_TURN_RAD_S = 1.5e-4


class Rows(NamedTuple):
    """One kind of measurement, a row for each satellite that has it."""

    names: list[str]
    residual: Array  # measured minus predicted
    jacobian: Array
    variance: Array  # of the noise, as stated
    cn0_db_hz: Array
    unmodelled: Array | float = 0.0  # variance beside the noise, on which no factor is learnt


def _rows(sky: Sky, unmodelled: Array | float, chosen: Array, *arrays: Array) -> Rows:
    residual, jacobian, variance = arrays
    if len(chosen) == len(sky.names):
        return Rows(sky.names, residual, jacobian, variance, sky.cn0_db_hz, unmodelled)
    names = [sky.names[k] for k in chosen.tolist()]
    return Rows(names, residual, jacobian, variance, sky.cn0_db_hz[chosen], unmodelled)


def pseudoranges(state: State, sky: Sky) -> Rows:
    blocks, slots, bias = state.blocks, state.memory['slots'], state.blocks['clock']
    systems = {s: blocks.get(f'system_{s}', bias).start for s in {name[0] for name in sky.names}}
    slot = np.array([slots[name][0] if name in slots else -1 for name in sky.names])
    system = np.array([systems[name[0]] for name in sky.names])
    range_m, _, slopes = view(state, sky, state.value('antenna'))
    given = sky.pseudorange_m - range_m, sky.white_sd_m, sky.slow_sd_m, slopes
    indices = slot, system, bias.start, blocks['antenna'].start
    return _rows(sky, 0.0, *_code_rows(*given, state.mean, *indices))


@kernel
def _code_rows(
    excess_m: Array, white_sd_m: Array, slow_sd_m: Array, slopes: Array, mean: Array, slot: Array,
    system: Array, bias: int, antenna: int,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    chosen, residual, jacobian, variance = _blank(len(slot), len(mean))
    n = 0
    for k in range(len(slot)):
        if slot[k] >= 0:
            jacobian[n, bias] = jacobian[n, system[k]] = 1.0
            jacobian[n, slot[k]] = slow_sd_m[k]
            clock_m = mean[bias] + (mean[system[k]] if system[k] != bias else 0.0)
            residual[n] = excess_m[k] - clock_m - slow_sd_m[k] * mean[slot[k]]
            for i in range(3):
                jacobian[n, antenna + i] = slopes[k, i]
            chosen[n], variance[n], n = k, white_sd_m[k] * white_sd_m[k], n + 1
    return chosen[:n], residual[:n], jacobian[:n], variance[:n]


def rates(state: State, sky: Sky, antenna: Point, blur_m2_s2: float) -> Rows:
    _, rate_m_s, slopes = view(state, sky, antenna.position_m, antenna.velocity_m_s)
    given = sky.rate_m_s - rate_m_s, sky.sd_rate_m_s, slopes, antenna.jacobian[VELOCITY]
    indices = state.blocks['clock'].start + 1, state.blocks['creep'].start
    rows = _rate_rows(*given, state.mean, *indices)
    # All satellites share the blur, so it must not average out over them.
    return _rows(sky, _by_sight(state) + blur_m2_s2 * len(rows[0]) / 3, *rows)


@kernel
def _rate_rows(
    excess_m_s: Array, sd_m_s: Array, slopes: Array, velocity_jacobian: Array, mean: Array,
    drift: int, creep: int,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    chosen, residual, jacobian, variance = _blank(len(slopes), len(mean))
    n = 0
    for k in range(len(slopes)):
        if math.isfinite(excess_m_s[k]):
            residual[n], jacobian[n, drift] = excess_m_s[k] - mean[drift], 1.0
            for i in range(3):
                for j in range(velocity_jacobian.shape[1]):
                    jacobian[n, j] += slopes[k, i] * velocity_jacobian[i, j]
                jacobian[n, creep + i] += slopes[k, i]
                residual[n] -= slopes[k, i] * mean[creep + i]
            chosen[n], variance[n], n = k, sd_m_s[k] * sd_m_s[k], n + 1
    return chosen[:n], residual[:n], jacobian[:n], variance[:n]


def phase_changes(state: State, sky: Sky, last: Sky) -> Rows:
    """Since the epoch `last`, within one arc."""
    blocks, dt = state.blocks, sky.t - last.t
    place = {name: k for k, name in enumerate(last.names)}
    then = np.array([place.get(name, -1) for name in sky.names])
    now_m, _, slopes = view(state, sky, state.value('antenna'))
    then_m = view(state, last, state.value('before'))[0]
    indices = (blocks[name].start for name in ('antenna', 'clock', 'before', 'creep'))
    chosen, residual, jacobian, variance = _phase_rows(
        sky.phase_m - now_m, sky.sd_phase_m, sky.arc, last.phase_m - then_m, last.sd_phase_m,
        last.arc, then, slopes, dt, state.mean, *indices,
    )  # fmt: skip
    # Some receivers step their code and not their phase, or the reverse.
    step_m = MILLISECOND_M - 1e-3 * state.mean.item(blocks['clock'].start + 1)
    if len(chosen) and (steps := round(median(residual) / step_m)):
        residual -= steps * step_m
    unmodelled = _PHASE_WANDER**2 * dt * sky.slow_sd_m[chosen] ** 2 + _by_sight(state) * dt**2
    return _rows(sky, unmodelled, chosen, residual, jacobian, variance)


@kernel
def _phase_rows(
    excess_m: Array, sd_m: Array, arc: Array, last_excess_m: Array, last_sd_m: Array,
    last_arc: Array, then: Array, slopes: Array, dt: float, mean: Array, antenna: int, bias: int,
    before: int, creep: int,
) -> tuple[Array, Array, Array, Array]:  # fmt: skip
    chosen, residual, jacobian, variance = _blank(len(then), len(mean))
    n = 0
    for k in range(len(then)):
        j = then[k]
        if j >= 0 and arc[k] == last_arc[j] and math.isfinite(excess_m[k] - last_excess_m[j]):
            residual[n] = excess_m[k] - last_excess_m[j] - (mean[bias] - mean[before + 3])
            jacobian[n, bias], jacobian[n, before + 3] = 1.0, -1.0
            for i in range(3):
                jacobian[n, antenna + i], jacobian[n, before + i] = slopes[k, i], -slopes[k, i]
                jacobian[n, creep + i] = dt * slopes[k, i]
                residual[n] -= dt * slopes[k, i] * mean[creep + i]
            chosen[n], variance[n], n = k, sd_m[k] * sd_m[k] + last_sd_m[j] * last_sd_m[j], n + 1
    return chosen[:n], residual[:n], jacobian[:n], variance[:n]


@kernel
def _blank(count: int, size: int) -> tuple[Array, Array, Array, Array]:
    """Room for the satellites chosen, their residuals, Jacobian and variances."""
    return np.empty(count, np.int64), np.empty(count), np.zeros((count, size)), np.empty(count)


def _by_sight(state: State) -> float:
    """The variance that the position's gives a rate."""
    first = state.blocks['antenna'].start
    return _SIGHT_TURN_RAD_S**2 * max(map(state.variance, range(first, first + 3)))
