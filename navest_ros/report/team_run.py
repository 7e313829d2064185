"""What the sections of the team's report share."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from navest_ros.arrays import Array
from navest_ros.report.errors import has, in_map
from navest_ros.report.run import Run, strided
from navest_ros.tables import Table

if TYPE_CHECKING:
    from navest_ros.recordings import Recording
    from navest_ros.team import TeamSolution

_TIMES = 1000  # at which distances are compared
_LONGEST_GAP_S = 2.5


class TeamRun:
    def __init__(self, team: TeamSolution, recordings: Mapping[str, Recording]) -> None:
        self.team, self.recordings = team, recordings
        tables = {n: recordings[n].tables if n in recordings else {} for n in team.solutions}
        self._truths = {name: own['truth'] for name, own in tables.items() if 'truth' in own}
        # A shape is in a frame of its own, so only its distances can be compared with the truth.
        comparable = {} if team.fusion == 'shape' else self._truths
        self.robots = {
            name: Run(solution, comparable.get(name), tables[name])
            for name, solution in team.solutions.items()
        }
        self.start_t = min(robot.start_t for robot in self.robots.values())
        self.duration_s = max(robot.end_t for robot in self.robots.values()) - self.start_t
        self.origin = next(iter(team.solutions.values())).origin

    def filtered(self, name: str) -> Table:
        return self.robots[name].results['filtered']

    def elapsed_s(self, table: Table) -> Array:
        return table['t'] - self.start_t

    @cached_property
    def distance_errors(self) -> dict[tuple[str, str], tuple[Array, Array]]:
        """Elapsed times, and the horizontal distance minus the true one, by pair that ranged."""
        t = np.linspace(0, self.duration_s, _TIMES)
        truths = {name: in_map(strided(truth), self.origin) for name, truth in self._truths.items()}
        places = {
            name: np.array([self._places(self.filtered(name), t), self._places(truth, t)])
            for name, truth in truths.items()
            if has(truth, 'x', 'y')
        }
        errors_m = {
            (a, b): np.subtract(*np.abs(places[a] - places[b]))
            for a, b in self.team.links
            if a in places and b in places
        }
        return {pair: (t, errors) for pair, errors in errors_m.items() if np.isfinite(errors).any()}

    def _places(self, track: Table, t: Array) -> Array:
        """x + iy at those times; NaN outside the track and in its gaps."""
        own_t = self.elapsed_s(track)
        after = own_t.searchsorted(t).clip(max=len(own_t) - 1)
        known = own_t[after] - own_t[(after - 1).clip(min=0)] <= _LONGEST_GAP_S
        places = np.interp(t, own_t, track['x'] + 1j * track['y'], np.nan, np.nan)
        return np.where(known, places, np.nan)
