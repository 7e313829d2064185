"""Real recordings with no independent truth, all on default settings."""

import numpy as np
import pytest
from public_data import data
from scipy.io import loadmat
from scipy.spatial.transform import Rotation
from scoring import rms

from navest_ros.geometry.map_frame import MapFrame
from navest_ros.navigation import navigate
from navest_ros.recordings import read_recording
from navest_ros.settings import Settings

UP_FROM_DOWN = np.array([1.0, -1.0, -1.0])
ENU_FROM_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def imu_table(t, accel, gyro):
    names = ('t', 'ax', 'ay', 'az', 'gx', 'gy', 'gz')
    return dict(zip(names, np.column_stack([t, accel, gyro]).T, strict=True))


def at(result, t, names):
    return np.column_stack([np.interp(t, result['t'], result[name]) for name in names.split()])


def attitude_at(result, t):
    rows = np.searchsorted(result['t_imu'], t - 1e-4).clip(max=len(result['t']) - 1)
    return Rotation.from_quat(np.column_stack([result[q][rows] for q in ('qx', 'qy', 'qz', 'qw')]))


def aircraft_attitude(roll_pitch_yaw):
    return (
        ENU_FROM_NED
        * Rotation.from_euler('xyz', roll_pitch_yaw)
        * Rotation.from_rotvec([np.pi, 0, 0])
    )


def distance_to_fixes(solution, fixes, since_t):
    late = fixes['t'] > since_t
    placed = MapFrame(*solution.origin).from_geodetic(fixes['lat'], fixes['lon'], fixes['alt'])
    return np.hypot(*(at(solution.filtered, fixes['t'][late], 'x y') - placed[late, :2]).T)


def tilt_and_yaw_deg(found, reference):
    turn = np.degrees((found * reference.inv()).as_rotvec())
    return np.hypot(turn[:, 0], turn[:, 1]), np.abs(turn[:, 2])


def thor():
    path = next(data('gnss/umn_thor_uav').glob('*.mat'))
    flight = loadmat(path, simplify_cells=True)['flight_data']
    part = {name: column[7500:22500] for name, column in flight.items() if np.ndim(column) == 1}
    accel = np.column_stack([part[name] for name in ('ax', 'ay', 'az')])
    gyro = np.column_stack([part[name] + part[f'{name}_bias'] for name in 'pqr'])
    new = np.flatnonzero(np.diff(part['GPS_TOW'])) + 1
    fixes = {name: part[name][new] for name in ('lat', 'lon', 'alt', 've', 'vn')}
    fixes.update(t=part['time'][new], vu=-part['vd'][new])
    imu = imu_table(part['time'], accel * UP_FROM_DOWN, gyro * UP_FROM_DOWN)
    return {'imu': imu, 'fix': fixes}, part


def test_a_small_aircraft_agrees_with_its_onboard_filter():
    tables, onboard = thor()
    solution = navigate(tables, Settings(smooth=False))
    flying = onboard['time'] > 240
    reference = aircraft_attitude(np.column_stack([onboard[a] for a in ('phi', 'theta', 'psi')]))
    found = attitude_at(solution.filtered, onboard['time'][flying])
    tilt_deg, yaw_deg = tilt_and_yaw_deg(found, reference[flying])
    assert solution.heading_known_t < 230
    assert rms(tilt_deg) < 2
    assert rms(yaw_deg) < 4
    assert rms(distance_to_fixes(solution, tables['fix'], 240)) < 3.5  # the onboard filter: 2.1


def x8():
    log = loadmat(data('gnss/inertialnav_x8_plane/TestLog2.mat'))
    imu, gps, attitude = (log[name] for name in ('IMU', 'GPS', 'ATT'))
    gps = dict(zip((label[0] for label in log['GPS_label'].ravel()), gps.T, strict=True))
    course = np.radians(gps['GCrs'])
    fixes = {'t': gps['T'] / 1e3, 'lat': gps['Lat'], 'lon': gps['Lng'], 'alt': gps['Alt']}
    fixes.update(ve=gps['Spd'] * np.sin(course), vn=gps['Spd'] * np.cos(course), vu=-gps['VZ'])
    imu = imu[imu[:, 1] > 230e3]
    imu = imu_table(imu[:, 1] / 1e3, imu[:, 5:8] * UP_FROM_DOWN, imu[:, 2:5] * UP_FROM_DOWN)
    return {'imu': imu, 'fix': fixes}, attitude[(attitude[:, 1] > 290e3) & (attitude[:, 1] < 570e3)]


def test_an_aircraft_is_followed_through_loops_and_rolls():
    tables, onboard = x8()
    solution = navigate(tables, Settings(smooth=False))
    found = attitude_at(solution.filtered, onboard[:, 1] / 1e3)
    tilt_deg, yaw_deg = tilt_and_yaw_deg(found, aircraft_attitude(np.radians(onboard[:, 2:5])))
    # The autopilot's own attitude filter is only a rough comparison.
    assert np.median(tilt_deg) < 6
    assert np.median(yaw_deg) < 15
    assert rms(distance_to_fixes(solution, tables['fix'], 290)) < 5
    assert solution.status.counts['fix'].get('reset', 0) == 0


