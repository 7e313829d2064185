import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from navest_ros.navigation.odom_frame import OdomFrame, Pose, PoseHistory, correction

UP = np.array([0.0, 0.0, 1.0])
STILL = np.zeros(3)


def pose(position, rotvec):
    return Pose(np.array(position, float), Rotation.from_rotvec(rotvec).as_quat())


def matrix(pose):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(pose.quaternion).as_matrix(), pose.position_m
    return result


def test_poses_chain_and_invert_like_matrices():
    a, b = pose([1, 2, 3], [0.3, -0.2, 1.0]), pose([-4, 0, 2], [1.0, 0.5, -2.0])
    np.testing.assert_allclose(matrix(a.then(b)), matrix(a) @ matrix(b), atol=1e-12)
    np.testing.assert_allclose(matrix(a.inverse()), np.linalg.inv(matrix(a)), atol=1e-12)


def test_a_steady_turn_gives_its_circle_at_uneven_sample_times():
    frame, speed, turn = OdomFrame(), 2.0, 0.25
    stamps = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 1000))
    for t in stamps:
        frame.advance(t, np.array([speed, 0, 0]), turn * UP, UP)
    angle = turn * (stamps[-1] - stamps[0])
    expected = pose(speed / turn * np.array([np.sin(angle), 1 - np.cos(angle), 0]), angle * UP)
    np.testing.assert_allclose(matrix(frame.pose), matrix(expected), atol=1e-4)


def test_it_starts_level_with_zero_yaw():
    frame, body = OdomFrame(), Rotation.from_euler('xyz', [2.5, -0.4, 1.0])
    frame.advance(0.0, STILL, STILL, body.inv().apply(UP))
    angles = Rotation.from_quat(frame.pose.quaternion).as_euler('xyz')
    np.testing.assert_allclose(angles, [2.5, -0.4, 0.0], atol=1e-12)


def test_it_follows_a_jump_of_the_vertical_without_jumping():
    frame, up = OdomFrame(), Rotation.from_rotvec([0.1, 0, 0]).apply(UP)
    frame.advance(0.0, STILL, STILL, UP)
    attitudes = [frame.pose.quaternion]
    for t in np.arange(1, 2000) / 100:
        frame.advance(t, STILL, STILL, up)
        attitudes.append(frame.pose.quaternion)
    attitudes = Rotation.from_quat(attitudes)
    assert (attitudes[1:] * attitudes[:-1].inv()).magnitude().max() < 1e-3
    np.testing.assert_allclose(attitudes[-1].apply(up), UP, atol=1e-4)


@pytest.mark.parametrize('t', [0.0, -5.0, 100.0])
def test_it_holds_still_over_a_hole_in_time(t):
    frame = OdomFrame()
    for stamp in 0.0, t:
        frame.advance(stamp, np.array([10.0, 0, 0]), UP, UP)
    np.testing.assert_array_equal(matrix(frame.pose), np.eye(4))


@pytest.mark.parametrize('odom_ends_t', [0.73, 1.27])
def test_the_correction_compares_both_sources_at_one_instant(odom_ends_t):
    map_odom, in_map, in_odom = pose([5, -3, 0], [0, 0, 2.0]), PoseHistory(), PoseHistory()
    assert correction(in_map, in_odom) is None
    for t in np.linspace(0, 1, 11):
        in_map.add(t, map_odom.then(pose([10 * t, 0, 0], t * UP)))
    for t in np.linspace(0, odom_ends_t, 5):
        in_odom.add(t, pose([10 * t, 0, 0], t * UP))
    np.testing.assert_allclose(matrix(correction(in_map, in_odom)), matrix(map_odom), atol=1e-9)


def test_a_history_forgets_what_lies_after_a_jump_back():
    history = PoseHistory()
    for t in 10.0, 11.0, 1.0, 2.0:
        history.add(t, pose([t, 0, 0], STILL))
    assert history.at(10.5) is None
    assert history.at(1.5).position_m[0] == 1.5
