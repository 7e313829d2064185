"""Rotations against scipy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from navest_ros.geometry import rotations

RNG = np.random.default_rng(0)
AXES = Rotation.from_quat(RNG.normal(size=(8, 4))).apply([1, 0, 0])
ROTVECS = [angle * axis for angle in (0, 1e-12, 1e-7, 0.3, 2, np.pi - 1e-9) for axis in AXES]


def test_conversions():
    for rotvec in ROTVECS:
        expected = Rotation.from_rotvec(rotvec)
        q = rotations.quat_from_rotvec(rotvec)
        assert_allclose(q, expected.as_quat(), rtol=1e-12, atol=1e-15)
        assert_allclose(rotations.rotvec_from_quat(q), rotvec, rtol=1e-12)
        assert_allclose(rotations.rotvec_from_quat(-q), rotvec, rtol=1e-12)
        assert_allclose(rotations.matrix_from_quat(q), expected.as_matrix(), atol=1e-14)
        assert abs(rotations.quat_from_matrix(expected.as_matrix()) @ q) == pytest.approx(1)


def test_products():
    for u, v in RNG.normal(size=(20, 2, 3)):
        a, b = Rotation.from_rotvec(u), Rotation.from_rotvec(v)
        product = rotations.quat_multiply(a.as_quat(), rotations.quat_inverse(b.as_quat()))
        assert_allclose(rotations.matrix_from_quat(product), (a * b.inv()).as_matrix(), atol=1e-14)
        assert_allclose(rotations.cross(u, v), np.cross(u, v))
        assert_allclose(rotations.skew(u) @ v, np.cross(u, v))


def test_roll_pitch_and_yaw_turn_about_fixed_axes():
    for rpy in RNG.uniform([-3, -1.5, -3], [3, 1.5, 3], (20, 3)):
        matrix = Rotation.from_euler('xyz', rpy).as_matrix()
        assert_allclose(rotations.matrix_from_rpy(rpy), matrix, atol=1e-14)
        assert_allclose(rotations.rpy_from_matrix(matrix), rpy)


def test_the_rotation_between_directions_is_the_smallest_even_for_opposite_ones():
    for start in [*AXES, *np.eye(3)]:
        for end in (start, -start, *AXES):
            rotation = Rotation.from_quat(rotations.quat_between(2 * start, 9.8 * end))
            assert_allclose(rotation.apply(start), end, atol=1e-9)
            assert np.cos(rotation.magnitude()) == pytest.approx(start @ end)


def test_wrap_angle():
    wrapped = [rotations.wrap_angle(a) for a in (0.5, np.pi, -np.pi, 7.0, -4.0)]
    assert wrapped == pytest.approx([0.5, -np.pi, -np.pi, 7 - 2 * np.pi, 2 * np.pi - 4])
