"""The states that tight coupling adds, and their step from one epoch of satellites to the next.

- `clock`: bias [m] and drift [m/s] at the last epoch, against the first system that was seen.
- `system_E` and so on: what the receiver adds to another system's pseudoranges [m].
- `slow_0` and so on: a satellite's persistent range error, in units of its stated sigma.
- `creep`: the false velocity that the drift of those errors gives to Doppler and carrier [m/s].
- `antenna`: the antenna's position at the last epoch; `before`: that position and the clock bias
  one epoch earlier. These copies let a change of phase be fused with its true correlations
  (stochastic cloning: Roumeliotis and Burdick, ICRA 2002).
"""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss import LIGHT_M_S
from navest_ros.jit import kernel
from navest_ros.navigation.aids.satellites.lineup import UNKNOWN_CLOCK_SD_M, forget, line_up
from navest_ros.navigation.aids.satellites.sky import PSEUDORANGE, RATE, Sky, median, view
from navest_ros.navigation.motion.base import Point
from navest_ros.navigation.state import POSITION, State
from navest_ros.settings.tight import TightSettings

MILLISECOND_M = 1e-3 * LIGHT_M_S
# The first four blocks follow one another: where each begins, from the clock bias.
DRIFT, ANTENNA, BEFORE, CREEP = 1, 2, 5, 9
_START_SD_M_S = 100.0
_LOST_SD_M, _JUMP_M = 1e3, 2e3  # a clock this unsure, or this far off, is started again
_CREEP_SD_M_S = (5e-4, 5e-4, 1e-3)
_COPY_SD_M = 3e-4  # keeps the covariance regular, which the smoother needs
_MOST_STAMP_ERROR_S = 0.02


def advance(
    state: State, sky: Sky, antenna: Point, blur_m2: float, settings: TightSettings
) -> None:
    """Bring these states to the epoch of `sky`. `antenna` is that of its stamp."""
    memory, place = state.memory, (antenna.position_m, antenna.velocity_m_s)
    if 'clock' not in state.blocks:
        state.add('clock', np.zeros(2), 1.0)
        state.add('antenna', antenna.position_m, 1.0)
        state.add('before', np.zeros(4), 1.0)
        state.add('creep', np.zeros(3), _CREEP_SD_M_S, correlation_s=settings.correlation_time)
        copies = [state.blocks[name].start for name in ('antenna', 'before')]
        state.vectors = np.append(state.vectors, copies)
    last, lineup, fresh = memory.get('sky'), memory.get('lineup'), []
    if not (lineup and lineup.lasting and lineup.names == sky.names):
        fresh = line_up(state, sky, antenna.position_m, settings)

    bias = state.blocks['clock'].start
    transition, noise, mean, memory['drift_known'] = _step(
        state.mean, state.covariance, bias, sky.t - last.t if last else 0.0,
        memory.get('drift_known', False), settings.clock_noise**2.0, settings.drift_noise**2.0,
        sky.values, memory['lineup'].system, *axes_of(state), *place, antenna.jacobian, blur_m2,
    )  # fmt: skip
    for k in fresh:
        transition[k, k], noise[k, k], mean[k] = 0.0, 1.0, 0.0
    state.transit(transition, noise, mean)
    memory['sky'] = sky


