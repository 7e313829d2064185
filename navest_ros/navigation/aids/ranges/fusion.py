"""Fusing one range: it is weighed for a blocked path, and teaches the noise."""

import math

import numpy as np

from navest_ros.navigation.aids.base import stated_or
from navest_ros.navigation.aids.ranges.errors import RangeErrors, clutter_of, radio_of
from navest_ros.navigation.aids.ranges.links import Link, Links, key_of, recent
from navest_ros.navigation.aids.ranges.models import Linearised, RangeModel
from navest_ros.navigation.aids.ranges.site import Site
from navest_ros.navigation.gate import note
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.results import Outcome, Record
from navest_ros.navigation.state import CORE_SIZE, State
from navest_ros.radio.blocked_paths import EVEN_GAP_DB, Verdict, weigh, with_power
from navest_ros.samples import Range
from navest_ros.settings import Settings

NAME = 'ranges'
_TEMPER = 0.5  # as in the gate
_NOISE_RATE, _NOISE_BOUNDS = 0.02, (0.2, 5.0)
_LESSON_S = 0.2
_BEND = 0.5  # less than all of it, since the ranges of one epoch shrink it for each other
# So many ranges, over so long, make a steady error an offset. A wall can look the same for longer.
_OFFSET_RANGES, _SHORT_FOR_S, _LONG_FOR_S = 20, 3.0, 20.0
_CLOCK_MISSES = 5


