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
from navest_ros.navigation.aids.satellites.sky import Sky, view
from navest_ros.navigation.motion.base import Point
from navest_ros.navigation.state import POSITION, State
from navest_ros.settings.tight import TightSettings

MILLISECOND_M = 1e-3 * LIGHT_M_S
_START_SD_M, _START_SD_M_S = 300.0, 100.0
_LOST_SD_M, _JUMP_M = 1e3, 2e3  # a clock this unsure, or this far off, is started again
_SYSTEM_SD_M, _SYSTEM_WALK_M = 30.0, 0.01
_CREEP_SD_M_S = (5e-4, 5e-4, 1e-3)
_COPY_SD_M = 3e-4  # keeps the covariance regular, which the smoother needs
# A satellite unseen for the first time gives up its state if another needs it; for the second,
# rather than a new state be added.
_ABSENT_S, _FORGOTTEN_S = 3.0, 120.0
_MOST_STAMP_ERROR_S = 0.02


def advance(
    state: State, sky: Sky, antenna: Point, blur_m2: float, settings: TightSettings
) -> None:
    """Bring these states to the epoch of `sky`. `antenna` is that of its stamp."""
    last: Sky | None = state.memory.get('sky')
    dt = sky.t - last.t if last else 0.0
    excess_m = sky.pseudorange_m - view(state, sky, antenna.position_m)[0]
    if 'clock' not in state.blocks:
        state.add('clock', np.zeros(2), 1.0)
        state.add('antenna', antenna.position_m, 1.0)
        state.add('before', np.zeros(4), 1.0)
        state.add('creep', np.zeros(3), _CREEP_SD_M_S, correlation_s=settings.correlation_time)
        copies = [state.blocks[name].start for name in ('antenna', 'before')]
        state.vectors = np.append(state.vectors, copies)
        state.memory['first_system'] = sky.names[int(sky.white_sd_m.argmin())][0]
    excess_m = excess_m - _system_offsets(state, sky, excess_m)
    fresh = _assign_slots(state, sky, settings)

    size, blocks = len(state.mean), state.blocks
    transition, noise, mean = np.eye(size), np.zeros((size, size)), state.mean.copy()
    clock, now, before = blocks['clock'], blocks['antenna'], blocks['before']
    bias = clock.start
    for k, copied in enumerate([*range(now.start, now.stop), bias], before.start):
        transition[k, k], transition[k, copied], mean[k] = 0.0, 1.0, mean[copied]
    for k in fresh:
        transition[k, k], noise[k, k], mean[k] = 0.0, 1.0, 0.0

    transition[bias, bias + 1] = dt
    drifted = settings.drift_noise**2 * dt
    noise[bias, bias] = settings.clock_noise**2 * dt + drifted * dt**2 / 3
    noise[bias, bias + 1] = noise[bias + 1, bias] = drifted * dt / 2
    noise[bias + 1, bias + 1] = drifted
    mean[bias] += dt * mean[bias + 1]
    seen_m, drift_variance = median(excess_m), state.covariance[bias + 1, bias + 1]
    if last is None or noise[bias, bias] + drift_variance * dt**2 > _LOST_SD_M**2:
        drift_m_s, state.memory['drift_known'] = _drift_seen(state, sky, antenna), False
    elif not state.memory['drift_known']:
        drift_m_s = (seen_m - state.mean[bias]) / dt
    else:
        # The stamps are by the same clock, so a step also shortens the interval.
        steps = round((seen_m - mean[bias]) / MILLISECOND_M)
        mean[bias] += steps * (MILLISECOND_M - 1e-3 * mean[bias + 1])
    # Starting from the data with a wide sigma spares the sigma of a light-second.
    if not state.memory['drift_known'] or abs(seen_m - mean[bias]) > _JUMP_M:
        transition[bias], mean[bias], noise[clock, clock] = 0.0, seen_m, 0.0
        noise[bias, bias] = (_START_SD_M + 3 * state.sd('position').max()) ** 2
        noise[bias + 1, bias + 1] = _START_SD_M_S**2
    if not state.memory['drift_known']:
        state.memory['drift_known'] = math.isfinite(drift_m_s)
        transition[bias + 1], mean[bias + 1] = 0.0, np.nan_to_num(drift_m_s)

    ahead_s = mean[bias] / LIGHT_M_S if abs(mean[bias]) < _MOST_STAMP_ERROR_S * LIGHT_M_S else 0.0
    transition[now] = widened(antenna.jacobian[POSITION], size)
    mean[now] = antenna.position_m - ahead_s * antenna.velocity_m_s
    for block, variance_m2 in (now, _COPY_SD_M**2 + blur_m2), (before, _COPY_SD_M**2):
        for k in range(block.start, block.stop):
            noise[k, k] = variance_m2
    state.transit(transition, noise, mean)
    state.memory['sky'] = sky


