"""The states that describe what is wrong with ranges.

A tag has a scale and an offset. An anchor has an offset, and each pair a multipath error that
fades. All priors follow the sigma of the first range, so that they serve UWB and WiFi alike.
"""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from navest_ros.navigation.aids.ranges.site import Site
from navest_ros.navigation.results import Learnt
from navest_ros.navigation.state import State
from navest_ros.radio.clutter import NO_CLUTTER, Clutter
from navest_ros.samples import Range
from navest_ros.settings.ranging import RangingSettings

# In sigmas of a range.
_TAG_OFFSET, _ANCHOR_OFFSET, _MULTIPATH = 1.5, 0.3, 0.5
_SCALE_SD_PER_M, _MOST_SCALE_SD = 0.04, 0.03
_MULTIPATH_S = 3.0
_OFFSET_WANDERS_S = 1000.0  # by its prior sigma in this time
_MULTIPATH_BOUNDS = (0.1, 2.0)
_COARSE_SD_M = 0.4
_SURPRISE = 3.0  # sigmas
_IDLE_S = 5.0  # after which an anchor may lose its states to another
_CLOCK_SD_M, _DRIFT_SD_M_S = 1e3, 3e3  # the latter is 10 ppm


class Slot(NamedTuple):
    number: int
    used_t: float


def _claim(state: State, pool: str, user: Hashable, most: int) -> tuple[str | None, Hashable]:
    """The block that `user` may have, and who had it until now. States cannot be removed, so on a
    large site they pass from those out of reach to those that come into it."""
    slots: dict[Hashable, Slot] = state.memory.get(f'{pool}_slots', {})
    before = user
    if user in slots:
        number = slots[user].number
        if state.t - slots[user].used_t < 1:
            return f'{pool}/{number}', before
    elif len(slots) < most:
        number = len(slots)
    else:
        before = min(slots, key=lambda other: slots[other].used_t)
        if state.t - slots[before].used_t < _IDLE_S:
            return None, before
        number = slots[before].number
    kept = {other: slot for other, slot in slots.items() if other != before}
    state.memory[f'{pool}_slots'] = {**kept, user: Slot(number, state.t)}
    return f'{pool}/{number}', before


def radio_of(sample: Range) -> str:
    """Whose scale, offset and noise apply. UWB and WiFi may both come with no source named."""
    return f'{sample.source}_coarse'.lstrip('_') if sample.sd_m >= _COARSE_SD_M else sample.source


def multipath_size(state: State, tag: str) -> float:
    """In sigmas of a range."""
    return state.memory.get(f'multipath_size/{tag}', (_MULTIPATH,))[0]


def clutter_of(state: State, tag: str) -> Clutter:
    return state.memory.get(f'clutter/{tag}', NO_CLUTTER)