def comma():
    root = data('gnss/comma2k19_seg40')

    def load(name):
        return np.load(root / f'processed_log/{name}/t'), np.load(
            root / f'processed_log/{name}/value'
        )

    (t, accel), (gyro_t, gyro) = load('IMU/accelerometer'), load('IMU/gyro_uncalibrated')
    gyro = np.column_stack([np.interp(t, gyro_t, axis) for axis in gyro.T])
    (fix_t, fix), (wheel_t, wheels) = load('GNSS/live_gnss_ublox'), load('CAN/wheel_speed')
    # Arrival times: the receiver's delay of 0.2 s is left for the navigator.
    fixes = {'t': fix_t, 'lat': fix[:, 0], 'lon': fix[:, 1], 'alt': fix[:, 4]}
    odom = {'t': wheel_t, 'v': wheels[:, 2:].mean(axis=1), 'w': np.full(len(wheel_t), np.nan)}
    pose = {
        n: np.load(root / f'global_pose/frame_{n}') for n in ('times', 'velocities', 'orientations')
    }
    imu = imu_table(t, accel * UP_FROM_DOWN, gyro * UP_FROM_DOWN)
    return {'imu': imu, 'fix': fixes, 'odom': odom}, pose


def test_a_car_that_never_rests_or_turns_aligns_and_bridges_an_outage():
    tables, pose = comma()
    fixes, start_t = tables['fix'], tables['imu']['t'][0]
    seen = {name: column[fixes['t'] < start_t + 45] for name, column in fixes.items()}
    solution = navigate({**tables, 'fix': seen}, Settings(platform='car', smooth=False))
    late = pose['times'] > start_t + 20
    to_map = Rotation.from_matrix(MapFrame(*solution.origin).rotation_map_ecef)
    camera = to_map * Rotation.from_quat(np.roll(pose['orientations'][late], -1, axis=1))
    reference = camera * Rotation.from_rotvec([np.pi, 0, 0])
    found = attitude_at(solution.filtered, pose['times'][late])
    tilt_deg, yaw_deg = tilt_and_yaw_deg(found, reference)
    velocity = at(solution.filtered, pose['times'][late], 'vx vy vz')
    assert solution.heading_known_t < start_t + 15
    assert 'zero_velocity' not in solution.status.counts
    assert rms(tilt_deg) < 3
    assert rms(yaw_deg) < 5
    assert rms(velocity - to_map.apply(pose['velocities'][late])) < 0.3
    assert distance_to_fixes(solution, fixes, start_t + 45).max() < 8


def psins():
    increments = loadmat(data('gnss/psins_tc/insgpseo_tc.mat'))['imu']
    return imu_table(increments[:, 6], increments[:, 3:6] * 200, increments[:, :3] * 200)


def test_good_gyros_find_north_at_rest():
    imu = psins()
    resting = {name: column[imu['t'] < 55] for name, column in imu.items()}
    solution = navigate({'imu': resting}, Settings(origin=(34.0256, 108.7617, 400.0)))
    # Independent answer: the triad of the mean specific force and the mean rate.
    up, turn = (np.array([resting[s + axis].mean() for axis in 'xyz']) for s in 'ag')
    east = np.cross(turn, up)
    yaw_rad = np.arctan2(np.cross(up, east)[0] / np.linalg.norm(up), east[0])
    found = Rotation.from_quat([solution.filtered[q][-1] for q in ('qx', 'qy', 'qz', 'qw')])
    assert solution.status.phase == 'navigating'
    # The triad is itself several degrees off, because the vehicle rocks.
    assert np.degrees(found.as_euler('xyz')[2] - yaw_rad) == pytest.approx(0, abs=8)
    assert np.degrees(solution.filtered['sd_yaw'][-1]) < 8
    assert np.hypot(solution.filtered['x'], solution.filtered['y']).max() < 0.5


def test_a_robot_with_its_imu_on_its_side_finds_that_and_uses_its_wheels():
    tables = read_recording(data('gnss/robot_localization_bags/test1.bag'), Settings()).tables
    solution = navigate(tables, Settings(platform='car', smooth=False))
    vehicle = Rotation.from_euler('xyz', solution.status.learnt['vehicle_rotation'].value)
    forward, _, up = vehicle.as_matrix().T
    assert forward @ [0, 0, -1] > np.cos(np.radians(15))
    assert up @ [0, 1, 0] > np.cos(np.radians(10))
    assert solution.heading_known_t < tables['imu']['t'][0] + 60
    assert solution.status.counts['odom']['used'] > 3000
    assert rms(distance_to_fixes(solution, tables['fix'], 0)) < 2.5
