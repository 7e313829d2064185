"""Ranges and bearings from tags on the body to anchors."""

import math
from collections.abc import Sequence

import numpy as np

from navest_ros.geometry.map_frame import MapFrame
from navest_ros.navigation import alignment
from navest_ros.navigation.aids.base import Aid, stated_or
from navest_ros.navigation.aids.heading import retake_heading
from navest_ros.navigation.aids.ranges.course import follow_course
from navest_ros.navigation.aids.ranges.findings import range_findings
from navest_ros.navigation.aids.ranges.fusion import NAME, RangeFusion
from navest_ros.navigation.aids.ranges.links import cluttered, recent
from navest_ros.navigation.aids.ranges.mirror import placed_by_others
from navest_ros.navigation.aids.ranges.models import TURN, TURN_SD
from navest_ros.navigation.aids.ranges.screening import Screen
from navest_ros.navigation.aids.ranges.search import Search
from navest_ros.navigation.aids.ranges.site import Site
from navest_ros.navigation.gate import Observation, Standing, note
from navest_ros.navigation.motion.base import Motion, Place
from navest_ros.navigation.results import Finding, Learnt, Outcome
from navest_ros.navigation.state import POSITION, State
from navest_ros.samples import Range
from navest_ros.settings import Settings
from navest_ros.tables import Row

_AMONG = 3.0  # widths of the anchors from their centre
_FOUND_SD_RAD = 0.3  # tags give a heading once they know it this well
_OPEN_SD_RAD = 0.5  # given to a heading that a bearing is about to measure


class RangeAid(Aid):
    """Bearings pass the common gate. Ranges have their own, since their errors have one side."""

    name = NAME
    sample_type = Range
    described_by = ('anchors', 'tags')
    white = False
    advice = 'Check the positions of the anchors, their ids, and the unit and sigma of the ranges.'

    def __init__(self, settings: Settings, motion: Motion) -> None:
        super().__init__(settings, motion)
        self._site = site = Site()
        self._screen = Screen(site, settings.ranging.robots)
        self._fusion = RangeFusion(settings, motion, site)
        self._search = Search(settings, motion, site)
        unsensed = motion.table is None and settings.use.side_slip
        self._on_ground = unsensed and settings.platform != 'generic'

    def describe(self, table: str, row: Row) -> None:
        self._site.add(table, row)
        if row['id'] in self._site.anchors:
            self._screen.forgive(row['id'])

    def valid(self, sample: Range) -> bool:
        return self._screen.admit(sample)

    def places(self, samples: Sequence[Range], frame: MapFrame | None) -> list[Place]:
        return self._search.places(samples, frame)

    def rivals(self, states: list[State]) -> list[State]:
        return self._search.rivals(states)

    def fuse(self, state: State, samples: Sequence[Range]) -> None:
        self._search.settle(state)
        placed = []
        for sample in samples:
            names = sample.target, sample.reference or sample.target
            if state.frame or not any(self._site.anchors[name].geodetic for name in names):
                placed.append(sample)
            else:
                state.memory['anchors_off_map'] = True
                note(state, sample.t, self.name, Outcome.WAITING, sample.target)
        self._fusion.fuse(state, [sample for sample in placed if not math.isnan(sample.range_m)])
        self._take_heading(state)
        self._let_learn(state)
        if self._on_ground and len(self._site.tags) > 1:
            follow_course(state)
        for sample in placed:
            if abs(sample.bearing_rad) < 100 and (seen := self.observe(state, sample)):
                self.judge(state, seen)

    def _let_learn(self, state: State) -> None:
        """From outside the anchors, a tag's scale and offset look like distance. An EKF would
        still learn them, from its own noise, unless another sensor knows the distance."""
        if state.t - state.memory.get('geometry_t', -math.inf) < 1 or not (links := recent(state)):
            return
        state.memory['geometry_t'] = state.t
        anchors, _ = self._search.mirror.anchors(state, links)
        among = math.dist(state.mean[POSITION], anchors.centre_m) < _AMONG * anchors.width_m
        if among or placed_by_others(state) or self.motion.table == 'odom':
            errors = self._fusion.errors
            errors.excite(state)
            if not cluttered(state, links):  # where walls would pass for offsets
                errors.doubt_offsets(state, {link.sample.target: link.sd_m for link in links})

    def _take_heading(self, state: State) -> None:
        if TURN not in state.blocks or not (turn := state.value(TURN)).any():
            return
        if not state.has_heading:
            size, sd = math.hypot(*turn), float(state.sd(TURN).max())
            if size < 0.5 or sd > _FOUND_SD_RAD * size:
                return
            alignment.turn(self.motion, state, math.atan2(turn[1], turn[0]), 1.5 * sd / size)
        state.reset(TURN, 0.0, TURN_SD)

    def observe(self, state: State, sample: Range) -> Observation | None:
        """Of the sample's bearing."""
        seen = self._fusion.model.bearing(state, sample)
        if seen is not None and not state.has_heading:
            alignment.turn(self.motion, state, -seen.residual, _OPEN_SD_RAD)
            seen = self._fusion.model.bearing(state, sample)
        if seen is None:
            return None
        default_rad = math.radians(self.settings.ranging.sd_bearing_deg)
        noise = np.array([[stated_or(sample.sd_bearing_rad, default_rad) ** 2]])
        source = f'{sample.target} bearing'
        return Observation(sample.t, np.array([seen.residual]), seen.jacobian, noise, source)

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        """Turn to a bearing only if no other has agreed with the heading meanwhile."""
        others = (s for key, s in state.memory.items() if key.startswith(f'standing/{self.name}/'))
        if any(other.used_t > standing.refused_t for other in others):
            return False
        return retake_heading(self, state, -float(seen.residual[0]))

    def learnt(self, state: State) -> dict[str, Learnt]:
        return self._fusion.errors.learnt(state)

    def input_findings(self) -> list[Finding]:
        return self._screen.findings()

    def findings(self, state: State) -> list[Finding]:
        return range_findings(state, self._search.mirror, self.learnt(state))
