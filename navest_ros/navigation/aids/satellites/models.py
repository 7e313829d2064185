"""Residuals and Jacobians of pseudorange, range rate and change of carrier phase."""

from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss import predicted_ranges, predicted_rates
from navest_ros.navigation.aids.satellites.receiver import MILLISECOND_M, median, widened
from navest_ros.navigation.aids.satellites.sky import Sky
from navest_ros.navigation.motion.base import Point
from navest_ros.navigation.state import POSITION, VELOCITY, State

# What the models leave of ionosphere, orbit and clock wanders, for each metre of its sigma [/√s].
_PHASE_WANDER = 0.003


class Rows(NamedTuple):
    """One kind of measurement, a row for each satellite that has it."""

    names: list[str]
    residual: Array  # measured minus predicted
    jacobian: Array
    variance: Array  # of the noise, as stated
    cn0_db_hz: Array


def _rows(sky: Sky, chosen: Array, residual: Array, jacobian: Array, variance: Array) -> Rows:
    names = [sky.names[k] for k in chosen]
    return Rows(names, residual, jacobian, variance, sky.cn0_db_hz[chosen])


def pseudoranges(state: State, sky: Sky) -> Rows:
    frame, blocks, slots = state.frame, state.blocks, state.memory['slots']
    assert frame is not None
    chosen = np.flatnonzero([name in slots for name in sky.names])
    range_m, towards = predicted_ranges(sky.ecef_m[chosen], frame.to_ecef(state.value('antenna')))
    jacobian = np.zeros((len(chosen), len(state.mean)))
    jacobian[:, blocks['clock'].start] = 1.0
    for row, k in zip(jacobian, chosen, strict=True):
        row[slots[sky.names[k]][0]] = sky.slow_sd_m[k]
        if system := blocks.get(f'system_{sky.names[k][0]}'):
            row[system] = 1.0
    residual = sky.pseudorange_m[chosen] - range_m - jacobian @ state.mean
    jacobian[:, blocks['antenna']] = -towards @ frame.rotation_map_ecef.T
    return _rows(sky, chosen, residual, jacobian, sky.white_sd_m[chosen] ** 2)


def rates(state: State, sky: Sky, antenna: Point) -> Rows:
    frame, drift = state.frame, state.blocks['clock'].start + 1
    assert frame is not None
    chosen = np.flatnonzero(np.isfinite(sky.rate_m_s))
    receiver_m_s = antenna.velocity_m_s @ frame.rotation_map_ecef
    rate_m_s, towards = predicted_rates(
        sky.ecef_m[chosen],
        sky.velocity_m_s[chosen],
        frame.to_ecef(antenna.position_m),
        receiver_m_s,
    )
    # Moving the receiver turns the line of sight, which a satellite crosses at kilometres a second.
    across_m_s = sky.velocity_m_s[chosen] - receiver_m_s - rate_m_s[:, None] * towards
    range_m = np.linalg.norm(sky.ecef_m[chosen] - frame.to_ecef(antenna.position_m), axis=1)
    to_ecef = frame.rotation_map_ecef.T
    jacobian = -towards @ to_ecef @ antenna.jacobian[VELOCITY]
    jacobian -= across_m_s / range_m[:, None] @ to_ecef @ antenna.jacobian[POSITION]
    jacobian = widened(jacobian, len(state.mean))
    jacobian[:, drift] = 1.0
    residual = sky.rate_m_s[chosen] - rate_m_s - state.mean[drift]
    return _rows(sky, chosen, residual, jacobian, sky.sd_rate_m_s[chosen] ** 2)


def phase_changes(state: State, sky: Sky, last: Sky) -> tuple[Rows, Array]:
    """Since the epoch `last`, within one arc; and the variance that the atmosphere adds."""
    frame, blocks = state.frame, state.blocks
    assert frame is not None
    place = {name: k for k, name in enumerate(last.names)}
    then = np.array([place.get(name, -1) for name in sky.names])
    change_m = sky.phase_m - last.phase_m[then]
    chosen = np.flatnonzero((then >= 0) & (sky.arc == last.arc[then]) & np.isfinite(change_m))
    then, before, first = then[chosen], state.value('before'), blocks['before'].start
    now_m, towards = predicted_ranges(sky.ecef_m[chosen], frame.to_ecef(state.value('antenna')))
    then_m, was_towards = predicted_ranges(last.ecef_m[then], frame.to_ecef(before[:3]))
    residual = change_m[chosen] - (now_m - then_m) - (state.value('clock')[0] - before[3])
    if len(chosen):  # some receivers step their code and not their phase, or the reverse
        step_m = MILLISECOND_M - 1e-3 * state.value('clock')[1]
        residual -= step_m * round(median(residual) / step_m)
    jacobian = np.zeros((len(chosen), len(state.mean)))
    jacobian[:, blocks['antenna']] = -towards @ frame.rotation_map_ecef.T
    jacobian[:, first : first + 3] = was_towards @ frame.rotation_map_ecef.T
    jacobian[:, blocks['clock'].start], jacobian[:, first + 3] = 1.0, -1.0
    variance = sky.sd_phase_m[chosen] ** 2 + last.sd_phase_m[then] ** 2
    wander = (_PHASE_WANDER * sky.slow_sd_m[chosen]) ** 2 * (sky.t - last.t)
    return _rows(sky, chosen, residual, jacobian, variance), wander
