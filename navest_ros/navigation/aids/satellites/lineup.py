"""Which states belong to the satellites in view (`receiver` lists the states)."""

import math
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss.ranging import predicted_ranges
from navest_ros.navigation.aids.satellites.sky import PSEUDORANGE, SLOW_SD, WHITE_SD, Sky, median
from navest_ros.navigation.state import State
from navest_ros.settings.tight import TightSettings

UNKNOWN_CLOCK_SD_M = 300.0
_SYSTEM_SD_M, _SYSTEM_WALK_M = 30.0, 0.01
# A satellite unseen for the first time gives up its state if another needs it; for the second,
# rather than a new state be added.
_ABSENT_S, _FORGOTTEN_S = 3.0, 120.0


class Lineup(NamedTuple):
    """It is worked out anew only when the satellites change."""

    names: list[str]
    system: Array  # for each, the index of its system's offset; -1 for the first system
    slot: Array  # the index of its slow error; -1 if there is no room for it
    slots: dict[str, tuple[int, float]]  # by name: that index, and when it was last known in view
    lasting: bool  # False: a satellite waits for the state of an absent one


def line_up(state: State, sky: Sky, antenna_m: Array, settings: TightSettings) -> list[int]:
    """Set the lineup of this sky, and return the states that change hands."""
    old, last = state.memory.get('lineup'), state.memory.get('sky')
    slots = dict(old.slots) if old else {}
    for seen in (last, sky) if last else (sky,):
        slots.update({name: (slots[name][0], seen.t) for name in seen.names if name in slots})
    system = _systems(state, sky, antenna_m)
    fresh = _assign_slots(state, sky, slots, settings)
    slot = np.array([slots[name][0] if name in slots else -1 for name in sky.names])
    lasting = slots.keys() >= set(sky.names) or slots.keys() <= set(sky.names)
    state.memory['lineup'] = Lineup(sky.names, system, slot, slots, lasting)
    return fresh


def forget(state: State) -> None:
    """Free every satellite's state, and doubt the systems' offsets."""
    for name in state.blocks:
        if name.startswith('system_'):
            state.widen(name, _SYSTEM_SD_M)
    if old := state.memory.get('lineup'):
        slots = {f'-{index}': (index, -math.inf) for index, _ in old.slots.values()}
        state.memory['lineup'] = old._replace(slots=slots, lasting=False)


def _systems(state: State, sky: Sky, antenna_m: Array) -> Array:
    """A system seen for the first time gets a state."""
    letters = [name[0] for name in sky.names]
    first = state.memory.setdefault('first_system', letters[sky.values[:, WHITE_SD].argmin()])
    offsets_m, indices = {first: 0.0}, {first: -1}
    others = set(letters) - {first}
    for new, letter in sorted((f'system_{each}' not in state.blocks, each) for each in others):
        if new:
            assert state.frame is not None
            range_m = predicted_ranges(sky.values[:, :3], state.frame.to_ecef(antenna_m))[0]
            excess_m = sky.values[:, PSEUDORANGE] - range_m
            rest_m = median(excess_m - [offsets_m.get(each, math.nan) for each in letters])
            gap_m = median(excess_m[np.array(letters) == letter]) - rest_m
            if abs(gap_m) < 3 * _SYSTEM_SD_M:
                value_m, sd_m = 0.0, _SYSTEM_SD_M
            else:
                value_m, sd_m = 0.0 if math.isnan(gap_m) else gap_m, UNKNOWN_CLOCK_SD_M
            state.add(f'system_{letter}', value_m, sd_m, walk=_SYSTEM_WALK_M)
        indices[letter] = state.blocks[f'system_{letter}'].start
        offsets_m[letter] = state.mean.item(indices[letter])
    return np.array([indices[letter] for letter in letters])


def _assign_slots(
    state: State, sky: Sky, slots: dict[str, tuple[int, float]], settings: TightSettings
) -> list[int]:
    """Add to `slots` the satellites that lack one, best first; return those that change hands."""
    fresh: list[int] = []
    sd_m = np.hypot(sky.values[:, WHITE_SD], sky.values[:, SLOW_SD])
    for k in sd_m.argsort(kind='stable').tolist():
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
    return fresh
