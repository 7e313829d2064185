"""Strapdown mechanisation and its error dynamics, in the Earth-fixed frame `map`.

After Groves, "Principles of GNSS, Inertial, and Multisensor Integrated Navigation Systems",
2013, sections 5.3 and 14.2.3. `map` turns with the Earth but not with the vehicle, so the
transport rate of a local-level mechanisation shows here as gravity changing its direction along
the way. That is exact at any distance, and regular at the poles.

A sample is a row t, ax, ay, az, gx, gy, gz of instantaneous values in the sensor's axes;
`mounting` is the quaternion from those to the body's. The state vector is laid out as below. Its
attitude part stays zero: attitude is a quaternion, body to `map`, with its error about `map` axes.
"""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.earth_model import RATE, vertical
from navest_ros.geometry.rotations import (
    cross,
    matrix_from_quat,
    quat_from_rotvec,
    quat_multiply,
    rotate,
    skew,
)
from navest_ros.geometry.wgs84 import SEMI_MAJOR_M
from navest_ros.jit import kernel

POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS, ACCEL_SCALE, GYRO_SCALE, SIZE = range(0, 24, 3)
# Columns of a track: the IMU's position and velocity, the body's attitude and turn rate.
TRACK_QUATERNION, TRACK_TURN, TRACK_SIZE = 6, 10, 13


@kernel
def corrected(mean: Array, mounting: Array, sample: Array) -> tuple[Array, Array]:
    """Specific force and turn rate of one sample in body axes, without bias and scale error."""
    force, rate = np.empty(3), np.empty(3)
    for i in range(3):
        force[i] = (sample[1 + i] - mean[ACCEL_BIAS + i]) / (1.0 + mean[ACCEL_SCALE + i])
        rate[i] = (sample[4 + i] - mean[GYRO_BIAS + i]) / (1.0 + mean[GYRO_SCALE + i])
    return rotate(mounting, force), rotate(mounting, rate)


@kernel
def step(
    mean: Array, quaternion: Array, mounting: Array, earth: Array,
    before: Array, start: Array, end: Array,
) -> Array:  # fmt: skip
    """Move position and velocity in `mean` from sample `start` to `end`; return the attitude.

    Time may run backwards. `before` precedes `start`; pass `start` again where there is none.
    """
    dt = end[0] - start[0]
    force_0, rate_0 = corrected(mean, mounting, start)
    force_1, rate_1 = corrected(mean, mounting, end)

    # Bortz's equation over a parabola through three rates: under coning, the parabola's bend
    # matters as much as the cross product. A burst of stamps would only magnify noise in it.
    coning = cross(rate_0, rate_1)
    turn, earth_turn, halfway_m = np.empty(3), np.empty(3), np.empty(3)
    for i in range(3):
        turn[i] = 0.5 * (rate_0[i] + rate_1[i]) * dt + coning[i] * dt * dt / 12.0
        earth_turn[i] = -earth[RATE, i] * dt
        halfway_m[i] = mean[POSITION + i] + 0.5 * dt * mean[VELOCITY + i]
    earlier_dt = start[0] - before[0]
    if 0.3 * dt < earlier_dt < 3.0 * dt:
        rate_before = corrected(mean, mounting, before)[1]
        for i in range(3):
            bend = (rate_1[i] - rate_0[i]) / dt - (rate_0[i] - rate_before[i]) / earlier_dt
            turn[i] -= bend / (dt + earlier_dt) * dt**3 / 6.0
    turned = quat_multiply(
        quat_from_rotvec(earth_turn), quat_multiply(quaternion, quat_from_rotvec(turn))
    )

    # Each force is resolved with the attitude of its own instant, which is what the rotation and
    # sculling terms of an algorithm on increments approximate.
    force_0, force_1 = rotate(quaternion, force_0), rotate(turned, force_1)
    up, gravity, _ = vertical(earth, halfway_m)
    coriolis = cross(earth[RATE], mean[VELOCITY:ATTITUDE])
    for i in range(3):
        free_fall = -gravity * up[i] - 2.0 * coriolis[i]
        push = (2.0 * force_0[i] + force_1[i]) / 6.0 + 0.5 * free_fall
        mean[POSITION + i] += (mean[VELOCITY + i] + push * dt) * dt
        mean[VELOCITY + i] += (0.5 * (force_0[i] + force_1[i]) + free_fall) * dt
    return turned


@kernel
def integrate(
    mean: Array, quaternion: Array, mounting: Array, earth: Array, samples: Array, first: int
) -> Array:
    """The track from a state that holds at sample `first`: a row for that and each later one."""
    mean = mean.copy()
    track = np.empty((len(samples) - first, TRACK_SIZE))
    for k in range(first, len(samples)):
        if k > first:
            before = samples[max(k - 2, 0)]
            quaternion = step(mean, quaternion, mounting, earth, before, samples[k - 1], samples[k])
        rate = corrected(mean, mounting, samples[k])[1]
        row = track[k - first]
        for i in range(6):
            row[i] = mean[i]
        for i in range(4):
            row[TRACK_QUATERNION + i] = quaternion[i]
        for i in range(3):
            row[TRACK_TURN + i] = rate[i]
    return track


