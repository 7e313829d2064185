"""A way back for learnt values, as the gate has one for measurements."""

from collections.abc import Sequence

import numpy as np

from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.alignment import doubt_heading
from navest_ros.navigation.results import Finding
from navest_ros.navigation.state import State

# By block: what to say once it has been opened again and again.
_WATCHED = {
    'lever_arm': (
        'The GNSS lever arm wanders, lately by {:.2f} m. Check that antenna and IMU are fixed to '
        'one rigid body, and their stamps; or measure it and set gnss.lever_arm.'
    ),
    'time_offset': (
        'The time offset does not settle: it lately moved by {:.3f} s. Stamp both sensors from one '
        'clock that is not being stepped.'
    ),
    'gyro_bias': (
        'The gyro bias does not settle: it lately moved by {:.2g} rad/s. Let the IMU warm up, '
        'shield it from vibration, or choose a lower imu.grade.'
    ),
    'accel_bias': (
        'The accelerometer bias does not settle: it lately moved by {:.2g} m/s². Run navest '
        'calibrate, let the IMU warm up, or choose a lower imu.grade.'
    ),
}
_HABIT, _HABIT_S = 3, 120.0  # so many times within so long
_WINDOW_S = 30.0
_SIGMAS = 3.5


class SettlingAid(Aid):
    """In a consistent filter an estimate moves by as much as its variance falls. One that moves by
    far more was fixed too early, or the truth has changed: its sigma is opened again."""

    name = 'settling'

    def applies(self) -> bool:
        return self.motion.table is not None

    def fuse(self, state: State, samples: Sequence[None]) -> None:
        if not state.memory.get('settled') or state.t - state.memory.get('settling_t', -np.inf) < 2:
            return
        state.memory['settling_t'] = state.t
        state.hold()
        for name in _WATCHED:
            if name in state.blocks:
                self._watch(state, name)

    def _watch(self, state: State, name: str) -> None:
        key, value, variance = f'settling/{name}', state.value(name), state.sd(name) ** 2
        then_t, old_value, old_variance = state.memory.get(key) or (-np.inf, value, variance)
        if state.t - then_t < _WINDOW_S:
            moved = np.abs(value - old_value)
            grown = old_variance + state.walk(name) ** 2 * (state.t - then_t)
            expected = np.maximum(grown - variance, 0.0) + 0.05 * variance
            wild = moved**2 > _SIGMAS**2 * expected + 1e-20
            if not wild.any():
                return
            # Within reason: a wide bias would let a wrong heading turn any way it likes.
            state.widen(name, np.minimum(2 * moved, 0.3 * state.prior_sd[name]) * wild)
            times = (*state.memory.get(f'opened/{name}', ()), state.t)[-_HABIT:]
            state.memory[f'opened/{name}'] = times
            if len(times) == _HABIT and times[-1] - times[0] < _HABIT_S:
                state.memory[f'unsettled/{name}'] = float(moved.max())
            if moved.max() > state.prior_sd[name]:  # it may be making up for a wrong heading
                doubt_heading(state)
        state.memory[key] = state.t, value, state.sd(name) ** 2

    def findings(self, state: State) -> list[Finding]:
        return [
            Finding('warning', name, text.format(moved))
            for name, text in _WATCHED.items()
            if (moved := state.memory.get(f'unsettled/{name}')) is not None
        ]
