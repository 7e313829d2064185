"""What a motion model gives the navigator and its aids."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.tuples import cross, quad, rotate, rows_from_quat, skew_rows, triple
from navest_ros.inertial.strapdown import TRACK_QUATERNION, TRACK_TURN
from navest_ros.jit import kernel
from navest_ros.navigation.results import Finding, Learnt
from navest_ros.navigation.state import State
from navest_ros.settings import Settings

# Rows of `Point.jacobian` after those of position, velocity and attitude.
TURN = slice(9, 12)


@dataclass(frozen=True)
class Place:
    """A rough position to start from; the samples that gave it are then fused as usual."""

    position_m: Array
    sd_m: float
    frame: MapFrame | None
    log_weight: float = 0.0
    memory: dict[str, Any] = field(default_factory=dict)


class Point(NamedTuple):
    """How one point of the body moved at one time: all that an aid needs of a motion model."""

    position_m: Array  # in map, as are the next two
    velocity_m_s: Array
    acceleration_m_s2: Array
    rotation_map_base: Array
    turn_rad_s: Array  # in base_link
    jacobian: Array  # 12 x n: position, velocity, attitude and turn rate by the state


class Motion(ABC):
    """Owns the first states and predicts them. Whatever changes is kept in the `State`."""

    name: str
    table: str | None  # the input that paces it; None: an epoch at each measurement
    columns: tuple[str, ...] = ('t',)
    longest_gap_s = math.inf  # in its input; past this the navigator starts again
    has_attitude = True

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.centre_m = np.zeros(3)  # the point of base_link whose position is the state's

    def usable(self, samples: Array) -> Array:
        """Which of these input rows are sane."""
        return np.isfinite(samples.sum(axis=1))

    def ready(self, samples: Array) -> bool:
        """Whether these first samples are enough to start on."""
        return True

    def begin(self, t: float, samples: Array, place: Place, keep_steps: bool) -> State:
        """A state at the last of `samples`, with its heading unknown."""
        state = State(t, np.array([0.0, 0.0, 0.0, 1.0]), place.frame, keep_steps)
        state.samples, state.log_weight = samples, place.log_weight
        state.memory.update(place.memory)
        state.add('position', place.position_m, place.sd_m)
        self._add_states(state)
        return state

    @abstractmethod
    def _add_states(self, state: State) -> None:
        """Add 'velocity', 'attitude' and the model's own blocks, and level the attitude."""

    @abstractmethod
    def predict(self, state: State, t: float, first: int) -> None:
        """Advance to `t`. `state.samples` already reach there; the state is at row `first`."""

    @abstractmethod
    def track(
        self, mean: Array, quaternion: Array, earth: Array, samples: Array, first: int
    ) -> Array:
        """Rows as `strapdown.integrate` gives them, from an estimate at sample `first`."""

    @abstractmethod
    def point(self, state: State, t: float, lever_m: Array) -> Point:
        """The point `lever_m` of base_link, at a time up to a second before the state's."""

    @abstractmethod
    def moving(self, state: State) -> bool:
        """Whether rival headings would now predict differently."""

    def turn_variance(self, state: State) -> float:
        return 1.0

    def turned(self, state: State, before: Array, sd_rad: float) -> None:  # noqa: B027
        """Adjust the model's own states after the heading was set; `before` is the old attitude."""

    def shake(self, state: State, speed_m_s: float) -> None:
        """Give up some trust in the motion, which has been found wrong by about this speed."""
        state.widen('velocity', speed_m_s)

    def start_over(self, state: State, lost: bool = False) -> None:
        """Forget what a wrong heading, or one `lost` in a long outage, may have spoilt."""
        self.shake(state, 1.0)

    def refused(self, state: State) -> None:  # noqa: B027
        """Take note that an outside sensor's sample was too far off to be fused."""

    def learn(self, state: State, correction: Array, explained: Array) -> None:  # noqa: B027
        """Take note of a correction by an outside sensor, and of the variances that it removed."""

    def learnt(self, state: State) -> dict[str, Learnt]:
        return {}

    def learnt_settings(self, state: State) -> dict[str, Any]:
        return {}

    def findings(self, state: State | None, samples: Array) -> list[Finding]:
        return []


def learnt_block(state: State, name: str, unit: str) -> dict[str, Learnt]:
    """The entry for a block, if the state has it."""
    if name not in state.blocks:
        return {}
    return {name: Learnt(tuple(state.value(name).tolist()), tuple(state.sd(name).tolist()), unit)}


def has_left(state: State) -> bool:
    """Whether it is clearly away from where it stood, or first was, with no heading."""
    sd_m = state.level_sd(0)
    stood_m, stood_sd_m = state.memory.get('stood', (None, math.inf))
    if not state.has_heading and (state.memory.get('at_rest') or sd_m < 0.5 * stood_sd_m):
        state.memory['stood'] = state.mean[:2].tolist(), sd_m
        return False
    far_m = 0.3 + 3 * max(sd_m, stood_sd_m)
    return stood_m is None or math.dist(state.mean[:2].tolist(), stood_m) > far_m


def turn_sd(state: State) -> float:
    """Twice what the gyro bias may still add to a turn rate."""
    block = state.blocks.get('gyro_bias') or state.blocks.get('turn_bias')
    if block is None:
        return 0.0
    return 2 * math.sqrt(abs(sum(state.covariance.diagonal()[block].tolist())))


@kernel
def carry_to_point(
    row: Array, impulse_m_s: Array, back_s: float, offset_m: Array, turn_jacobian: Array
) -> tuple[Array, Array, Array, Array]:
    """Position, velocity, rotation and Jacobian of the point `offset_m` from a track row.

    The row is `back_s` older than the state, and `impulse_m_s` is the part of the velocity gained
    since that turns with the attitude. `turn_jacobian` is that of the row's turn rate.
    """
    quaternion, size = quad(row, TRACK_QUATERNION), turn_jacobian.shape[1]
    offset, turn = triple(offset_m, 0), triple(row, TRACK_TURN)
    arm_m, swing_m_s = rotate(quaternion, offset), rotate(quaternion, cross(turn, offset))
    by_arm, by_swing = skew_rows(arm_m), skew_rows(swing_m_s)
    by_impulse, axes = skew_rows(triple(impulse_m_s, 0)), rows_from_quat(quaternion)
    rotation, position_m, velocity_m_s = np.empty((3, 3)), np.empty(3), np.empty(3)
    jacobian = np.zeros((12, size))
    for i in range(3):
        position_m[i], velocity_m_s[i] = row[i] + arm_m[i], row[3 + i] + swing_m_s[i]
        by_turn = cross(axes[i], offset)
        for k in range(size):
            jacobian[9 + i, k] = turn_jacobian[i, k]
            for j in range(3):
                jacobian[3 + i, k] -= by_turn[j] * turn_jacobian[j, k]
        jacobian[i, i] = 1.0
        jacobian[i, 3 + i] = -back_s
        jacobian[3 + i, 3 + i] += 1.0
        jacobian[6 + i, 6 + i] = 1.0
        for j in range(3):
            rotation[i, j] = axes[i][j]
            jacobian[i, 6 + j] = -by_arm[i][j] - 0.5 * back_s * by_impulse[i][j]
            jacobian[3 + i, 6 + j] += by_impulse[i][j] - by_swing[i][j]
    return position_m, velocity_m_s, rotation, jacobian