@kernel
def look_back(
    mean: Array, quaternion: Array, mounting: Array, earth: Array, samples: Array, t: float
) -> tuple[Array, Array, Array]:
    """From a state at the last sample: its track row at an earlier `t`, its acceleration there,
    and the specific force integrated since, both in `map`.

    Turn rate and acceleration are means over 0.1 s, or vibration would enter Jacobians.
    """
    then = mean.copy()
    k = len(samples) - 1
    t = min(max(t, samples[0, 0]), samples[k, 0])
    while samples[k, 0] > t:
        end = samples[k - 1].copy()
        if end[0] < t:
            share = (t - end[0]) / (samples[k, 0] - end[0])
            for i in range(7):
                end[i] += share * (samples[k, i] - end[i])
        quaternion = step(then, quaternion, mounting, earth, samples[k], samples[k], end)
        k -= 1
    middle_t = min(t, samples[-1, 0] - 0.05)
    smooth, count = np.zeros(7), 0
    for j in range(len(samples)):
        if j == k or abs(samples[j, 0] - middle_t) <= 0.051:
            count += 1
            for i in range(1, 7):
                smooth[i] += (samples[j, i] - smooth[i]) / count
    force, rate = corrected(mean, mounting, smooth)
    acceleration, impulse, row = rotate(quaternion, force), np.empty(3), np.empty(TRACK_SIZE)
    up, gravity, _ = vertical(earth, then[:VELOCITY])
    for i in range(3):
        acceleration[i] -= gravity * up[i]
        impulse[i] = mean[VELOCITY + i] - then[VELOCITY + i]
        impulse[i] += gravity * up[i] * (samples[-1, 0] - t)
        row[POSITION + i], row[VELOCITY + i] = then[POSITION + i], then[VELOCITY + i]
        row[TRACK_TURN + i] = rate[i]
    for i in range(4):
        row[TRACK_QUATERNION + i] = quaternion[i]
    return row, acceleration, impulse


@kernel
def error_dynamics(
    mean: Array, mounting: Array, earth: Array, samples: Array, track: Array, density: Array
) -> tuple[Array, Array]:
    """Transition and noise of the errors over `samples`, along their `track`.

    `density` is the white noise's power: three accelerometers, three gyros, by sensor axis.
    """
    span_s = samples[-1, 0] - samples[0, 0]
    drift, noise = np.zeros((SIZE, SIZE)), np.zeros((SIZE, SIZE))
    impulse = np.zeros(3)
    for k in range(len(samples)):
        dt = 0.5 * (samples[min(k + 1, len(samples) - 1), 0] - samples[max(k - 1, 0), 0])
        axes = matrix_from_quat(quat_multiply(track[k, TRACK_QUATERNION:TRACK_TURN], mounting))
        for j in range(3):
            accel_gain = 1.0 / (1.0 + mean[ACCEL_SCALE + j])
            gyro_gain = 1.0 / (1.0 + mean[GYRO_SCALE + j])
            force = (samples[k, 1 + j] - mean[ACCEL_BIAS + j]) * accel_gain
            rate = (samples[k, 4 + j] - mean[GYRO_BIAS + j]) * gyro_gain
            for i in range(3):
                share = axes[i, j] * dt
                impulse[i] += share * force
                drift[VELOCITY + i, ACCEL_BIAS + j] -= share * accel_gain
                drift[VELOCITY + i, ACCEL_SCALE + j] -= share * accel_gain * force
                drift[ATTITUDE + i, GYRO_BIAS + j] -= share * gyro_gain
                drift[ATTITUDE + i, GYRO_SCALE + j] -= share * gyro_gain * rate
                for m in range(3):
                    noise[VELOCITY + i, VELOCITY + m] += share * axes[m, j] * density[j]
                    noise[ATTITUDE + i, ATTITUDE + m] += share * axes[m, j] * density[3 + j]

    up, gravity, _ = vertical(earth, mean[:VELOCITY])
    on_globe = earth[RATE, 1] != 0.0 or earth[RATE, 2] != 0.0
    gradient = gravity / SEMI_MAJOR_M * span_s if on_globe else 0.0
    tipping, spin = skew(impulse), skew(earth[RATE])
    for i in range(3):
        drift[POSITION + i, VELOCITY + i] = span_s
        drift[VELOCITY + i, POSITION + i] = -gradient
        for j in range(3):
            drift[VELOCITY + i, POSITION + j] += 3.0 * gradient * up[i] * up[j]
            drift[VELOCITY + i, VELOCITY + j] = -2.0 * spin[i, j] * span_s
            drift[VELOCITY + i, ATTITUDE + j] = -tipping[i, j]
            drift[ATTITUDE + i, ATTITUDE + j] = -spin[i, j] * span_s

    # Three terms of the exponential carry a gyro bias all the way to position.
    squared = drift @ drift
    cubed, spread = squared @ drift, drift @ noise
    far = spread @ drift.T
    for i in range(SIZE):
        for j in range(SIZE):
            noise[i, j] += 0.5 * (spread[i, j] + spread[j, i]) + far[i, j] / 3.0
            drift[i, j] += 0.5 * squared[i, j] + cubed[i, j] / 6.0
        drift[i, i] += 1.0
    return drift, noise
