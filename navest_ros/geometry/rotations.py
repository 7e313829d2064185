"""Rotations for kernels and per-sample code; whole arrays are scipy's job.

Quaternions are Hamilton, ordered x, y, z, w. Formulae: Sola, "Quaternion kinematics for the
error-state Kalman filter", 2017, sections 1 and 2.
"""

import math
from collections.abc import Sequence

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry import tuples
from navest_ros.jit import kernel


@kernel
def skew(v: Array) -> Array:
    """The matrix that takes u to v x u."""
    m = np.zeros((3, 3))
    m[0, 1], m[0, 2], m[1, 2] = -v[2], v[1], -v[0]
    m[1, 0], m[2, 0], m[2, 1] = v[2], -v[1], v[0]
    return m


@kernel
def cross(a: Array, b: Array) -> Array:
    return np.array(tuples.cross(a, b))


@kernel
def quat_multiply(a: Array, b: Array) -> Array:
    """The rotation b, then a, at unit length."""
    return np.array(tuples.quat_multiply(a, b))


@kernel
def quat_inverse(q: Array) -> Array:
    inverse = np.empty(4)
    inverse[0], inverse[1], inverse[2], inverse[3] = -q[0], -q[1], -q[2], q[3]
    return inverse


@kernel
def quat_from_rotvec(v: Array) -> Array:
    return np.array(tuples.quat_from_rotvec(v))


@kernel
def rotvec_from_quat(q: Array) -> Array:
    """The shorter way round."""
    sine = math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2])
    scale = 2.0 if sine < 1e-8 else 2.0 * math.atan2(sine, abs(q[3])) / sine
    if q[3] < 0.0:
        scale = -scale
    v = np.empty(3)
    v[0], v[1], v[2] = scale * q[0], scale * q[1], scale * q[2]
    return v


@kernel
def matrix_from_quat(q: Array) -> Array:
    rows, m = tuples.rows_from_quat(q), np.empty((3, 3))
    for i in range(3):
        m[i, 0], m[i, 1], m[i, 2] = rows[i]
    return m


def quat_from_matrix(m: Array) -> Array:
    from transforms3d.quaternions import mat2quat

    return np.roll(mat2quat(m), -1)


def matrix_from_rpy(rpy_rad: Sequence[float] | Array) -> Array:
    """Roll, pitch and yaw about the fixed x, y and z axes, as in URDF."""
    from transforms3d.euler import euler2mat

    return euler2mat(*rpy_rad)


def rpy_from_matrix(m: Array) -> Array:
    from transforms3d.euler import mat2euler

    return np.array(mat2euler(m))


def quat_between(start: Array, end: Array) -> Array:
    """The smallest rotation that turns the direction `start` into the direction `end`."""
    axis = cross(start, end)
    sine, cosine = float(np.linalg.norm(axis)), float(start @ end)
    if sine <= 1e-9 * abs(cosine):  # parallel or opposite: any axis across them serves
        axis = cross(start, np.eye(3)[np.argmin(np.abs(start))])
    return quat_from_rotvec(axis * (math.atan2(sine, cosine) / np.linalg.norm(axis)))


def wrap_angle(angle_rad: float) -> float:
    """The same angle in [-pi, pi)."""
    return (angle_rad + math.pi) % math.tau - math.pi


@kernel
def rotate(q: Array, v: Array) -> Array:
    """The vector v turned by q."""
    return np.array(tuples.rotate(q, v))
