"""The usual epoch under open sky, in which nothing is doubted, in one compiled call.

It gives what `fusion` would, in less time. At the first doubt it gives up, having changed nothing.
"""

import math
from typing import Any

import numpy as np

from navest_ros.arrays import Array, Triple
from navest_ros.jit import kernel
from navest_ros.navigation.aids.satellites import fusion
from navest_ros.navigation.aids.satellites.fusion import (
    CARRIER,
    CODE,
    DOPPLER,
    MOST_JUMP,
    Epoch,
    noise_of,
)
from navest_ros.navigation.aids.satellites.judging import judged_changes, judged_code
from navest_ros.navigation.aids.satellites.learning import Noise
from navest_ros.navigation.aids.satellites.models import (
    CHOSEN,
    RESIDUAL,
    code_rows,
    phase_rows,
    rate_rows,
)
from navest_ros.navigation.aids.satellites.receiver import axes_of
from navest_ros.navigation.aids.satellites.sky import Sky, aligned, median
from navest_ros.navigation.gate import weakening_limit
from navest_ros.navigation.motion.base import Point
from navest_ros.navigation.results import Records
from navest_ros.navigation.state import State, updated

_MOST_SATELLITES = 200
_LIMITS = np.array([0.0, *map(weakening_limit, range(1, _MOST_SATELLITES + 1))])


def fuse_calm(epoch: Epoch, sky: Sky, last: Sky, antenna: Point, blur_m2_s2: float) -> Array | None:
    """Fuse all three kinds and return the correction; or None."""
    _, state, t, dt, learns = epoch
    # A subclass may have to see each update.
    if type(state) is not State or len(sky.names) > _MOST_SATELLITES or fusion.has_mirrors(state):
        return None
    lineup, noise = state.memory['lineup'], noise_of(state, CODE)
    rates, phases = noise_of(state, DOPPLER), noise_of(state, CARRIER)
    found = _calm(
        state.mean, state.quaternion, state.covariance, state.vectors, state.lever_index(),
        state.blocks['clock'].start, *axes_of(state), sky.values, lineup.slot, lineup.system,
        last.values, sky.places_in(last), dt, *antenna[:2], antenna.jacobian, blur_m2_s2, _LIMITS,
        (rates.factor, phases.factor, noise.factor), rates.log_odds, noise.log_odds, noise.likeness,
        aligned(sky.names, noise.names, noise.misses, 0.0),
    )  # fmt: skip
    if found is None:
        return None
    mean, quaternion, covariance, correction, kept, tallies, log_odds, likeness, sigmas = found
    state.take_update(mean, quaternion, covariance, correction)
    for k, kind in enumerate((DOPPLER, CARRIER, CODE)):
        count, log_likelihood, factor = tallies[k]
        if not count:
            continue
        names = sky.names if count == len(sky.names) else sky.names_at(kept[k, 3, :count])
        state.records.append(Records(t, kind, names, kept[k, :3, :count]))
        if kind == CODE:
            fusion.weigh_code(epoch, log_likelihood)
            fusion.note_code(epoch, names, kept[k, 2, :count].tolist())
            taught = Noise(factor, log_odds, likeness, names, sigmas)
        else:
            fusion.note_change(epoch, kind, log_likelihood, 1.0, None)
            taught = Noise(factor)
        if learns:
            state.memory[f'noise/{kind}'] = taught
    return correction


@kernel
def _calm(
    mean: Array, quaternion: Array, covariance: Array, vectors: Array, lever: int, bias: int,
    rotation: Array, origin_m: Array, values: Array, slot: Array, system: Array,
    last_values: Array, then: Array, dt: float, antenna_m: Array, antenna_m_s: Array,
    antenna_jacobian: Array, blur_m2_s2: float, limits: Array, factors: Triple,
    change_log_odds: float, log_odds: float, likeness: float, earlier: Array,
) -> tuple | None:  # fmt: skip
    """The updated state and the correction. For each kind: its misses over a row of the satellites
    chosen; and its count, log likelihood and next factor. What else the code has taught."""
    total, kept, sigmas = np.zeros(len(mean)), np.empty((3, 4, len(values))), earlier
    in_body: Any = np.bool_(False)  # for a plain constant, numba would compile `updated` again
    tallies = (0, 0.0, 0.0), (0, 0.0, 0.0), (0, 0.0, 0.0)
    for kind in range(3):
        if kind == 0:
            table, jacobian = rate_rows(
                values, rotation, origin_m, mean, covariance, bias, antenna_m, antenna_m_s,
                antenna_jacobian, blur_m2_s2,
            )  # fmt: skip
        elif kind == 1:
            table, jacobian = phase_rows(
                values, rotation, origin_m, mean, covariance, bias, last_values, then, dt
            )
        else:
            table, jacobian = code_rows(values, rotation, origin_m, mean, bias, slot, system)
        count, residual = len(jacobian), table[RESIDUAL]
        if not count:
            tallies = tallies[1], tallies[2], (0, 0.0, 0.0)
            continue
        if kind < 2:
            noise, misses, log_likelihood, squares, factor = judged_changes(
                covariance, table, jacobian, factors[kind], change_log_odds
            )
            calm, least_trust = squares <= limits[count] and abs(median(residual)) <= MOST_JUMP, 1.0
        else:
            before = np.empty(count)
            for k in range(count):
                before[k] = earlier[int(table[CHOSEN, k])]
            residual, noise, misses, log_likelihood, factor, log_odds, likeness, sigmas = (
                judged_code(covariance, table, jacobian, factors[2], log_odds, likeness, before, dt)
            )
            calm, least_trust = True, 0.5
        for k in range(count):
            if not (calm and misses[2, k] >= least_trust and math.isfinite(noise[k, k])):
                return None
            for i in range(4):
                kept[kind, i, k] = misses[i, k] if i < 3 else table[CHOSEN, k]
        mean, quaternion, covariance, correction = updated(
            mean, quaternion, covariance, jacobian, noise, residual, in_body, vectors, lever
        )
        for k in range(len(total)):
            total[k] += correction[k]
        tallies = tallies[1], tallies[2], (count, log_likelihood, factor)
    return mean, quaternion, covariance, total, kept, tallies, log_odds, likeness, sigmas
