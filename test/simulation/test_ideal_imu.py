"""The ideal IMU against Newton's law in a frame that does not turn with the Earth."""

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from navest_ros.geometry.wgs84 import normal_gravity
from navest_ros.simulation import (
    Imu,
    Leg,
    Trajectory,
    cruise,
    hill,
    multirotor,
    record,
    rest,
    speed_to,
    turn,
    walker,
)
from navest_ros.simulation.imu import ideal_imu

EARTH_RAD_S = np.array([0, 0, 7.292115e-5])
DRIVE = speed_to(30, 10) + turn(120, 10) + hill(6, 12) + [Leg(8, 5, -60, 3, 4, 50)]


def vectors(table, names):
    return np.column_stack([table[name] for name in names.split()])


def up_ecef(lat_deg, lon_deg):
    return np.column_stack(pymap3d.enu2uvw(0, 0, 1, lat_deg, lon_deg))


def newton(trajectory, t, position_m, step_s):
    """Specific force and turn rate from nothing but the true poses, by finite differences."""
    lat, lon, alt = trajectory.frame.origin
    ecef_map = Rotation.from_matrix(np.array(pymap3d.enu2uvw(*np.eye(3), lat, lon)))
    points, attitudes = [], []
    for k in range(-3, 4):
        truth = trajectory.truth(t + k * step_s)
        map_body = Rotation.from_quat(vectors(truth, 'qx qy qz qw'))
        point = ecef_map.apply(vectors(truth, 'x y z') + map_body.apply(position_m))
        inertial_ecef = Rotation.from_rotvec(EARTH_RAD_S * k * step_s)
        points.append(inertial_ecef.apply(point + pymap3d.geodetic2ecef(lat, lon, alt)))
        attitudes.append(inertial_ecef * ecef_map * map_body)
    here, body_inertial = points[3], attitudes[3].inv()
    second = np.array([2, -27, 270, -490, 270, -27, 2]) / (180 * step_s**2)
    first = np.array([-1, 9, -45, 0, 45, -9, 1]) / (60 * step_s)
    acceleration = np.tensordot(second, np.array(points) - here, 1)
    rate = np.tensordot(first, [(body_inertial * a).as_rotvec() for a in attitudes], 1)
    lat, lon, alt = pymap3d.ecef2geodetic(*here.T)
    size = np.array(
        [normal_gravity(s, h) for s, h in zip(np.sin(np.radians(lat)), alt, strict=True)]
    )
    centripetal = np.cross(EARTH_RAD_S, np.cross(EARTH_RAD_S, here))
    gravitation = centripetal - size[:, None] * up_ecef(lat, lon)
    return body_inertial.apply(acceleration - gravitation), rate


CASES = {
    'mid latitude': lambda: Trajectory(DRIVE, yaw_deg=20),
    'date line': lambda: Trajectory(DRIVE, (-35, 179.9995, 20)),
    '89 degrees': lambda: Trajectory(DRIVE, (89, -100, 2000), speed_m_s=200),
    '1000 km': lambda: Trajectory(cruise(2000), (60, 170, 9000), yaw_deg=50, speed_m_s=500),
    'multirotor': lambda: Trajectory(turn(200, 12) + DRIVE[-1:], speed_m_s=9, carrier=multirotor),
}


@pytest.mark.parametrize('position_m', [(0, 0, 0), (3.0, -2.0, 4.0)])
@pytest.mark.parametrize('case', CASES)
def test_readings_obey_newtons_law(case, position_m):
    trajectory = CASES[case]()
    t = np.sort(np.random.default_rng(0).uniform(0, trajectory.duration_s, 200))
    force, rate = ideal_imu(trajectory, t, position_m)
    expected_force, expected_rate = newton(trajectory, t, position_m, 0.04)
    # The differences are rough where a leg ends, and round to about 1e-6 m/s² elsewhere.
    assert np.median(np.abs(force - expected_force), axis=0).max() < 2e-6
    assert np.abs(force - expected_force).max() < 5e-3
    assert np.median(np.abs(rate - expected_rate), axis=0).max() < 1e-10
    assert np.abs(rate - expected_rate).max() < 1e-4


def test_readings_of_a_walker_obey_newtons_law():
    trajectory = Trajectory(speed_to(1.4, 2) + turn(90, 6), carrier=walker)
    t, position_m = np.linspace(0.1, 7.9, 100), (0.2, 0.1, -0.3)
    force, rate = ideal_imu(trajectory, t, position_m)
    expected_force, expected_rate = newton(trajectory, t, position_m, 0.01)
    assert force[:, 2].std() > 0.5
    np.testing.assert_allclose(force, expected_force, atol=3e-4)
    np.testing.assert_allclose(rate, expected_rate, atol=1e-6)


def test_at_rest_it_feels_gravity_and_the_earths_turn():
    force, rate = ideal_imu(Trajectory(rest(2), (45, 10, 0), yaw_deg=90), [1.0])
    np.testing.assert_allclose(force[0], [0, 0, 9.806197769], atol=1e-8)
    np.testing.assert_allclose(rate[0], 7.292115e-5 * 0.5**0.5 * np.array([1, 0, 1]), atol=1e-15)


def test_going_east_makes_it_lighter_as_eotvos_found():
    force, _ = ideal_imu(Trajectory(cruise(2), (0, 0, 0), speed_m_s=300), [1.0])
    assert force[0, 2] == pytest.approx(9.7803253359 - 2 * 7.292115e-5 * 300 - 300**2 / 6378137)


def test_a_turned_late_and_uneven_imu_reads_the_instant_before_its_stamp():
    trajectory = Trajectory(DRIVE, start_t=1.7e9)
    imu = Imu(None, rotation_deg=(90, 0, 90), delay_s=0.25, jitter=0.4)
    table = record(trajectory, [imu], truth_rate_hz=1).tables['imu']
    steps_s = np.diff(table['t'])
    assert 0 < steps_s.min() < 0.004 < 0.016 < steps_s.max()
    force, rate = ideal_imu(trajectory, table['t'] - 0.25)
    # Its x axis points left, its y axis up and its z axis forward.
    np.testing.assert_allclose(vectors(table, 'az ax ay'), force, atol=1e-12)
    np.testing.assert_allclose(vectors(table, 'gz gx gy'), rate, atol=1e-12)
