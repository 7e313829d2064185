"""A navigator that can take part in a team."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import quat_from_matrix
from navest_ros.navigation import Navigator
from navest_ros.navigation.aids.ranges.errors import RangeErrors
from navest_ros.navigation.aids.ranges.site import Site
from navest_ros.navigation.results import Outcome
from navest_ros.navigation.state import ATTITUDE, POSITION
from navest_ros.samples import Range, Sample
from navest_ros.settings import Settings
from navest_ros.tables import Row
from navest_ros.team.anchor_ranges import AnchorRanges, axis_state
from navest_ros.team.sightings import AXIS, BIAS, END_ROWS, SCALE, TAG, TURN, End, Sighting
from navest_ros.team.trail import TrailedState

REACH_S = 1.0  # how far back a motion model can tell where a tag was
_SLOW_SHARE = 0.5  # of a range's sigma: the error of a pair that changes only slowly


class Member(Navigator):
    """Its samples must come in order: it cannot go back on what it has told its team.

    `life` must be greater than any that a robot of this name has had; the time will do.
    """

    def __init__(self, name: str, settings: Settings, life: int = 0) -> None:
        super().__init__(replace(settings, max_delay=0.0, smooth=False))
        self.name = name
        self.life = life  # rises whenever the estimate starts afresh, sharing nothing with others
        self.outcomes: dict[str, Counter[Outcome]] = defaultdict(Counter)  # of sightings, by peer
        self._site = Site()
        self._errors = RangeErrors(settings.ranging, self._site)
        ranges = AnchorRanges(self.settings, self._motion)
        self._aids[self._aids.index(self._aid_of[Range])] = self._aid_of[Range] = ranges

    def add_row(self, table: str, row: Row) -> None:
        if table == 'tags':
            self._site.add(table, row)
        super().add_row(table, row)

    def add_motion(self, table: str, rows: Array) -> None:
        """Many rows at once, in the columns of the motion model."""
        self._add_motion(table, rows)

    def tick(self, t: float) -> None:
        """Bring a robot with no motion sensor to this time."""
        self._give_start(t)
        self._timeline.add(Sample(t))
        self._timeline.advance()

    @property
    def t(self) -> float:
        return self._timeline.t

    def state(self) -> TrailedState | None:
        """None before the start, and while it weighs rival hypotheses: it then takes no part."""
        states = self._timeline.bank.states
        if len(states) != 1:
            return None
        state = states[0]
        if not isinstance(state, TrailedState):
            states[0] = state = TrailedState(state)
            self.life += 1
            if state.has_heading:  # it was given a start
                self.vouch(state, [Outcome.USED])
        return state

    def vouch(self, state: TrailedState, outcomes: Iterable[Outcome]) -> None:
        if Outcome.USED in outcomes:
            state.memory['vouched_t'] = state.t

    def prepare(self, state: TrailedState, seen: Sighting) -> Sighting:
        """Add the states that one of its own sightings needs, and return what can be used of it."""
        self._error_states(state, seen)
        return seen if state.has_heading else seen._replace(bearing_rad=math.nan)

    def observing(self, state: TrailedState, seen: Sighting) -> End:
        """Its end of a sighting that has been prepared."""
        tag, path, axis = self._error_states(state, seen)
        end = self.end(state, seen.t, seen.source)
        end.jacobian[SCALE, tag] = end.jacobian[BIAS, tag + 1] = 1.0
        if path is not None:
            end.jacobian[BIAS, path] = _SLOW_SHARE * seen.sd_m
        if axis is not None:
            end.jacobian[AXIS, axis] = 1.0
        scale, bias_m, axis_error = end.jacobian[[SCALE, BIAS, AXIS]] @ state.mean
        return end._replace(scale=scale, bias_m=bias_m, axis=axis_error)

    def end(self, state: TrailedState, t: float, tag: str) -> End:
        lever_m, loose_m = self._site.lever_m(tag), 0.0
        if not state.has_heading:  # the tag may be anywhere on a circle
            centre_m = self._motion.centre_m
            loose_m = math.dist(lever_m[:2], centre_m[:2]) / math.sqrt(2)
            lever_m = np.append(centre_m[:2], lever_m[2])
        point = self._motion.point(state, t, lever_m)
        jacobian = np.zeros((END_ROWS, len(state.mean)))
        jacobian[TAG], jacobian[TURN] = point.jacobian[POSITION], point.jacobian[ATTITUDE]
        quaternion = quat_from_matrix(point.rotation_map_base)
        return End(point.position_m, quaternion, 0.0, 0.0, 0.0, loose_m, jacobian)

    def _error_states(
        self, state: TrailedState, seen: Sighting
    ) -> tuple[int, int | None, int | None]:
        return (
            self._errors.tag(state, seen.source, seen.sd_m),
            self._errors.multipath(state, seen.source, seen.target),
            axis_state(state, seen.source),
        )
