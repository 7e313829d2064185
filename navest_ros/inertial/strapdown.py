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
from navest_ros.geometry.earth_model import RATE, plumb
from navest_ros.geometry.rotations import skew
from navest_ros.geometry.tuples import (
    Quad,
    Triple,
    cross,
    quad,
    quat_from_rotvec,
    quat_multiply,
    rotate,
    rows_from_quat,
)
from navest_ros.geometry.wgs84 import SEMI_MAJOR_M
from navest_ros.jit import kernel

POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS, ACCEL_SCALE, GYRO_SCALE, SIZE = range(0, 24, 3)
# Columns of a track: the IMU's position and velocity, the body's attitude and turn rate.
TRACK_QUATERNION, TRACK_TURN, TRACK_SIZE = 6, 10, 13


@kernel
def _corrected(mean: Array, mounting: Quad, sample: Array) -> tuple[Triple, Triple]:
    """Specific force and turn rate of one sample in body axes, without bias and scale error."""
    force = (
        (sample[1] - mean[ACCEL_BIAS]) / (1.0 + mean[ACCEL_SCALE]),
        (sample[2] - mean[ACCEL_BIAS + 1]) / (1.0 + mean[ACCEL_SCALE + 1]),
        (sample[3] - mean[ACCEL_BIAS + 2]) / (1.0 + mean[ACCEL_SCALE + 2]),
    )
    rate = (
        (sample[4] - mean[GYRO_BIAS]) / (1.0 + mean[GYRO_SCALE]),
        (sample[5] - mean[GYRO_BIAS + 1]) / (1.0 + mean[GYRO_SCALE + 1]),
        (sample[6] - mean[GYRO_BIAS + 2]) / (1.0 + mean[GYRO_SCALE + 2]),
    )
    return rotate(mounting, force), rotate(mounting, rate)


@kernel
def _sum(a: Triple, a_times: float, b: Triple, b_times: float) -> Triple:
    return (
        a[0] * a_times + b[0] * b_times,
        a[1] * a_times + b[1] * b_times,
        a[2] * a_times + b[2] * b_times,
    )


@kernel
def _step(
    mean: Array, quaternion: Quad, earth: Array, dt: float, start: tuple[Triple, Triple],
    end: tuple[Triple, Triple], earlier_dt: float, earlier_rate: Triple,
) -> Quad:  # fmt: skip
    """Move position and velocity in `mean` from one corrected sample to the next, and return the
    attitude. Time may run backwards. Where no sample precedes `start`, `earlier_dt` is 0."""
    (force_0, rate_0), (force_1, rate_1) = start, end

    # Bortz's equation over a parabola through three rates: under coning, the parabola's bend
    # matters as much as the cross product. A burst of stamps would only magnify noise in it.
    turn = _sum(_sum(rate_0, 0.5, rate_1, 0.5), dt, cross(rate_0, rate_1), dt * dt / 12.0)
    if 0.3 * dt < earlier_dt < 3.0 * dt:
        rise, earlier_rise = _sum(rate_1, 1.0, rate_0, -1.0), _sum(rate_0, 1.0, earlier_rate, -1.0)
        bend = _sum(rise, 1.0 / dt, earlier_rise, -1.0 / earlier_dt)
        turn = _sum(turn, 1.0, bend, -(dt**3) / (6.0 * (dt + earlier_dt)))
    spin = earth[RATE, 0], earth[RATE, 1], earth[RATE, 2]
    earth_turn = quat_from_rotvec((-spin[0] * dt, -spin[1] * dt, -spin[2] * dt))
    turned = quat_multiply(earth_turn, quat_multiply(quaternion, quat_from_rotvec(turn)))

    # Each force is resolved with the attitude of its own instant, which is what the rotation and
    # sculling terms of an algorithm on increments approximate.
    force_0, force_1 = rotate(quaternion, force_0), rotate(turned, force_1)
    velocity = mean[VELOCITY], mean[VELOCITY + 1], mean[VELOCITY + 2]
    x_m, y_m, z_m = _sum((mean[0], mean[1], mean[2]), 1.0, velocity, 0.5 * dt)
    up, gravity, _ = plumb(earth, x_m, y_m, z_m)
    free_fall = _sum(up, -gravity, cross(spin, velocity), -2.0)
    for i in range(3):
        push = (2.0 * force_0[i] + force_1[i]) / 6.0 + 0.5 * free_fall[i]
        mean[POSITION + i] += (velocity[i] + push * dt) * dt
        mean[VELOCITY + i] += (0.5 * (force_0[i] + force_1[i]) + free_fall[i]) * dt
    return turned


