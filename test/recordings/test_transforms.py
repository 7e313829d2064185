import math

import pytest
from bag_writing import transform

from navest_ros.recordings.transforms import TransformTree, failed_lookups, with_mountings
from navest_ros.settings import Settings, load_settings

HALF = math.sqrt(0.5)


@pytest.fixture
def tree():
    """A mast turned to the left, with an upside-down IMU and an antenna on it."""
    tree = TransformTree()
    for item in (
        transform('base_link', 'mast', (1, 0, 0), (0, 0, HALF, HALF)),
        transform('/mast', 'robot/mast/imu', (2, 0, 0), (1, 0, 0, 0)),
        transform('mast', '/gps', (0, 0, 3), (0, HALF, 0, HALF)),
    ):
        tree.add(item.build())
    return tree


def test_lookups_go_up_and_down_the_tree(tree):
    assert tree.lookup('base_link', 'robot/mast/imu')[0] == pytest.approx([1, 2, 0])
    assert tree.lookup('robot/mast/imu', 'gps')[0] == pytest.approx([-2, 0, -3])
    assert tree.lookup('mast', 'base_link')[0] == pytest.approx([0, 1, 0])
    assert tree.lookup('base_link', 'camera') is None


def test_loops_and_broken_transforms_give_no_answer(tree):
    for item in transform('a', 'b'), transform('b', 'a'), transform('mast', 'c', rotation=(0,) * 4):
        tree.add(item.build())
    assert tree.lookup('base_link', 'a') is None
    assert tree.lookup('base_link', 'c') is None


def test_mountings_come_from_the_tree(tree):
    frames = {'imu': 'robot/mast/imu', 'fix': '/gps'}
    settings = with_mountings(Settings(), tree, 'base_link', frames)
    roll, pitch, yaw = settings.imu.rotation_deg
    assert (abs(roll), pitch, yaw) == pytest.approx((180, 0, 90))
    assert settings.imu.position == pytest.approx((1, 2, 0))
    assert settings.gnss.lever_arm == pytest.approx((1, 0, 3))
    assert not failed_lookups(Settings(), tree, 'base_link', frames)


def test_settings_win_over_the_tree_and_over_the_frame_id(tree):
    given = load_settings(None, ['imu.position=0,0,1', 'input.gnss_frame=gps'])
    settings = with_mountings(given, tree, 'base_link', {'imu': 'mast', 'fix': 'wgs84'})
    assert settings.imu.position == (0, 0, 1)
    assert settings.gnss.lever_arm == pytest.approx((1, 0, 3))


def test_a_fix_stamped_with_the_base_frame_leaves_the_lever_arm_to_be_learnt(tree):
    assert with_mountings(Settings(), tree, 'base_link', {'fix': 'base_link'}) == Settings()


def test_a_failed_lookup_names_both_frames_and_the_setting(tree):
    (sentence,) = failed_lookups(Settings(), tree, 'base_link', {'fix': '/antenna'})
    assert 'base_link to antenna' in sentence
    assert 'gnss.lever_arm' in sentence