def start_over(state: State, antenna_shift_m: Array, sd_m: float) -> None:
    """Move the body, and forget its position and all that was learnt along with it."""
    state.hold()
    state.reset('position', state.mean[POSITION] + antenna_shift_m, sd_m)
    for name in state.blocks:
        if name.startswith('system_'):
            state.widen(name, _SYSTEM_SD_M)
    slots = state.memory.get('slots', {})
    state.memory['slots'] = {f'-{index}': (index, -math.inf) for index, _ in slots.values()}
    state.memory.pop('sky', None)


def median(values: Array) -> float:
    """The lower one: always one of the values, and a tenth of the time of numpy's."""
    return sorted(values.tolist())[(len(values) - 1) // 2]


def widened(jacobian: Array, size: int) -> Array:
    """With columns for the states that were added since it was made."""
    result = np.zeros((len(jacobian), size))
    result[:, : jacobian.shape[1]] = jacobian
    return result


def _drift_seen(state: State, sky: Sky, antenna: Point) -> float:
    rates_m_s = view(state, sky, antenna.position_m, antenna.velocity_m_s)[1]
    excess_m_s = (sky.rate_m_s - rates_m_s)[np.isfinite(sky.rate_m_s)]
    return median(excess_m_s) if len(excess_m_s) else math.nan


def _system_offsets(state: State, sky: Sky, excess_m: Array) -> Array:
    """For each satellite. A system seen for the first time gets a state."""
    letters = [name[0] for name in sky.names]
    offsets_m = {state.memory['first_system']: 0.0}
    others = set(letters) - offsets_m.keys()
    for new, letter in sorted((f'system_{each}' not in state.blocks, each) for each in others):
        if new:
            rest_m = excess_m - [offsets_m.get(each, math.nan) for each in letters]
            rest_m = rest_m[~np.isnan(rest_m)]
            own_m = median(excess_m[np.array(letters) == letter])
            gap_m = own_m - median(rest_m) if len(rest_m) else 0.0
            usual = abs(gap_m) < 3 * _SYSTEM_SD_M and len(rest_m)
            value_m, sd_m = (0.0, _SYSTEM_SD_M) if usual else (gap_m, _START_SD_M)
            state.add(f'system_{letter}', value_m, sd_m, walk=_SYSTEM_WALK_M)
        offsets_m[letter] = float(state.value(f'system_{letter}')[0])
    return np.array([offsets_m[letter] for letter in letters])


def _assign_slots(state: State, sky: Sky, settings: TightSettings) -> list[int]:
    """Give satellites a state for their slow error; return the states that change hands."""
    slots: dict[str, tuple[int, float]] = dict(state.memory.get('slots', {}))  # index, last seen
    slots.update({name: (slots[name][0], sky.t) for name in sky.names if name in slots})
    fresh: list[int] = []
    if slots.keys() >= set(sky.names):
        state.memory['slots'] = slots
        return fresh
    for k in np.hypot(sky.white_sd_m, sky.slow_sd_m).argsort(kind='stable').tolist():
        if sky.names[k] in slots:
            continue
        full = len(slots) >= settings.most_satellites
        oldest = min(slots, key=lambda name: slots[name][1], default=None)
        if oldest and sky.t - slots[oldest][1] > (_ABSENT_S if full else _FORGOTTEN_S):
            fresh.append(slots.pop(oldest)[0])
            slots[sky.names[k]] = fresh[-1], sky.t
        elif not full:
            state.add(f'slow_{len(slots)}', 0.0, 1.0, correlation_s=settings.correlation_time)
            slots[sky.names[k]] = len(state.mean) - 1, sky.t
        else:
            break
    state.memory['slots'] = slots
    return fresh


def misplacement(state: State, sd_m: float) -> Array:
    """The covariance of an unknown shift of the whole track."""
    return _shift(state, ('position', 'antenna', 'before'), sd_m)


def lurch(state: State, sd_m: float, sd_m_s: float) -> Array:
    """The covariance of an unknown motion since the epoch before."""
    return _shift(state, ('position', 'antenna'), sd_m) + _shift(state, ('velocity',), sd_m_s)


def _shift(state: State, names: tuple[str, ...], sd: float) -> Array:
    shift = np.zeros((len(state.mean), 3))
    for name in names:
        shift[state.blocks[name]][:3] = sd * np.eye(3)
    return shift @ shift.T


def clock_jump(state: State, sd_m: float, sd_m_s: float) -> Array:
    """The covariance of an unknown jump of the clock and of its drift."""
    variance = np.zeros(len(state.mean))
    variance[state.blocks['clock']] = sd_m**2, sd_m_s**2
    return np.diag(variance)


def loosen(state: State, covariance: Array) -> None:
    state.hold()
    state.transit(np.eye(len(covariance)), covariance, state.mean)
