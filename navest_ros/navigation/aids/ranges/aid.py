"""Ranges from tags on the body to anchors."""

from collections.abc import Sequence

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.navigation.aids.base import Aid, stated_or
from navest_ros.navigation.gate import Observation, Standing
from navest_ros.navigation.motion.base import Motion, Place
from navest_ros.navigation.state import POSITION, State
from navest_ros.samples import Range
from navest_ros.settings import Settings
from navest_ros.tables import Row


class RangeAid(Aid):
    name = 'ranges'
    sample_type = Range
    described_by = ('anchors', 'tags')

    def __init__(self, settings: Settings, motion: Motion) -> None:
        super().__init__(settings, motion)
        self._points: dict[str, dict[str, Array]] = {'anchors': {}, 'tags': {}}

    def describe(self, table: str, row: Row) -> None:
        self._points[table][row['id']] = np.array([row['x'], row['y'], row['z']])

    def valid(self, sample: Range) -> bool:
        return 0 < sample.range_m < 1e6 and sample.target in self._points['anchors']

    def places(self, samples: Sequence[Range], frame: MapFrame | None) -> list[Place]:
        anchors_m = [self._points['anchors'][name] for name in {s.target for s in samples}]
        return [Place(np.mean(anchors_m, axis=0), 10.0, frame)] if len(anchors_m) > 2 else []

    def observe(self, state: State, sample: Range) -> Observation:
        lever_m = self._points['tags'].get(sample.source, np.zeros(3))
        point = self.motion.point(state, sample.t, lever_m)
        away_m = point.position_m - self._points['anchors'][sample.target]
        distance_m = max(float(np.linalg.norm(away_m)), 1e-6)
        jacobian = (away_m / distance_m @ point.jacobian[POSITION])[None]
        noise = np.array([[stated_or(sample.sd_m, 0.15) ** 2]])
        residual = np.array([sample.range_m - distance_m])
        return Observation(sample.t, residual, jacobian, noise, sample.target)

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        state.widen('position', abs(seen.residual[0]))
        return True
