"""An IMU: what a perfect one reads, and the errors of a real one.

Equations: Groves, "Principles of GNSS, Inertial, and Multisensor Integrated Navigation Systems",
2013, sections 5.4 (local-level navigation, here solved for the readings) and 4.4 (errors).
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from navest_ros.arrays import Array
from navest_ros.geometry import wgs84
from navest_ros.geometry.rotations import matrix_from_rpy
from navest_ros.inertial.grades import GRADES, ImuErrors
from navest_ros.samples import Triple
from navest_ros.simulation.noise import gauss_markov
from navest_ros.simulation.recording import TrueErrors
from navest_ros.simulation.trajectory import States, Trajectory, as_table, radii
from navest_ros.tables import Table

_ZERO: Triple = (0.0, 0.0, 0.0)
_PERFECT = ImuErrors(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0)
_DIFFERENCE_S = 1e-4
_VIBRATION_RAD_S_PER_M_S2 = 0.02
_FULL_VIBRATION_M_S = 0.2  # vibration fades out below this speed

# Uncompiled, it takes arrays as it is; compiling it for them would cost more than it saves.
_normal_gravity = getattr(wgs84.normal_gravity, 'py_func', wgs84.normal_gravity)


def ideal_imu(
    trajectory: Trajectory, t: ArrayLike, position_m: Triple = _ZERO, shift_s: float = 0.0
) -> tuple[Array, Array]:
    """Specific force and turn rate at a point of `base_link`, in its axes, each (n, 3)."""
    states = trajectory.at(t, shift_s)
    lat, turn = states.lat, states.turn_body
    earth_enu = wgs84.EARTH_RATE_RAD_S * np.column_stack([0 * lat, np.cos(lat), np.sin(lat)])
    coriolis = np.cross(2 * earth_enu + states.transport_enu, states.velocity_enu)
    force_enu = states.velocity_rate_enu + coriolis - _gravity_enu(states, position_m)
    force, earth_body = states.to_body(force_enu), states.to_body(earth_enu)
    if any(position_m):
        after, before = (trajectory.at(t, shift_s + s) for s in (_DIFFERENCE_S, -_DIFFERENCE_S))
        turn_rate = (after.turn_body - before.turn_body) / (2 * _DIFFERENCE_S)
        force += np.cross(turn_rate, position_m)
        force += np.cross(turn + 2 * earth_body, np.cross(turn, position_m))
    return force, turn + earth_body


def _gravity_enu(states: States, position_m: Triple) -> Array:
    """Gravity at a point of the body, where down is not quite what it is at `base_link`."""
    east_m, north_m, up_m = states.to_enu(position_m).T
    north_radius_m, east_radius_m = radii(states.lat, states.alt_m)
    northwards = north_m / north_radius_m
    size = _normal_gravity(np.sin(states.lat + northwards), states.alt_m + up_m)
    return -np.column_stack([size * east_m / east_radius_m, size * northwards, size])


@dataclass(frozen=True)
class Imu:
    """reading = matrix (ideal + vibration) + fixed, turn-on and in-run bias + white noise."""

    table: ClassVar[str] = 'imu'

    errors: ImuErrors | None = GRADES['consumer']  # None: perfect
    rate_hz: float = 100.0
    position_m: Triple = _ZERO  # in base_link
    rotation_deg: Triple = _ZERO  # roll, pitch and yaw in base_link
    delay_s: float = 0.0  # added to each stamp
    jitter: float = 0.0  # each sample is taken up to this share of a period early or late
    accel_bias: Triple = _ZERO  # the fixed parts, the same for every seed
    gyro_bias: Triple = _ZERO
    accel_scale: Triple = _ZERO
    gyro_scale: Triple = _ZERO
    cross_coupling_sd: float | None = None  # None: a tenth of the scale errors' sigma
    vibration_m_s2: float = 0.0

    def measure(self, trajectory: Trajectory, rng: np.random.Generator) -> tuple[Table, TrueErrors]:
        t = trajectory.stamps(self.rate_hz) + self.delay_s
        t[1:-1] += self.jitter / self.rate_hz * rng.uniform(-1, 1, len(t[1:-1]))
        rotation_body_imu = matrix_from_rpy(np.radians(self.rotation_deg))
        ideal = ideal_imu(trajectory, t, self.position_m, -self.delay_s)
        force, turn = (vectors @ rotation_body_imu for vectors in ideal)
        # Apart, so that vibration leaves the other errors as they were.
        accel_rng, gyro_rng, shake_rng = map(np.random.default_rng, rng.integers(2**62, size=3))
        if self.vibration_m_s2:
            speed_m_s = np.linalg.norm(trajectory.at(t, -self.delay_s).velocity_enu, axis=1)
            sd = self.vibration_m_s2 * np.tanh(speed_m_s / _FULL_VIBRATION_M_S)[:, None]
            force += sd * _vibration(shake_rng, len(t))
            turn += sd * _VIBRATION_RAD_S_PER_M_S2 * _vibration(shake_rng, len(t))
        accel, accel_errors = self._read('accel', force, accel_rng)
        gyro, gyro_errors = self._read('gyro', turn, gyro_rng)
        mounting = {
            'time_offset': np.array(self.delay_s),
            'imu_position': np.array(self.position_m),
            'imu_rotation_deg': np.array(self.rotation_deg),
        }
        table = as_table('t ax ay az gx gy gz', [t, *accel.T, *gyro.T])
        return table, accel_errors | gyro_errors | mounting

    def _read(self, triad: str, ideal: Array, rng: np.random.Generator) -> tuple[Array, TrueErrors]:
        errors = self.errors or _PERFECT
        noise, turn_on_sd, in_run_sd = (
            getattr(errors, f'{triad}_{name}') for name in ('noise', 'bias_sd', 'instability')
        )
        cross_sd = (
            errors.scale_sd / 10 if self.cross_coupling_sd is None else self.cross_coupling_sd
        )
        scale = getattr(self, f'{triad}_scale') + rng.normal(0, errors.scale_sd, 3)
        matrix = np.diag(1 + scale) + rng.normal(0, cross_sd, (3, 3)) * (1 - np.eye(3))
        bias = getattr(self, f'{triad}_bias') + rng.normal(0, turn_on_sd, 3)
        bias = bias + gauss_markov(
            rng, len(ideal), 1 / self.rate_hz, errors.correlation_time, np.full(3, in_run_sd)
        )
        reading = ideal @ matrix.T + bias + rng.normal(0, noise * self.rate_hz**0.5, ideal.shape)
        return reading, {f'{triad}_bias': bias, f'{triad}_scale': scale, f'{triad}_matrix': matrix}


def _vibration(rng: np.random.Generator, count: int) -> Array:
    """Unit noise with no power at low frequencies: a shaken sensor goes nowhere."""
    return np.diff(rng.standard_normal((count + 2, 3)), 2, axis=0) / 6**0.5
