"""Setting a heading, and trying several where none is known."""

import math

import numpy as np

from navest_ros.geometry.rotations import (
    matrix_from_quat,
    quat_from_rotvec,
    quat_multiply,
    wrap_angle,
)
from navest_ros.navigation.invariance import is_levelling
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.state import ATTITUDE, POSITION, VELOCITY, State

# An EKF converges from 30 degrees off; with eight, the nearest is within 23.
HEADINGS = 8
# The odds that a heading in doubt is wrong, shared among its rivals.
_RIVALS_LOG_WEIGHT = -4.5
_TRIAL_S, _DOUBT_AGAIN_S = 8.0, 20.0
_LOST_SD_RAD = math.radians(30)
_FORGOTTEN_M = 30.0  # what a wrong heading may have cost the position


def yaw_of(state: State) -> float:
    """Of base_link's forward axis, anticlockwise from local east."""
    east, north, _ = state.rotation_enu_map() @ matrix_from_quat(state.quaternion)[:, 0]
    return math.atan2(north, east)


def set_yaw(motion: Motion, state: State, yaw_rad: float, sd_rad: float) -> None:
    turn(motion, state, wrap_angle(yaw_rad - yaw_of(state)), sd_rad)


def turn(motion: Motion, state: State, angle_rad: float, sd_rad: float) -> None:
    """Turn the body about the vertical, and take the result as its heading, within `sd_rad`."""
    state.hold()
    up, before = state.rotation_enu_map()[2], state.quaternion
    spin = quat_from_rotvec(angle_rad * up)
    rotation, upright = matrix_from_quat(spin), np.outer(up, up)
    size, mean = len(state.mean), state.mean.copy()
    transition, noise = np.eye(size), np.zeros((size, size))
    if not _velocity_is_measured(state):
        transition[VELOCITY, VELOCITY] = rotation
    transition[ATTITUDE, ATTITUDE] = rotation - upright
    noise[ATTITUDE, ATTITUDE] = sd_rad**2 * upright
    after = quat_multiply(spin, before)
    if 'lever_arm' in state.blocks:  # it is the antenna that the fixes have placed
        change = matrix_from_quat(before) - matrix_from_quat(after)
        mean[POSITION] += change @ (state.value('lever_arm') - motion.centre_m)
        transition[POSITION, state.blocks['lever_arm']] = change
    first_turn_rad = math.nan if state.has_heading or 'had_heading' in state.memory else angle_rad
    state.transit(transition, noise, mean, after, first_turn_rad=first_turn_rad)
    state.has_heading = True
    motion.turned(state, before, sd_rad)


def _velocity_is_measured(state: State) -> bool:
    """Whether an INS has it from the positions alone, so that its error does not turn with the
    body: in steady motion, and just after a start."""
    gliding = state.memory.get('steady') and state.memory['quiet_since'] < math.inf
    return bool(gliding or (not state.has_heading and is_levelling(state.covariance)))


def watch_for_loss(motion: Motion, state: State) -> None:
    """After an outage in which the heading has decayed past what an EKF can mend, drop it."""
    placed = state.t - state.memory.get('placed_t', -math.inf) < 1
    if not placed:
        state.memory['heading_lost'] = state.has_heading and state.yaw_sd() > _LOST_SD_RAD
    elif state.memory.pop('heading_lost', False):
        state.unlearn()
        state.widen('position', _FORGOTTEN_M)
        motion.start_over(state, lost=True)
        state.has_heading, state.memory['had_heading'] = False, True


def doubt_heading(state: State) -> None:
    """Ask for rivals at the next motion. It costs only time if the heading was right."""
    if state.has_heading and state.t - state.memory.get('doubted_t', -math.inf) > _DOUBT_AGAIN_S:
        state.doubts_heading, state.memory['doubted_t'] = True, state.t


def on_trial(state: State) -> bool:
    """Whether a heading in doubt has only just got its rivals."""
    return state.t - state.memory.get('challenged_t', -math.inf) < _TRIAL_S


def is_challenger(state: State) -> bool:
    """Whether it is one of those rivals."""
    return state.t - state.memory.get('challenges_t', -math.inf) < _TRIAL_S


def rivals(motion: Motion, state: State) -> list[State]:
    """The state with each heading round the compass; one that had a heading stays the favourite.

    A Gaussian sum (Alspach and Sorenson, IEEE TAC 17(4), 1972): whatever sensor sees the motion
    will tell them apart, so no aid needs an alignment of its own.
    """
    state.doubts_heading = False
    states = [state] if state.has_heading else []
    if state.has_heading:
        state.memory['challenged_t'] = state.t
    seed = state.copy()
    if state.has_heading:
        seed.log_weight += _RIVALS_LOG_WEIGHT
        seed.memory['challenges_t'] = state.t
        seed.unlearn()
        seed.widen('position', _FORGOTTEN_M)
        motion.start_over(seed)
    for k in range(HEADINGS):
        rival = seed.copy()
        turn(motion, rival, wrap_angle(k * math.tau / HEADINGS), math.pi / HEADINGS)
        rival.log_weight -= math.log(HEADINGS)
        states.append(rival)
    return states
