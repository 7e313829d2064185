"""Vectors and quaternions (x, y, z, w) as tuples, which unlike arrays cost no allocation.

Every argument may be a tuple or an array.
"""

import math
from typing import Any, TypeAlias

from navest_ros.arrays import Array
from navest_ros.jit import kernel

Vector: TypeAlias = Any
Quaternion: TypeAlias = Any


@kernel
def take(array: Array, first: int) -> Vector:
    return array[first], array[first + 1], array[first + 2]


@kernel
def put(array: Array, first: int, values: tuple) -> None:
    for i in range(len(values)):
        array[first + i] = values[i]


@kernel
def quaternion(array: Array) -> Quaternion:
    return array[0], array[1], array[2], array[3]


@kernel
def add(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@kernel
def scaled(a: Vector, factor: float) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def approach(array: Array, first: int, target: Vector, share: float) -> Vector:
    """One step of a low-pass filter that is kept in `array`; returns its new value."""
    for i in range(3):
        array[first + i] += share * (target[i] - array[first + i])
    return take(array, first)


@kernel
def product(a: Quaternion, b: Quaternion) -> Quaternion:
    """The rotation b, then a."""
    return (
        a[3] * b[0] + a[0] * b[3] + a[1] * b[2] - a[2] * b[1],
        a[3] * b[1] + a[1] * b[3] + a[2] * b[0] - a[0] * b[2],
        a[3] * b[2] + a[2] * b[3] + a[0] * b[1] - a[1] * b[0],
        a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2],
    )


@kernel
def inverse(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@kernel
def unit(q: Quaternion) -> Quaternion:
    factor = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return factor * q[0], factor * q[1], factor * q[2], factor * q[3]


@kernel
def turn(rotvec: Vector) -> Quaternion:
    square = dot(rotvec, rotvec)
    if square < 0.01:  # the series is good to 1e-10 here, and much the faster
        sine = 0.5 - square * (1 / 48 - square * (1 / 3840))
        cosine = 1.0 - square * (1 / 8 - square * (1 / 384 - square * (1 / 46080)))
    else:
        angle = math.sqrt(square)
        sine, cosine = math.sin(0.5 * angle) / angle, math.cos(0.5 * angle)
    return sine * rotvec[0], sine * rotvec[1], sine * rotvec[2], cosine


@kernel
def rotate(q: Quaternion, v: Vector) -> Vector:
    axis = q[0], q[1], q[2]
    twice = scaled(cross(axis, v), 2.0)
    return add(add(v, twice, q[3]), cross(axis, twice), 1.0)


@kernel
def columns(q: Quaternion) -> tuple[Vector, Vector, Vector]:
    """Where the x, y and z axes go."""
    x, y, z, w = q
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)),
        (2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)),
        (2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)),
    )


@kernel
def combine(three_columns: Array, weights: Vector) -> Vector:
    """The matrix that is stored column after column, times `weights`."""
    total = add(scaled(take(three_columns, 0), weights[0]), take(three_columns, 3), weights[1])
    return add(total, take(three_columns, 6), weights[2])