class RangeFusion:
    def __init__(self, settings: Settings, motion: Motion, site: Site) -> None:
        self._settings, self._motion, self._site = settings, motion, site
        self.errors = RangeErrors(settings.ranging, site)
        self.model = RangeModel(motion, site, self.errors)

    def sd_m(self, sample: Range) -> float:
        return stated_or(sample.sd_m, self._settings.ranging.sd)

    def fuse(self, state: State, samples: list[Range]) -> None:
        links: Links = dict(state.memory.get('links', {}))
        state.memory['links'] = links
        for sample in samples:
            key, sd_m = key_of(sample), self.sd_m(sample)
            link = links.get(key) or Link(sample, sd_m, clear_t=sample.t)
            seen = self.model.range(state, sample, sd_m)
            if too_vague(seen, sd_m):
                note(state, sample.t, NAME, Outcome.WAITING, sample.target)
                links[key] = link._replace(sample=sample)
                state.memory['vague_t'] = state.t
                state.log_weight -= _TEMPER * math.log(3 * seen.bend_m)  # no evidence for it
                continue
            path = seen.multipath
            multipath_m = 0.0 if path is None else seen.jacobian[0, path] * state.mean[path]
            verdict = self._update(state, sample, link, seen)
            links[key] = link = link.after(sample, sd_m, seen.residual + multipath_m, verdict)
            if self._restart_clock(state, link, seen.residual) or self._reopen_offset(state, link):
                links[key] = Link(sample, sd_m, clear_t=sample.t)
        self._teach(state)
        if len({link.sample.target for link in recent(state) if link.clear_t > state.t - 2}) > 2:
            state.memory['placed_t'] = state.t

    def _update(self, state: State, sample: Range, link: Link, seen: Linearised) -> Verdict:
        factor_key = f'range_noise/{radio_of(sample)}'
        factor = state.memory.get(factor_key, 1.0)
        white = (factor * self.sd_m(sample)) ** 2
        shared = state.covariance @ seen.jacobian[0]
        own = float(seen.jacobian[0] @ shared)
        variance = own + white + seen.unmodelled + (_BEND * seen.bend_m) ** 2
        blocked, excess_m = link.prior(sample.t)
        blocked = with_power(blocked, sample.power_dbm, sample.first_path_power_dbm)
        # Either path of a difference may be blocked, so its error has no side.
        if sample.reference or not self._settings.ranging.blocked_paths:
            blocked = 0.0
        elif not self._site.anchors[sample.target].clock:
            clutter = clutter_of(state, radio_of(sample))
            excess_m = max(excess_m, 2 * clutter.excess_m(sample.range_m))
            clutter = clutter.after(sample.range_m, seen.residual, self.sd_m(sample))
            state.memory[f'clutter/{radio_of(sample)}'] = clutter
        verdict = weigh(seen.residual, variance, blocked, excess_m)

        nis = seen.residual**2 / variance
        outcome = Outcome.USED if verdict.clear > 0.5 else Outcome.WEAKENED
        if verdict.clear + verdict.blocked < 0.01:
            outcome = Outcome.REFUSED
        elif abs(verdict.residual_m) > 1e-4 * math.sqrt(variance) or verdict.clear > 0.5:
            widened = variance / verdict.weight
            residual = np.array([verdict.residual_m / verdict.weight])
            correction = state.update(residual, seen.jacobian, np.array([[widened - own]]), False)
            lesson = np.array([correction[:CORE_SIZE], shared[:CORE_SIZE] ** 2 / widened])
            state.memory['range_lesson'] = state.memory.get('range_lesson', 0.0) + lesson
            state.memory['ranged_t'] = state.t
        if self._settings.learn_noise:
            # Up the gradient of the likelihood, as in `noise_factor`.
            slope = verdict.clear * white / variance * (min(nis, 9.0) - 1)
            factor *= math.exp(_NOISE_RATE * slope)
            state.memory[factor_key] = min(max(factor, _NOISE_BOUNDS[0]), _NOISE_BOUNDS[1])
            if seen.multipath is not None and verdict.clear > 0.5:
                self.errors.learn_multipath(state, radio_of(sample), seen.multipath)
        state.log_weight += _TEMPER * verdict.log_likelihood
        # A blocked path is no fault of the filter, so its excess stays out of the statistic.
        nis = verdict.residual_m**2 / variance if outcome is Outcome.WEAKENED else nis
        residuals, sds = (seen.residual,), (math.sqrt(variance),)
        state.records.append(Record(sample.t, NAME, outcome, residuals, sds, nis, sample.target))
        return verdict

    def _restart_clock(self, state: State, link: Link, residual_m: float) -> bool:
        """After a jump of the transmitter's clock."""
        clock = '' if link.sample.reference else self._site.anchors[link.sample.target].clock
        if not clock or link.misses < _CLOCK_MISSES or abs(residual_m) < 100 * link.sd_m:
            return False
        self.errors.restart_clock(state, clock, residual_m)
        return True

    def _reopen_offset(self, state: State, link: Link) -> bool:
        """Take an anchor that is steadily off, while the others agree, to have an offset."""
        sample, long = link.sample, link.residual_m > 0
        if link.offs < _OFFSET_RANGES or link.scatter_m > 1.5 * link.sd_m:
            return False
        if sample.t - link.on_t < (_LONG_FOR_S if long else _SHORT_FOR_S):
            return False
        usual_m = clutter_of(state, radio_of(sample)).excess_m(sample.range_m)
        weak = sample.power_dbm - sample.first_path_power_dbm > EVEN_GAP_DB
        if long and (weak or usual_m > 0.5 * link.sd_m):
            return False
        others = [other for other in recent(state) if other.sample.target != sample.target]
        agreeing = {
            o.sample.target for o in others if abs(o.residual_m) < 0.5 * abs(link.residual_m)
        }
        if len(agreeing) < 3:
            return False
        self.errors.reopen(state, sample.target, 2 * abs(link.residual_m))
        return True

    def _teach(self, state: State) -> None:
        """A range corrects along one line only, so the motion model hears of several as one."""
        memory = state.memory
        if 'range_lesson' in memory and state.t - memory.get('taught_t', -math.inf) >= _LESSON_S:
            self._motion.learn(state, *memory.pop('range_lesson'))
            memory['taught_t'] = state.t


def too_vague(seen: Linearised, sd_m: float) -> bool:
    """Whether the sphere of the range curves too much within the position's uncertainty."""
    return seen.bend_m > max(0.2 * seen.distance_m, 5 * sd_m)
