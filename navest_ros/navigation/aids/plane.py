"""`platform=planar`: base_link stays at z = 0."""

from collections.abc import Sequence

import numpy as np

from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.state import State

_SD_M, _SD_M_S = 0.02, 0.1


class PlaneAid(Aid):
    name = 'plane'

    def applies(self) -> bool:
        return self.settings.platform == 'planar'

    def fuse(self, state: State, samples: Sequence[None]) -> None:
        """A definition rather than a measurement, so it has no gate and leaves no record."""
        if state.covariance[2, 2] > _SD_M**2 or abs(state.mean[2]) > _SD_M:
            point = self.motion.point(state, state.t, np.zeros(3))
            if abs(point.position_m[2]) > 0.5:
                state.widen('position', (0.0, 0.0, 100 * abs(point.position_m[2])))
            residual = -np.array([point.position_m[2], point.velocity_m_s[2]])
            state.update(residual, point.jacobian[[2, 5]], np.diag([_SD_M**2, _SD_M_S**2]), False)