class RangeErrors:
    def __init__(self, settings: RangingSettings, site: Site) -> None:
        self._settings, self._site = settings, site

    def tag(self, state: State, tag: str, sd_m: float) -> int:
        """The index of the tag's scale, which its offset follows."""
        name = f'tag/{tag}'
        if name not in state.blocks:
            scale_sd = self._settings.scale_sd
            if scale_sd is None:
                scale_sd = min(_SCALE_SD_PER_M * sd_m, _MOST_SCALE_SD)
            sd = np.array([scale_sd, _TAG_OFFSET * sd_m])
            walk = 0.1 * sd / math.sqrt(_OFFSET_WANDERS_S)
            state.add(name, (0.0, 0.0), sd, walk=walk, held=True)
        return state.blocks[name].start

    def excite(self, state: State) -> None:
        """Let the tags' scales and offsets be learnt for the next few seconds."""
        for block in state.blocks:
            if block.startswith('tag/'):
                state.excite(block)

    def anchor(self, state: State, name: str, sd_m: float) -> int | None:
        """The index of the anchor's offset; None if all such states are in use."""
        block, before = _claim(state, 'anchor', name, self._settings.most_anchors)
        if block is None:
            return None
        if block not in state.blocks:
            walk = _ANCHOR_OFFSET * sd_m / math.sqrt(_OFFSET_WANDERS_S)
            state.add(block, 0.0, self.offset_sd(name, sd_m), walk=walk)
        elif before != name:
            shelf = state.memory.get('anchor_offsets', {})
            learnt = state.value(block)[0], state.sd(block)[0]
            state.memory['anchor_offsets'] = {**shelf, before: learnt}
            state.reset(block, *shelf.get(name, (0.0, self.offset_sd(name, sd_m))))
        return state.blocks[block].start

    def multipath(self, state: State, tag: str, anchor: str) -> int | None:
        """The index of the pair's multipath, which has a sigma of 1; None if all are in use."""
        block, before = _claim(state, 'multipath', (tag, anchor), 2 * self._settings.most_anchors)
        if block is None:
            return None
        if block not in state.blocks:
            state.add(block, 0.0, 1.0, correlation_s=_MULTIPATH_S)
        elif before != (tag, anchor):
            state.reset(block, 0.0, 1.0)
        return state.blocks[block].start

    def learn_multipath(self, state: State, tag: str, index: int) -> None:
        """Expectation-maximisation: of the right size, the state has a mean square of 1."""
        size, learnt_t = state.memory.get(f'multipath_size/{tag}', (_MULTIPATH, state.t))
        square = min(state.mean[index] ** 2 + state.covariance[index, index], 9.0)
        step = min(max(state.t - learnt_t, 0.005), 0.3) / _MULTIPATH_S * (square - 1)
        size = min(max(size * math.exp(step), _MULTIPATH_BOUNDS[0]), _MULTIPATH_BOUNDS[1])
        state.memory[f'multipath_size/{tag}'] = size, state.t

    def offset_sd(self, name: str, sd_m: float) -> float:
        given_m = self._settings.anchor_offset_sd
        usual_m = _ANCHOR_OFFSET * sd_m if given_m is None else given_m
        stated_m = self._site.anchors[name].sd_m
        return math.hypot(usual_m, stated_m) if stated_m > 0 else usual_m

    def reopen(self, state: State, name: str, by_m: float) -> None:
        """Doubt an anchor's offset by this much."""
        if slot := state.memory.get('anchor_slots', {}).get(name):
            state.widen(f'anchor/{slot.number}', by_m)

    def doubt_offsets(self, state: State, sds_m: Mapping[str, float]) -> None:
        """Give the prior a heavy tail: an offset that has moved further than the prior allows is
        set free, once. `sds_m` are the sigmas of the ranges, by anchor."""
        slots, freed = state.memory.get('anchor_slots', {}), state.memory.get('freed', frozenset())
        worst = (_SURPRISE, '', 0.0)
        for name in sorted(sds_m.keys() & slots.keys() - freed):
            block, prior_m = f'anchor/{slots[name].number}', self.offset_sd(name, sds_m[name])
            explained = max(prior_m**2 - state.sd(block)[0] ** 2, (0.2 * prior_m) ** 2, 1e-12)
            worst = max(worst, (abs(state.value(block)[0]) / math.sqrt(explained), name, prior_m))
        if name := worst[1]:
            state.memory['freed'] = freed | {name}
            self.reopen(state, name, 10 * worst[2])

    def clock(self, state: State, clock: str, first_m: float) -> int:
        """The index of a clock's offset at the state's time, which its drift follows."""
        name = f'clock/{clock}'
        if name not in state.blocks:
            state.add(name, (first_m, 0.0), np.array([_CLOCK_SD_M, _DRIFT_SD_M_S]))
        elif dt := state.t - state.memory[name]:
            state.hold()
            block, size = state.blocks[name], len(state.mean)
            transition, noise = np.eye(size), np.zeros((size, size))
            transition[block.start, block.start + 1] = dt
            drifting = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
            noise[block, block] = self._settings.drift_noise**2 * drifting
            noise[block.start, block.start] += self._settings.clock_noise**2 * dt
            state.transit(transition, noise, transition @ state.mean)
        state.memory[name] = state.t
        return state.blocks[name].start

    def restart_clock(self, state: State, clock: str, step_m: float) -> None:
        name = f'clock/{clock}'
        state.reset(
            name, np.add(state.value(name), (step_m, 0.0)), np.array([_CLOCK_SD_M, _DRIFT_SD_M_S])
        )

    def learnt(self, state: State) -> dict[str, Learnt]:
        found = {}
        for block in state.blocks:
            kind, _, name = block.partition('/')
            if kind in ('tag', 'clock') and '/' in block:
                (first, second), (sd_first, sd_second) = state.value(block), state.sd(block)
                of = f'_{name}' if name else ''
                labels = ('range_scale', '', 'range_offset', 'm')
                if kind == 'clock':
                    labels = ('range_clock', 'm', 'range_drift', 'm/s')
                found[labels[0] + of] = Learnt((float(first),), (float(sd_first),), labels[1])
                found[labels[2] + of] = Learnt((float(second),), (float(sd_second),), labels[3])
        offsets = dict(state.memory.get('anchor_offsets', {}))
        for name, slot in state.memory.get('anchor_slots', {}).items():
            block = f'anchor/{slot.number}'
            offsets[name] = state.value(block)[0], state.sd(block)[0]
        for name, (offset_m, sd_m) in sorted(offsets.items()):
            total_m = float(offset_m) + self._site.anchors[name].offset_m
            found[f'anchor_offset_{name}'] = Learnt((total_m,), (float(sd_m),), 'm')
        return found
