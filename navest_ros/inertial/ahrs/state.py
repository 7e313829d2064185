"""Everything the attitude filter remembers, as numpy records that kernels change in place.

Frames: `b` is the IMU. `g` is where the gyro alone carries b: it drifts slowly and never jumps.
`n` is level with z up, at any heading; north is wherever the estimated field points in it.
"""

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any

# The error state, true minus estimated. The angle is about n's axes: R = exp(angle) R_estimated.
ANGLE = 0
VELOCITY = 3  # horizontal
POSITION = 5  # horizontal
GYRO_BIAS = 7
ACCEL_BIAS = 10
GYRO_MATRIX = 13  # scale and cross-coupling, by rows: rate = (I - matrix) (raw - bias)
ACCEL_DELAY = 22  # behind the gyro
FIELD = 23  # the Earth's, in n; fields are in units of the first one seen
DISTURBANCE = 26  # in n
IRON = 29  # hard iron, in b
MAG_DELAY = 32  # behind the gyro
MOVING_STATES = GYRO_BIAS  # those that others drive
INERTIAL_STATES = FIELD
ALL_STATES = 33

SIX_AXIS, NINE_AXIS = 0, 1
MAX_UPDATES = 14  # in one epoch: position 2, rest 3, field 3, offsets 6
HISTORY = 512  # samples of gyro attitude that a late magnetometer sample can reach back to

# Columns of an output row.
OUT_QUATERNION = 0
OUT_COVARIANCE = 4  # xx, yy, zz, xy, xz, yz
OUT_BIAS = 10
OUT_BIAS_VARIANCE = 13
OUT_ACCEL_BIAS = 16
OUT_REST = 19
OUT_DISTURBED = 20
SUMMARY_COLUMNS = 21  # these change once an epoch
OUT_GYRO_QUATERNION = 21  # q_gb
OUT_RATE = 25
OUT_EPOCH = 28  # -1: this sample has no estimate
OUT_COLUMNS = 29


def _record(**sizes: Any) -> np.dtype:
    """A size of 1 is a number, `int` a count or flag, and any other an array's shape."""
    kinds = {1: 'f8', int: 'i8'}
    fields = [(name, kinds.get(size, ('f8', size))) for name, size in sizes.items()]
    return np.dtype((np.record, fields))


KALMAN = _record(
    states=int,
    running=int,  # 0 while it is still being set from the raw samples
    t=1,
    q_ng=4,
    x=ALL_STATES,
    error=ALL_STATES,  # found in this epoch and not yet moved into x and q_ng
    p=(ALL_STATES, ALL_STATES),
    refused_rest_s=1,
    at_rest=int,
    released=int,  # see offsets.py
    # The last epoch, for the smoother.
    transition=(MOVING_STATES, INERTIAL_STATES),  # less the identity
    disturbance_decay=1,
    updates=int,
    h=(MAX_UPDATES + 1, ALL_STATES),
    gain=(MAX_UPDATES, ALL_STATES),
    innovation=MAX_UPDATES,
    variance=MAX_UPDATES,
    work=(MOVING_STATES, ALL_STATES),
)

# Integrals over the epoch under way, in g. Matrices are stored column after column.
SUMS = _record(
    duration_s=1,
    axes=9,  # of R_gb
    axes_by_rate=27,  # of each column of R_gb times each rate
    force=3,
    force_turning=3,  # of rate x force
    raw_rate=3,  # in b
    raw_force=3,  # in b
    rate_squared=1,
    roughness=1,  # of the squared second difference of the rate
    samples=1,
    blind_s=1,  # time with no usable rate
    fields=1,  # a count: the rest are plain sums
    field=3,
    field_axes=9,
    field_turning=3,
    raw_field=3,  # in b
)

STATE = _record(
    # From the settings.
    gravity=1,
    gyro_noise=1,
    accel_noise=1,
    accel_gain=3,
    latency_s=1,
    declination=1,
    wants_north=int,  # if not, yaw and its variance count from the start
    prior=ALL_STATES,  # variances
    wander=ALL_STATES,  # variances a second
    # Samples.
    started=int,
    start_t=1,
    t=1,
    step_s=1,  # the usual one
    q_gb=4,
    raw_rate=3,
    rate_change=3,
    rate=3,
    peak_rate=3,
    stuck_samples=int,
    blind_s=1,  # since the last epoch with a good gyro throughout
    lost_angle=1,  # what it may have missed in that time
    history=(HISTORY, 5),  # q_gb and t
    written=int,
    bad_samples=int,
    stale_samples=int,
    clipped_samples=int,
    gaps=int,
    epochs=int,
    # Motion.
    levelled_s=1,  # since tilt was last set directly
    force_stages=12,  # four low-pass stages in a row, in g
    energy=4,  # recent horizontal acceleration after each, squared
    speed_gained=3,  # in the present push
    pushed_s=1,
    calm_rate=3,
    calm_force=3,
    steady_s=1,
    usual_axes=9,  # the recent mean of R_gb
    relevellings=int,
    # Magnetometer.
    field_unit=1,
    field_t=1,
    field_noise=1,  # variance of one epoch's mean
    last_residual=3,
    unevenness=1,  # variance of the field about the model
    disturbed=int,
    disturbed_s=1,
    clean_s=1,
    trend=9,  # sums of 1, t, t², field and t field while steady
    fit=(7, 7),  # normal equations of field_fit.py
    fit_work=(7, 7),
    fit_s=1,
    confirmed=int,  # a field has once held through a turn
    iron_tries=int,  # changes of iron since the model last did
    doubt_from_t=1,  # the field changed then, and none has held through a turn since
    north_from_t=1,  # the fields before this time were refuted
    iron_changes=int,
    field_changes=int,
    # What every output row of this epoch shares.
    heading=1,  # see heading_offset
    summary=SUMMARY_COLUMNS,
)

# What the smoother carries backwards for one filter.
BACK = _record(
    adjoint=ALL_STATES,
    information=(ALL_STATES, ALL_STATES),
    released=int,
    linked=int,  # q_ng holds a later epoch's
    q_ng=4,
    bias=3,
    bias_effect=(3, 3),  # on the angle, in that epoch
    heading=1,
    yaw_variance=1,
    drift=1,
)
