"""Legs give the motion that they name, anywhere on Earth."""

import numpy as np
import pymap3d
import pytest
from pymap3d import lox
from scipy.spatial.transform import Rotation

from navest_ros.errors import NavestError
from navest_ros.simulation import (
    Leg,
    Trajectory,
    cruise,
    hill,
    multirotor,
    rest,
    reverse,
    speed_to,
    turn,
)
from navest_ros.simulation.imu import ideal_imu


def end_of(trajectory):
    return {name: column[0] for name, column in trajectory.truth([trajectory.duration_s]).items()}


def test_legs_reach_their_targets():
    end = end_of(Trajectory(rest(2) + speed_to(10, 4) + cruise(5) + rest(1, 2), yaw_deg=90))
    assert [end['x'], end['y'], end['vy']] == pytest.approx([0, 20 + 50 + 10, 0], abs=1e-5)
    end = end_of(Trajectory(turn(135, 6), (0, 0, 0), speed_m_s=2))
    assert [end['vx'], end['vy']] == pytest.approx([-(2**0.5), 2**0.5], abs=1e-5)
    assert end_of(Trajectory(reverse(2, 8)))['x'] == pytest.approx(-12)
    assert end_of(Trajectory([Leg(10, climb_m=30)]))['z'] == pytest.approx(30)


def test_a_wheeled_body_goes_where_it_points():
    trajectory = Trajectory(speed_to(9, 3) + hill(8, 10) + turn(70, 4) + reverse(2, 12, 40))
    truth = trajectory.truth(trajectory.stamps(7))
    attitude = Rotation.from_quat(np.column_stack([truth[f'q{axis}'] for axis in 'xyzw']))
    body = attitude.inv().apply(np.column_stack([truth[f'v{axis}'] for axis in 'xyz']))
    assert np.abs(body[:, 1:]).max() < 1e-5
    assert (body[:, 0].min(), body[:, 0].max()) == pytest.approx((-2, 9), abs=1e-4)
    assert truth['alt'].max() - 450 > 2
    assert truth['alt'][-1] == pytest.approx(450)


def test_a_multirotor_feels_only_thrust_and_drag():
    trajectory = Trajectory([Leg(6, 10, 90, look_deg=40)], carrier=multirotor)
    t = trajectory.stamps(5)
    states = trajectory.at(t)
    thrust = ideal_imu(trajectory, t)[0] + 0.15 * states.to_body(states.velocity_enu)
    assert np.abs(thrust[:, :2]).max() < 0.02
    assert np.arccos(states.rotation_enu_body[:, 2, 2]).max() > 0.3


def test_1000_km_over_the_date_line_follow_the_rhumb_line():
    end = end_of(Trajectory(cruise(1000), (50, 175, 0), yaw_deg=30, speed_m_s=1000))
    lat, lon = lox.loxodrome_direct(50, 175, 1e6, 60)
    assert end['lon'] < -170
    assert [end['lat'], end['lon'] % 360] == pytest.approx([lat, lon % 360], abs=1e-6)
    expected_m = pymap3d.geodetic2enu(end['lat'], end['lon'], 0, 50, 175, 0)
    assert [end['x'], end['y'], end['z']] == pytest.approx(expected_m, abs=1e-5)


def test_velocity_is_the_derivative_of_position_near_the_pole():
    trajectory = Trajectory(turn(200, 100) + hill(5, 20), (89, 179, 0), speed_m_s=300)
    t = trajectory.stamps(1)
    before, now, after = (trajectory.truth(t + step_s) for step_s in (-1e-3, 0, 1e-3))
    for axis in 'xyz':
        np.testing.assert_allclose((after[axis] - before[axis]) / 2e-3, now[f'v{axis}'], atol=2e-5)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(NavestError, match='pole'):
        Trajectory(cruise(200), (89, 0, 0), yaw_deg=90, speed_m_s=1000)
    with pytest.raises(NavestError, match='cannot last'):
        cruise(0)
