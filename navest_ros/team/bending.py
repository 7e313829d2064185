"""A robot's own smoothed track, moved to pass through the joint smoother's marks of it.

Its own smoother takes the team's corrections for measurements. That gives the detail between the
marks, and the stretches in which it took no part, but not what its peers went on to learn.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import quat_inverse, quat_multiply, rotvec_from_quat
from navest_ros.navigation.smoother import Smoothed, Smoother
from navest_ros.navigation.state import ATTITUDE, plus
from navest_ros.team.smoother import MARK_S, Mark


class _Bend(NamedTuple):
    mark: Mark
    change: Array  # of the mark's states


class BentSmoother(Smoother):
    marks: Sequence[Mark] = ()

    def backwards(self) -> Iterator[Smoothed]:
        marks, later, between = {mark.t: mark for mark in self.marks}, None, []
        for own in super().backwards():
            between.append(own)
            if (mark := marks.pop(own.t, None)) and mark.states[-1] < len(own.mean):
                earlier = _bend(own, mark)
                yield from (_bent(each, earlier, later or earlier) for each in between)
                later, between = earlier, []
        yield from (_bent(each, later, later) if later else each for each in between)


def _bend(own: Smoothed, mark: Mark) -> _Bend:
    change = mark.mean - own.mean[mark.states]
    turn = quat_multiply(mark.quaternion, quat_inverse(own.quaternion))
    change[ATTITUDE] = rotvec_from_quat(turn) * mark.has_heading
    return _Bend(mark, change)


def _bent(own: Smoothed, earlier: _Bend, later: _Bend) -> Smoothed:
    first, second = earlier.mark, later.mark
    size = min(len(first.states), len(second.states), np.sum(second.states < len(own.mean)))
    states, span_s = first.states[:size], second.t - first.t
    share = (own.t - first.t) / span_s if span_s else 0.0
    change, covariance = np.zeros(len(own.mean)), own.covariance.copy()
    change[states] = (1 - share) * earlier.change[:size] + share * later.change[:size]
    marked = (1 - share) * first.covariance[:size, :size] + share * second.covariance[:size, :size]
    if min(abs(own.t - first.t), abs(second.t - own.t)) < MARK_S and first.has_heading:
        covariance[states[:, None], states] = marked
    else:
        covariance[states, states] = np.maximum(covariance[states, states], marked.diagonal())
    mean, quaternion = plus(own.mean, own.quaternion, change)
    return own._replace(mean=mean, quaternion=quaternion, covariance=covariance)
