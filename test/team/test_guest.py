"""A robot that takes part by another estimator's poses."""

import numpy as np
import pytest
from live_teams import Field
from scipy.stats import chi2
from teams import PLANAR, pose, team

from navest_ros.errors import NavestError
from navest_ros.navigation.odom_frame import Pose
from navest_ros.team.guest import Guest

STILL = np.zeros(3)


def with_guest(seed, fusion, sd_m, memory_s=np.inf, anchored=(), seconds=6.0, start_sd=2.0):
    """r0 navigates. r1 is a guest, whose error has this sigma and lasts this long."""
    robots = team(seed, 2, seconds, anchored, start_sd=start_sd, lever=(0.3, 0.1), every_s=0.3)
    field, rng = Field(robots, fusion), np.random.default_rng(1000 + seed)
    field.start('r1', robots['r1'].tables, Guest)
    guest, sds = field.stations['r1'].member, np.array([sd_m, sd_m, 0.02])
    guest.add_row = lambda table, row: table == 'ranges' and Guest.add_row(guest, table, row)
    error, kept = rng.normal(0, sds), np.exp(-0.05 / memory_s)
    for t in np.arange(0, seconds, 0.05):
        error = kept * error + np.sqrt(1 - kept**2) * rng.normal(0, sds)
        x, y, yaw = pose(1, t) + error
        told = Pose(np.array([x, y, 0]), np.array([0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]))
        field.at(t, guest.add_pose, t, told, sds[[0, 1, 2, 2, 2, 2]] ** 2, STILL, STILL)
    return field.run(seconds)


@pytest.mark.parametrize(('fusion', 'memory_s'), [('distributed', np.inf), ('centralized', 10.0)])
def test_a_guest_carries_a_robot_but_never_makes_it_surer_than_itself(fusion, memory_s):
    runs = 8
    fields = [with_guest(seed, fusion, 0.3, memory_s, seconds=4.0) for seed in range(runs)]
    sds = np.array([field.sds()[0] for field in fields])
    assert ((sds > 0.3) & (sds < 0.6)).all()
    # By design its variances are up to twice too large.
    low, high = chi2.ppf([0.01, 0.99], 2 * runs) / runs
    assert low / 2 < np.mean([field.nees() for field in fields]) < high


def test_a_robot_among_anchors_corrects_a_guest():
    field = with_guest(0, 'distributed', 1.5, anchored=(0,), start_sd=0.3)
    assert field.said('r0') == field.said('r1') == ''
    assert field.sds()[1] < 0.75
    assert np.abs(field.errors()[0][1]).max() < 0.5


@pytest.mark.parametrize(
    ('x', 'variance', 'words'), [(np.nan, 1.0, 'not finite'), (0.0, 0.0, 'no variance')]
)
def test_a_pose_that_cannot_be_used_says_why(x, variance, words):
    guest, told = Guest('g', PLANAR, 1), Pose(np.array([x, 0, 0]), np.array([0, 0, 0, 1.0]))
    with pytest.raises(NavestError, match=words):
        guest.add_pose(1.0, told, np.full(6, variance), STILL, STILL)
    assert guest.estimate() is None