@kernel
def _step(
    old: Array, covariance: Array, bias: int, dt: float, drift_known: bool, bias_power: float,
    drift_power: float, values: Array, system: Array, rotation: Array, origin_m: Array,
    antenna_m: Array, antenna_m_s: Array, jacobian: Array, blur_m2: float,
) -> tuple[Array, Array, Array, bool]:  # fmt: skip
    """Transition, noise and mean, and whether the drift is known then. At a start `dt` is 0."""
    size, drift, now, before = len(old), bias + DRIFT, bias + ANTENNA, bias + BEFORE
    transition, noise, mean = np.zeros((size, size)), np.zeros((size, size)), old.copy()
    for k in range(size):
        transition[k, k] = 0.0 if now <= k < before + 4 else 1.0
    for i in range(4):
        copied = now + i if i < 3 else bias
        transition[before + i, copied], mean[before + i] = 1.0, old[copied]
        noise[before + i, before + i] = _COPY_SD_M**2
    range_m, rate_m_s, _ = view(values, rotation, origin_m, antenna_m, antenna_m_s)
    excess_m, excess_m_s = np.empty(len(values)), np.empty(len(values))
    for k in range(len(values)):
        offset_m = old[system[k]] if system[k] >= 0 else 0.0
        excess_m[k] = values[k, PSEUDORANGE] - range_m[k] - offset_m
        excess_m_s[k] = values[k, RATE] - rate_m_s[k]

    transition[bias, drift], drifted = dt, drift_power * dt
    noise[bias, bias], noise[drift, drift] = bias_power * dt + drifted * dt**2 / 3, drifted
    noise[bias, drift] = noise[drift, bias] = drifted * dt / 2
    mean[bias] += dt * mean[drift]
    seen_m, drift_m_s = median(excess_m), math.nan
    if dt == 0.0 or noise[bias, bias] + covariance[drift, drift] * dt**2 > _LOST_SD_M**2:
        drift_m_s, drift_known = median(excess_m_s), False
    elif not drift_known:
        drift_m_s = (seen_m - old[bias]) / dt
    else:
        # The stamps are by the same clock, so a step also shortens the interval.
        steps = np.rint((seen_m - mean[bias]) / MILLISECOND_M)
        mean[bias] += steps * (MILLISECOND_M - 1e-3 * mean[drift])
    # Starting from the data with a wide sigma spares the sigma of a light-second.
    if not drift_known or abs(seen_m - mean[bias]) > _JUMP_M:
        sd_m = math.sqrt(max(covariance[0, 0], covariance[1, 1], covariance[2, 2], 0.0))
        transition[bias, bias] = transition[bias, drift] = 0.0
        noise[bias, drift] = noise[drift, bias] = 0.0
        mean[bias], noise[bias, bias] = seen_m, (UNKNOWN_CLOCK_SD_M + 3 * sd_m) ** 2
        noise[drift, drift] = _START_SD_M_S**2
    if not drift_known:
        drift_known = math.isfinite(drift_m_s)
        transition[drift, drift], mean[drift] = 0.0, drift_m_s if drift_known else 0.0

    ahead_s = mean[bias] / LIGHT_M_S if abs(mean[bias]) < _MOST_STAMP_ERROR_S * LIGHT_M_S else 0.0
    for i in range(3):
        for j in range(jacobian.shape[1]):  # states that were added since have no part in it
            transition[now + i, j] = jacobian[i, j]
        mean[now + i] = antenna_m[i] - ahead_s * antenna_m_s[i]
        noise[now + i, now + i] = _COPY_SD_M**2 + blur_m2
    return transition, noise, mean, drift_known


def axes_of(state: State) -> tuple[Array, Array]:
    """Those of `map`, as `view` takes them."""
    assert state.frame is not None
    return state.frame.rotation_map_ecef, state.frame.origin_ecef_m


def start_over(state: State, antenna_shift_m: Array, sd_m: float) -> None:
    """Move the body, and forget its position and all that was learnt along with it."""
    state.hold()
    state.reset('position', state.mean[POSITION] + antenna_shift_m, sd_m)
    forget(state)
    state.memory.pop('sky', None)


def misplacement(state: State, sd_m: float) -> Array:
    """The covariance of an unknown shift of the whole track."""
    return _shift(state, ('position', 'antenna', 'before'), sd_m)


def lurch(state: State, sd_m: float, sd_m_s: float) -> Array:
    """The covariance of an unknown motion since the epoch before."""
    return _shift(state, ('position', 'antenna'), sd_m) + _shift(state, ('velocity',), sd_m_s)


def _shift(state: State, names: tuple[str, ...], sd: float) -> Array:
    shift = np.zeros((len(state.mean), 3))
    for name in names:
        first = state.blocks[name].start
        shift[first, 0] = shift[first + 1, 1] = shift[first + 2, 2] = sd
    return shift.dot(shift.T)


def clock_jump(state: State, sd_m: float, sd_m_s: float) -> Array:
    """The covariance of an unknown jump of the clock and of its drift."""
    covariance, bias = np.zeros(state.covariance.shape), state.blocks['clock'].start
    covariance[bias, bias], covariance[bias + DRIFT, bias + DRIFT] = sd_m**2, sd_m_s**2
    return covariance


def loosen(state: State, covariance: Array) -> None:
    state.hold()
    state.transit(np.eye(len(covariance)), covariance, state.mean)
