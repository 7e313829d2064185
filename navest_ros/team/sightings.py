"""A range, and perhaps a bearing, from one robot to another, as a function of both states."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.rotations import cross, matrix_from_quat, wrap_angle
from navest_ros.navigation.results import Outcome
from navest_ros.radio.blocked_paths import weigh

# Rows of `End.jacobian`.
TAG, TURN, SCALE, BIAS, AXIS, END_ROWS = slice(0, 3), slice(3, 6), 6, 7, 8, 9
_BLOCKED, _EXCESS_SIGMAS = 0.05, 5.0  # the prior of a blocked path, and its usual excess
_LEAST_DISTANCE_M = 0.01
_VIEW_RAD = 0.9
BEND = 0.5  # the share of a range's second-order term that counts as noise, as for anchors


class Sighting(NamedTuple):
    t: float
    range_m: float  # this or the bearing may be NaN
    sd_m: float
    bearing_rad: float
    sd_bearing_rad: float
    source: str  # the observer's tag
    target: str  # the other robot's tag, or its name


class End(NamedTuple):
    """What one robot believes of its own end of a sighting."""

    position_m: Array  # of the tag, in map
    quaternion: Array  # base_link to map
    scale: float  # this and the next two are errors of the ranges that the tag measures
    bias_m: float
    axis: float  # see `off_axis`
    loose_m: float  # sigma of the tag's place that no state covers
    jacobian: Array  # END_ROWS x n


class Line(NamedTuple):
    """One measured number, linearised."""

    residual: float
    by_observer: Array  # by the rows of its end
    by_target: Array
    noise: float
    is_range: bool


class Fused(NamedTuple):
    """The correction is `gains @ residuals`, and the covariance loses `gains @ gains.T`."""

    gains: Array  # a column for each residual
    residuals: Array  # independent, and of unit variance
    outcomes: list[Outcome]  # of each sighting


def off_axis(bearing_rad: float) -> tuple[float, float]:
    """The share by which a unit of the axis error lengthens a range, and its slope by the bearing.

    A sensor that looks ahead errs by the angle from its axis: a camera that gives depth for range
    has an axis error of -1. Whatever sees further round is a radio, which has none.
    """
    if abs(bearing_rad) > _VIEW_RAD:
        return 0.0, 0.0
    return 1 - math.cos(bearing_rad), math.sin(bearing_rad)


def lines(seen: Sighting, observer: End, target: End, apart: Array) -> Iterator[Line]:
    """`apart` is the covariance of the vector from tag to tag."""
    toward_m = target.position_m - observer.position_m
    distance_m = math.sqrt(toward_m @ toward_m)
    if distance_m < _LEAST_DISTANCE_M:
        return
    along, loose = toward_m / distance_m, observer.loose_m**2 + target.loose_m**2
    lengthwise = max(float(along @ apart @ along), 0.0)
    across = max(float(apart.trace()) - lengthwise, 0.0)
    rotation = matrix_from_quat(observer.quaternion)
    forward, left, _ = toward_m @ rotation
    flat_m, bearing_rad = math.hypot(forward, left), math.atan2(left, forward)
    level, measured = flat_m > 0.2 * distance_m, not math.isnan(seen.bearing_rad)
    of_bearing = np.zeros((2, END_ROWS))  # by the observer's end, and by the target's
    if level:
        by_toward = rotation @ np.array([-left, forward, 0.0]) / flat_m**2
        of_bearing[:, TAG] = -by_toward, by_toward
        of_bearing[0, TURN] = cross(by_toward, toward_m)
    if not math.isnan(seen.range_m):
        share, slope = off_axis(wrap_angle(seen.bearing_rad) if measured else bearing_rad)
        stretch = 1 + observer.scale + observer.axis * share
        rows = of_bearing * (0.0 if measured else observer.axis * slope * distance_m)
        rows[:, TAG] += -stretch * along, stretch * along
        rows[0, [SCALE, BIAS, AXIS]] = distance_m, 1.0, share * distance_m
        bend = BEND**2 * min(across**2 / (2 * distance_m**2), across)
        residual_m = seen.range_m - stretch * distance_m - observer.bias_m
        yield Line(residual_m, rows[0], rows[1], seen.sd_m**2 + loose + bend, True)
    if measured and level:
        residual_rad = wrap_angle(seen.bearing_rad - bearing_rad)
        noise = seen.sd_bearing_rad**2 + loose / flat_m**2 + across * lengthwise / flat_m**4
        yield Line(residual_rad, of_bearing[0], of_bearing[1], noise, False)


def weighed(line: Line, residual: float, variance: float) -> tuple[Outcome, float, float]:
    """The outcome, and the residual and variance with which a Kalman update does it justice."""
    excess_m = _EXCESS_SIGMAS * math.sqrt(line.noise)
    verdict = weigh(residual, variance, _BLOCKED * line.is_range, excess_m)
    outcome = Outcome.USED if verdict.clear > 0.5 else Outcome.WEAKENED
    if verdict.clear + verdict.blocked < 0.01:
        outcome = Outcome.REFUSED
    weight = min(verdict.weight, 1.0)
    return outcome, verdict.residual_m / weight, variance / weight


def worst(outcomes: Sequence[Outcome]) -> Outcome:
    return max(outcomes, key=list(Outcome).index, default=Outcome.WAITING)


def fuse(
    covariance: Array, of_observer: slice, of_target: slice,
    sightings: Sequence[tuple[Sighting, End, End]],
) -> Fused:  # fmt: skip
    """Sightings of one robot by another, whose states are at these places in `covariance`."""
    jacobian, residuals, outcomes = whitened(covariance, of_observer, of_target, sightings)
    return Fused(covariance @ jacobian.T, residuals, outcomes)


def whitened(
    covariance: Array, of_observer: slice, of_target: slice,
    sightings: Sequence[tuple[Sighting, End, End]],
) -> tuple[Array, Array, list[Outcome]]:  # fmt: skip
    """As `fuse`, with the Jacobian of those residuals in place of the gains."""
    size = len(covariance)
    jacobian, residuals, outcomes = np.zeros((0, size)), np.zeros(0), []
    for seen, observer, target in sightings:
        by_observer, by_target = np.zeros((2, END_ROWS, size))
        by_observer[:, of_observer], by_target[:, of_target] = observer.jacobian, target.jacobian
        between, own = by_target[TAG] - by_observer[TAG], []
        for line in lines(seen, observer, target, between @ covariance @ between.T):
            row = line.by_observer @ by_observer + line.by_target @ by_target
            shared = covariance @ row
            earlier = jacobian @ shared
            residual = line.residual - float(earlier @ residuals)
            variance = max(float(row @ shared - earlier @ earlier), 0.0) + line.noise
            outcome, residual, variance = weighed(line, residual, variance)
            own.append(outcome)
            if outcome is not Outcome.REFUSED:
                jacobian = np.vstack([jacobian, (row - earlier @ jacobian) / math.sqrt(variance)])
                residuals = np.append(residuals, residual / math.sqrt(variance))
        outcomes.append(worst(own))
    return jacobian, residuals, outcomes