@kernel
def _fill(row: Array, mean: Array, quaternion: Quad, rate: Triple) -> None:
    for i in range(3):
        row[POSITION + i], row[VELOCITY + i] = mean[POSITION + i], mean[VELOCITY + i]
        row[TRACK_QUATERNION + i], row[TRACK_TURN + i] = quaternion[i], rate[i]
    row[TRACK_QUATERNION + 3] = quaternion[3]


@kernel
def integrate(
    mean: Array, quaternion: Array, mounting: Array, earth: Array, samples: Array, first: int
) -> Array:
    """The track from a state that holds at sample `first`: a row for that and each later one."""
    mean, attitude, mounted = mean.copy(), quad(quaternion, 0), quad(mounting, 0)
    track = np.empty((len(samples) - first, TRACK_SIZE))
    now = _corrected(mean, mounted, samples[first])
    earlier_rate = _corrected(mean, mounted, samples[max(first - 1, 0)])[1]
    earlier_dt = samples[first, 0] - samples[max(first - 1, 0), 0]
    _fill(track[0], mean, attitude, now[1])
    for k in range(first + 1, len(samples)):
        dt, then = samples[k, 0] - samples[k - 1, 0], now
        now = _corrected(mean, mounted, samples[k])
        attitude = _step(mean, attitude, earth, dt, then, now, earlier_dt, earlier_rate)
        earlier_dt, earlier_rate = dt, then[1]
        _fill(track[k - first], mean, attitude, now[1])
    return track


@kernel
def look_back(
    mean: Array, quaternion: Array, mounting: Array, earth: Array, samples: Array, t: float
) -> tuple[Array, Array, Array]:
    """From a state at the last sample: its track row at an earlier `t`, its acceleration there,
    and the specific force integrated since, both in `map`.

    Turn rate and acceleration are means over 0.1 s, or vibration would enter Jacobians.
    """
    then, attitude, mounted = mean.copy(), quad(quaternion, 0), quad(mounting, 0)
    k = len(samples) - 1
    t = min(max(t, samples[0, 0]), samples[k, 0])
    later = _corrected(mean, mounted, samples[k])
    while samples[k, 0] > t:
        force, rate = _corrected(mean, mounted, samples[k - 1])
        dt = max(samples[k - 1, 0], t) - samples[k, 0]
        share = dt / (samples[k - 1, 0] - samples[k, 0])
        earlier = _sum(force, share, later[0], 1 - share), _sum(rate, share, later[1], 1 - share)
        attitude = _step(then, attitude, earth, dt, later, earlier, 0.0, rate)
        later, k = earlier, k - 1
    middle_t = min(t, samples[-1, 0] - 0.05)
    smooth, count = np.zeros(7), 0
    for j in range(len(samples)):
        if j == k or abs(samples[j, 0] - middle_t) <= 0.051:
            count += 1
            for i in range(1, 7):
                smooth[i] += (samples[j, i] - smooth[i]) / count
    force, rate = _corrected(mean, mounted, smooth)
    force = rotate(attitude, force)
    acceleration, impulse, row = np.empty(3), np.empty(3), np.empty(TRACK_SIZE)
    up, gravity, _ = plumb(earth, then[0], then[1], then[2])
    for i in range(3):
        acceleration[i] = force[i] - gravity * up[i]
        impulse[i] = mean[VELOCITY + i] - then[VELOCITY + i]
        impulse[i] += gravity * up[i] * (samples[-1, 0] - t)
    _fill(row, then, attitude, rate)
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
        axes = rows_from_quat(quat_multiply(quad(track[k], TRACK_QUATERNION), quad(mounting, 0)))
        for j in range(3):
            accel_gain = 1.0 / (1.0 + mean[ACCEL_SCALE + j])
            gyro_gain = 1.0 / (1.0 + mean[GYRO_SCALE + j])
            force = (samples[k, 1 + j] - mean[ACCEL_BIAS + j]) * accel_gain
            rate = (samples[k, 4 + j] - mean[GYRO_BIAS + j]) * gyro_gain
            for i in range(3):
                share = axes[i][j] * dt
                impulse[i] += share * force
                drift[VELOCITY + i, ACCEL_BIAS + j] -= share * accel_gain
                drift[VELOCITY + i, ACCEL_SCALE + j] -= share * accel_gain * force
                drift[ATTITUDE + i, GYRO_BIAS + j] -= share * gyro_gain
                drift[ATTITUDE + i, GYRO_SCALE + j] -= share * gyro_gain * rate
                for m in range(3):
                    noise[VELOCITY + i, VELOCITY + m] += share * axes[m][j] * density[j]
                    noise[ATTITUDE + i, ATTITUDE + m] += share * axes[m][j] * density[3 + j]

    up, gravity, _ = plumb(earth, mean[0], mean[1], mean[2])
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
