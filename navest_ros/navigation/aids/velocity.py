"""GNSS velocity."""

import math
from collections.abc import Sequence

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import rotation_enu_map
from navest_ros.jit import kernel
from navest_ros.navigation.aids.antenna import AntennaAid
from navest_ros.navigation.aids.base import stated_or
from navest_ros.navigation.aids.noise_factor import learn_factor
from navest_ros.navigation.alignment import doubt_heading
from navest_ros.navigation.gate import Observation, Standing, standing_of
from navest_ros.navigation.motion.base import learnt_block
from navest_ros.navigation.results import Learnt, Outcome
from navest_ros.navigation.state import State
from navest_ros.samples import Velocity

_STRAIN_LIMIT = 5.0
_FACTOR_BOUNDS = (0.5, 10.0)
# Receivers filter their velocity, so it lags their position: by 0.13 s in a u-blox F9P.
_LAG_SD_S = 0.1


class VelocityAid(AntennaAid):
    name = 'velocity'
    sample_type = Velocity
    advice = 'Check that it is east, north and up in m/s, and that its stated sigma is true.'

    def valid(self, sample: Velocity) -> bool:
        east, north, up = sample.enu_m_s
        return abs(east) < 2000 and abs(north) < 2000 and not abs(up) > 2000

    def fuse_due(self, state: State, samples: Sequence[Velocity]) -> None:
        for sample in samples:
            seen = self.observe(state, sample)
            record = self.judge(state, seen)
            standing = standing_of(state, self.name)
            if standing.strain + standing.refusals > _STRAIN_LIMIT:
                doubt_heading(state)
            if record.outcome in (Outcome.USED, Outcome.WEAKENED) and self.settings.learn_noise:
                factor = state.memory['velocity_factor']
                state.memory['velocity_factor'] = learn_factor(
                    factor, seen, record, _FACTOR_BOUNDS, (0, 1)
                )

    def observe(self, state: State, sample: Velocity) -> Observation:
        if 'velocity_lag' not in state.blocks:
            inertial = self.motion.table == 'imu'
            state.add('velocity_lag', 0.0, _LAG_SD_S * inertial, held=True)
            state.tuned('velocity_factor', 1.0)
        lag = state.blocks['velocity_lag'].start
        antenna = self.antenna(state, sample.t)
        if state.memory.get('settled') and math.hypot(*antenna.acceleration_m_s2.tolist()) > 0.5:
            state.excite('velocity_lag')
        sd_m_s = max(stated_or(sample.sd_m_s, self.settings.gnss.velocity_sd), 0.005)
        size = 3 if math.isfinite(sample.enu_m_s[2]) and self.settings.platform != 'planar' else 2
        model = _model(
            np.array(sample.enu_m_s[:size], float), state.memory['velocity_factor'] * sd_m_s,
            state.earth, state.mean, lag, *antenna[1:3], antenna.jacobian,
        )  # fmt: skip
        return Observation(sample.t, *model)

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        """Not while the fixes agree with the filter: then it is the velocity that is wrong."""
        fixes = standing_of(state, 'fix')
        if state.t - fixes.used_t < 2 and fixes.used_t - fixes.agreed_since_t > 5:
            return False
        self.motion.shake(state, 2 * float(np.linalg.norm(seen.residual)))
        return True

    def learnt(self, state: State) -> dict[str, Learnt]:
        return learnt_block(state, 'velocity_lag', 's') if self.motion.table == 'imu' else {}


@kernel
def _model(
    enu_m_s: Array, sd_m_s: float, earth: Array, mean: Array, lag: int, velocity_m_s: Array,
    acceleration_m_s2: Array, by_state: Array,
) -> tuple[Array, Array, Array]:  # fmt: skip
    """Residual, Jacobian and noise, from the antenna's motion in `map`."""
    to_enu, size = rotation_enu_map(earth, mean), len(enu_m_s)
    residual, jacobian, noise = enu_m_s.copy(), np.zeros((size, len(mean))), np.zeros((size, size))
    for i in range(size):
        noise[i, i] = sd_m_s**2
        for j in range(3):
            residual[i] -= to_enu[i, j] * (velocity_m_s[j] - mean[lag] * acceleration_m_s2[j])
            for k in range(len(mean)):
                jacobian[i, k] += to_enu[i, j] * by_state[3 + j, k]
            jacobian[i, lag] -= to_enu[i, j] * acceleration_m_s2[j]
    return residual, jacobian, noise
