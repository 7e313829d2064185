"""A position from signal strengths, such as a WiFi fingerprint's."""

import math
from collections.abc import Sequence

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.navigation.aids import position
from navest_ros.navigation.aids.base import Aid, stated_or
from navest_ros.navigation.aids.noise_factor import learn_factor
from navest_ros.navigation.gate import Observation, Standing, standing_of
from navest_ros.navigation.motion.base import Place
from navest_ros.navigation.results import Finding, Outcome, Record
from navest_ros.navigation.state import POSITION, VELOCITY, State
from navest_ros.samples import RadioPosition

_ERROR, _FLOOR = 'radio_error', 'floor'  # the block; the source name of z in the gate
_DEFAULT_SD_M, _NO_HEIGHT_SD_M = 8.0, 10.0
_SLOW_SHARE, _WHITE_SHARE, _WHITE_BOUNDS = 0.8, 0.6, (0.5, 5.0)
_CORRELATION_M, _CORRELATION_S = 10.0, 600.0
_UNWATCHED_S, _WALK_M_S, _HELD_S = 30.0, 1.0, 2.0


class RadioPositionAid(Aid):
    """The error is the stated covariance's root times a white part plus one of the place.

    A radio map is wrong in the same way each time at one place, so that part changes with the
    distance travelled, and a robot that stands still does not grow sure of a wrong position.
    """

    name = 'radio_position'
    sample_type = RadioPosition
    white = False
    advice = 'Check that the survey covers the route, is recent, and is in this map.'

    def valid(self, sample: RadioPosition) -> bool:
        x_m, y_m, z_m = sample.position_m
        return abs(x_m) < 2e7 and abs(y_m) < 2e7 and not abs(z_m) > 2e7

    def places(self, samples: Sequence[RadioPosition], frame: MapFrame | None) -> list[Place]:
        sd_m = 100 + 10 * _root(samples[-1]).max()
        return [Place(np.nan_to_num(samples[-1].position_m), sd_m, frame)]

    def fuse(self, state: State, samples: Sequence[RadioPosition]) -> None:
        for sample in samples:
            self._move_on(state, sample.t)
            seen = self.observe(state, sample)
            record = self.judge(state, _rows(seen, slice(2), ''))
            if record.outcome is Outcome.REFUSED:
                continue
            position.watch(state, standing_of(state, self.name))
            if record.outcome is not Outcome.RESET and self.settings.learn_noise:
                white = state.memory['radio_white']
                state.memory['radio_white'] = learn_factor(
                    white, seen, record, _WHITE_BOUNDS, (0, 1)
                )
            # Apart from x and y, which are as good on a wrong floor.
            unbounded = state.covariance[2, 2] > _NO_HEIGHT_SD_M**2
            if self.settings.platform != 'planar' and (unbounded or _has_height(sample)):
                self._fuse_floor(state, sample, record)

    def _fuse_floor(self, state: State, sample: RadioPosition, level: Record) -> None:
        """A sample has one record, that of x and y. With its floor refused, it was weakened."""
        floor = self.judge(state, _rows(self.observe(state, sample), slice(2, 3), _FLOOR))
        if floor.outcome is Outcome.RESET:
            level = level._replace(outcome=Outcome.RESET)
        elif floor.outcome is not Outcome.USED and level.outcome is Outcome.USED:
            level = level._replace(outcome=Outcome.WEAKENED)
        state.records[-2:] = [level]

    def _move_on(self, state: State, t: float) -> None:
        """Let the error of the place change by as much as the body has moved."""
        memory = state.memory
        if _ERROR not in state.blocks:
            state.add(_ERROR, np.zeros(3), _SLOW_SHARE)
            memory['radio_white'], memory['radio_t'] = _WHITE_SHARE, t
            memory['radio_map_in_doubt'] = state.frame is not None and not self.settings.origin
            return
        gap_s, memory['radio_t'] = t - memory['radio_t'], t
        unwatched_s = t - memory.get('placed_t', t)
        if self.motion.table is None and unwatched_s > _UNWATCHED_S:
            # However still it stood, nothing has said since that it stayed.
            state.widen('position', _WALK_M_S * unwatched_s)
        state.hold()
        moved_m = float(np.linalg.norm(state.mean[VELOCITY])) * gap_s
        kept, noise = np.ones(len(state.mean)), np.zeros(len(state.mean))
        block = state.blocks[_ERROR]
        kept[block] = math.exp(-abs(moved_m) / _CORRELATION_M - abs(gap_s) / _CORRELATION_S)
        noise[block] = _SLOW_SHARE**2 * (1 - kept[block] ** 2)
        state.transit(np.diag(kept), np.diag(noise), kept * state.mean)

    def observe(self, state: State, sample: RadioPosition) -> Observation:
        point, root = self.motion.point(state, sample.t, np.zeros(3)), _root(sample)
        residual = np.nan_to_num(sample.position_m) - point.position_m - root @ state.value(_ERROR)
        jacobian = point.jacobian[POSITION].copy()
        jacobian[:, state.blocks[_ERROR]] = root
        noise = state.memory['radio_white'] ** 2 * root @ root.T
        if not _has_height(sample):  # held loosely at 0, so that the INS stays bounded
            noise[2, 2] += residual[2] ** 2
        return Observation(sample.t, residual, jacobian, noise)

    def patience(self, state: State, standing: Standing) -> float:
        return position.patience(standing)

    def recover(self, state: State, seen: Observation, standing: Standing) -> bool:
        if seen.source == _FLOOR:  # a lift
            state.widen('position', (0.0, 0.0, 3 * abs(seen.residual[0])))
            return True
        if _is_held(state):
            return False
        position.make_room(self.motion, state, seen, standing)
        return True

    def findings(self, state: State) -> list[Finding]:
        if not state.memory.get('radio_map_in_doubt'):
            return []
        text = (
            'Radio positions are in the map of their survey, but this map began at the first '
            'fix. Set origin to that of the survey.'
        )
        return [Finding('warning', self.name, text)]


def _is_held(state: State) -> bool:
    """Whether another source is placing the body. A scan outside its survey is likelier wrong."""
    own_t = standing_of(state, RadioPositionAid.name).used_t
    other_t = max(state.memory.get(key, -math.inf) for key in ('placed_t', 'ranged_t'))
    return other_t > max(own_t, state.t - _HELD_S)


def _has_height(sample: RadioPosition) -> bool:
    return math.isfinite(sample.position_m[2])


def _root(sample: RadioPosition) -> Array:
    """Of the covariance. The symmetric one, since a triangular one would favour an axis."""
    sd_x, sd_y, sd_z = (max(stated_or(sd, _DEFAULT_SD_M), 0.01) for sd in sample.sd_m)
    correlation = min(max(float(np.nan_to_num(sample.correlation)), -0.99), 0.99)
    xy, area = correlation * sd_x * sd_y, sd_x * sd_y * math.sqrt(1 - correlation**2)
    root = np.diag([0.0, 0.0, sd_z if _has_height(sample) else _NO_HEIGHT_SD_M])
    root[:2, :2] = np.array([[sd_x**2 + area, xy], [xy, sd_y**2 + area]])
    root[:2, :2] /= math.sqrt(sd_x**2 + sd_y**2 + 2 * area)
    return root


def _rows(seen: Observation, rows: slice, source: str) -> Observation:
    noise = seen.noise[rows, rows].copy()
    return Observation(seen.t, seen.residual[rows], seen.jacobian[rows].copy(), noise, source)
