"""From the estimates at epochs to a result table with a row for each motion sample."""

from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.rotations import (
    quat_from_rotvec,
    quat_inverse,
    quat_multiply,
    rotvec_from_quat,
)
from navest_ros.inertial.strapdown import TRACK_QUATERNION, TRACK_TURN
from navest_ros.jit import kernel
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.output import move_to_base
from navest_ros.tables import Table

_TRACK_COLUMNS = ('x', 'y', 'z', 'vx', 'vy', 'vz', 'qx', 'qy', 'qz', 'qw')
_SD_COLUMNS = ('x', 'y', 'z', 'vx', 'vy', 'vz', 'roll', 'pitch', 'yaw')
_SLEW = 0.5  # the applied time offset changes by at most this much a second, so that t rises


class Knot(NamedTuple):
    """The estimate at the end of an epoch."""

    t: float
    mean: Array
    quaternion: Array
    earth: Array
    variance: Array  # of base_link's position, velocity and attitude
    time_offset_s: float


def result_table(
    motion: Motion, knots: list[Knot], samples: Array, frame: MapFrame | None, *, smooth: bool,
    attitude: bool, timed: bool,
) -> Table:  # fmt: skip
    """Each knot is carried on through the samples up to the next; if `smooth`, bent to meet it.

    If `timed`, a time offset is in play, and t is on the GNSS clock.
    """
    knot_t = np.array([knot.t for knot in knots])
    if motion.table is None:
        samples = knot_t[:, None]
    starts = np.append(samples[:, 0].searchsorted(knot_t), len(samples))
    pieces, stamps = [], []
    for k, knot in enumerate(knots):
        first, stop = starts[k], starts[k + 1]
        gap = samples[min(stop, len(samples) - 1), 0] - knot.t > motion.longest_gap_s
        if gap:
            stop = first + int(samples[first:stop, 0].searchsorted(knot.t + 0.1))
        bend = smooth and not gap and k + 1 < len(knots) and motion.table is not None
        oldest = max(first - 1, 0)
        track = motion.track(
            knot.mean, knot.quaternion, knot.earth, samples[oldest : stop + bend], first - oldest
        )
        if bend:
            _bend(track, samples[first : stop + 1], knots[k + 1].mean, knots[k + 1].quaternion)
        pieces.append(track[: stop - first])
        stamps.append(samples[first:stop, 0])
    track, t = np.concatenate(pieces), np.concatenate(stamps)
    counts = [len(piece) for piece in pieces]
    del pieces, stamps
    move_to_base(track, motion.centre_m)

    table: Table = {'t': t}
    if timed:
        wanted_s = np.repeat([knot.time_offset_s for knot in knots], counts)
        applied_s = _slewed(t, wanted_s)
        table['t'] = t - applied_s
        track[:, :3] += track[:, 3:6] * (wanted_s - applied_s)[:, None]
    if frame is not None:
        table['lat'], table['lon'], table['alt'] = frame.to_geodetic(track[:, :3])
    table.update(zip(_TRACK_COLUMNS[: 10 if attitude else 6], track.T, strict=False))
    sd = np.sqrt(np.array([knot.variance for knot in knots]).clip(min=1e-12))
    for name, column in zip(_SD_COLUMNS[: 9 if attitude else 6], sd.T, strict=False):
        table[f'sd_{name}'] = np.repeat(column, counts)
    if timed:
        table['t_imu'] = t
    return table


@kernel
def _bend(track: Array, samples: Array, mean: Array, quaternion: Array) -> None:
    """Spread the miss at the track's end evenly over it."""
    end = track[-1].copy()
    miss_rad = rotvec_from_quat(
        quat_multiply(quaternion, quat_inverse(end[TRACK_QUATERNION:TRACK_TURN]))
    )
    for k in range(1, len(track)):
        share = (samples[k, 0] - samples[0, 0]) / (samples[-1, 0] - samples[0, 0])
        for i in range(6):
            track[k, i] += share * (mean[i] - end[i])
        turned = quat_multiply(
            quat_from_rotvec(share * miss_rad), track[k, TRACK_QUATERNION:TRACK_TURN]
        )
        for i in range(4):
            track[k, TRACK_QUATERNION + i] = turned[i]


@kernel
def _slewed(t: Array, wanted_s: Array) -> Array:
    applied_s = wanted_s.copy()
    for k in range(1, len(t)):
        most_s = _SLEW * (t[k] - t[k - 1])
        applied_s[k] = min(max(wanted_s[k], applied_s[k - 1] - most_s), applied_s[k - 1] + most_s)
    return applied_s
