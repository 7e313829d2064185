"""Residuals and Jacobians of pseudorange, range rate and change of carrier phase.

A line of sight turns, so a rate depends a little on the position: by 0.15 mm/s for each metre.
The atmosphere drifts by more than that, and a filter that knew of the dependence would take the
drift for metres of position. So it is left out of the Jacobians, and counted as noise.
"""

from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss import predicted_ranges, predicted_rates
from navest_ros.navigation.aids.satellites.receiver import MILLISECOND_M, median, widened
from navest_ros.navigation.aids.satellites.sky import Sky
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


def _names(sky: Sky, chosen: Array) -> list[str]:
    return [sky.names[k] for k in chosen.tolist()]


def pseudoranges(state: State, sky: Sky) -> Rows:
    frame, blocks, slots = state.frame, state.blocks, state.memory['slots']
    assert frame is not None
    chosen = np.array([k for k, name in enumerate(sky.names) if name in slots], int)
    names, each, bias = _names(sky, chosen), np.arange(len(chosen)), blocks['clock']
    range_m, towards = predicted_ranges(sky.ecef_m[chosen], frame.to_ecef(state.value('antenna')))
    jacobian = np.zeros((len(chosen), len(state.mean)))
    systems = {
        letter: blocks.get(f'system_{letter}', bias).start for letter in {n[0] for n in names}
    }
    jacobian[:, bias.start] = jacobian[each, [systems[name[0]] for name in names]] = 1.0
    jacobian[each, [slots[name][0] for name in names]] = sky.slow_sd_m[chosen]
    residual = sky.pseudorange_m[chosen] - range_m - jacobian @ state.mean
    jacobian[:, blocks['antenna']] = -towards @ frame.rotation_map_ecef.T
    variance = sky.white_sd_m[chosen] ** 2
    return Rows(names, residual, jacobian, variance, sky.cn0_db_hz[chosen])


def rates(state: State, sky: Sky, antenna: Point, blur_m2_s2: float) -> Rows:
    frame, drift = state.frame, state.blocks['clock'].start + 1
    assert frame is not None
    chosen = np.isfinite(sky.rate_m_s).nonzero()[0]
    rate_m_s, towards = predicted_rates(
        sky.ecef_m[chosen], sky.velocity_m_s[chosen], frame.to_ecef(antenna.position_m),
        antenna.velocity_m_s @ frame.rotation_map_ecef,
    )  # fmt: skip
    by_velocity = -towards @ frame.rotation_map_ecef.T
    jacobian = widened(by_velocity @ antenna.jacobian[VELOCITY], len(state.mean))
    jacobian[:, drift], jacobian[:, state.blocks['creep']] = 1.0, by_velocity
    residual = sky.rate_m_s[chosen] - rate_m_s - state.mean[drift]
    residual -= by_velocity @ state.value('creep')
    variance, cn0_db_hz = sky.sd_rate_m_s[chosen] ** 2, sky.cn0_db_hz[chosen]
    # All satellites share the blur, so it must not average out over them.
    unmodelled = _by_sight(state) + blur_m2_s2 * len(chosen) / 3
    return Rows(_names(sky, chosen), residual, jacobian, variance, cn0_db_hz, unmodelled)


def phase_changes(state: State, sky: Sky, last: Sky) -> Rows:
    """Since the epoch `last`, within one arc."""
    frame, blocks, dt = state.frame, state.blocks, sky.t - last.t
    assert frame is not None
    place = {name: k for k, name in enumerate(last.names)}
    then = np.array([place.get(name, -1) for name in sky.names])
    change_m = sky.phase_m - last.phase_m[then]
    chosen = ((then >= 0) & (sky.arc == last.arc[then]) & np.isfinite(change_m)).nonzero()[0]
    then, before, first = then[chosen], state.value('before'), blocks['before'].start
    now_m, towards = predicted_ranges(sky.ecef_m[chosen], frame.to_ecef(state.value('antenna')))
    then_m, _ = predicted_ranges(last.ecef_m[then], frame.to_ecef(before[:3]))
    by_position = -towards @ frame.rotation_map_ecef.T
    residual = change_m[chosen] - (now_m - then_m) - (state.value('clock')[0] - before[3])
    residual -= dt * by_position @ state.value('creep')
    if len(chosen):  # some receivers step their code and not their phase, or the reverse
        step_m = MILLISECOND_M - 1e-3 * state.value('clock')[1]
        residual -= step_m * round(median(residual) / step_m)
    jacobian = np.zeros((len(chosen), len(state.mean)))
    jacobian[:, blocks['antenna']], jacobian[:, first : first + 3] = by_position, -by_position
    jacobian[:, blocks['clock'].start], jacobian[:, first + 3] = 1.0, -1.0
    jacobian[:, blocks['creep']] = dt * by_position
    variance = sky.sd_phase_m[chosen] ** 2 + last.sd_phase_m[then] ** 2
    unmodelled = (_PHASE_WANDER * sky.slow_sd_m[chosen]) ** 2 * dt + _by_sight(state) * dt**2
    names = _names(sky, chosen)
    return Rows(names, residual, jacobian, variance, sky.cn0_db_hz[chosen], unmodelled)


def _by_sight(state: State) -> float:
    """The variance that the position's gives a rate."""
    return _SIGHT_TURN_RAD_S**2 * max(state.covariance.diagonal()[state.blocks['antenna']].tolist())
