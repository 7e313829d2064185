"""The sigmas are true, and the Jacobians are the derivatives of their models."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scoring import errors, feed, rms, run, settings_for, simulated

from navest_ros.estimation import chi_square_bounds
from navest_ros.navigation import Navigator
from navest_ros.navigation.state import plus
from navest_ros.samples import Fix, Heading, Pose, Pressure, Velocity
from navest_ros.simulation import (
    Barometer,
    Gnss,
    Imu,
    Odometer,
    cruise,
    hill,
    rest,
    speed_to,
    turn,
)

LEGS = rest(4) + speed_to(12, 6) + turn(100, 7) + speed_to(6, 4) + turn(-120, 7) + speed_to(12, 4)


def test_monte_carlo_nees_is_within_both_bounds():
    """Nine states with their full covariance, at the end of a 5 s outage."""
    runs, total = 16, 0.0
    for seed in range(runs):
        gnss = Gnss(outages_s=((27.0, 99.0),))
        simulation = simulated(LEGS, [Imu(), gnss], seed, yaw_deg=47.0 * seed)
        known = {'gnss.lever_arm_sd': 0, 'gnss.time_offset_sd': 0}
        navigator = Navigator(settings_for(simulation, known))
        feed(navigator, simulation.tables)
        found = navigator.estimate()
        truth = {k: v[0] for k, v in simulation.trajectory.truth(np.array([found.t])).items()}
        attitude = Rotation.from_quat([truth[name] for name in ('qx', 'qy', 'qz', 'qw')])
        error = np.concatenate(
            [
                found.position_m - [truth[name] for name in 'xyz'],
                found.velocity_m_s - [truth[f'v{name}'] for name in 'xyz'],
                (Rotation.from_quat(found.quaternion) * attitude.inv()).as_rotvec(),
            ]
        )
        total += error @ np.linalg.solve(found.covariance, error)
    low, high = chi_square_bounds(9, runs, 0.999)
    assert low < total / runs < high


def test_filter_and_smoother_are_honest_with_everything_learnt():
    ratios = {'filtered': [], 'smoothed': []}
    for seed in range(4):
        gnss = Gnss(lever_arm_m=(0.4, -0.2, 0.5), outages_s=((36.0, 46.0),))
        simulation = simulated(LEGS + turn(90, 12) + cruise(8), [Imu(delay_s=0.1), gnss], seed)
        solution, _ = run(simulation, {'platform': 'car', 'smooth': True})
        for kind, found in ratios.items():
            off = errors(getattr(solution, kind), simulation).between(15)
            found.append(off.error / off.sd)
    for found in ratios.values():
        for part in np.split(np.vstack(found), 3, axis=1):
            assert 0.5 < rms(part) < 2


@pytest.fixture(scope='module')
def turning():
    """A navigator in the middle of a turn on a slope."""
    legs = LEGS[:3] + hill(5, 20)[:1] + turn(200, 10)
    imu = Imu(None, rotation_deg=(170, 10, 40), position_m=(0.8, 0.1, 0.3))
    simulation = simulated(legs, [imu, Gnss(), Odometer(), Barometer()])
    mounted = {'imu.rotation_deg': imu.rotation_deg, 'imu.position': imu.position_m}
    values = {'platform': 'car', 'gnss.lever_arm': (0.3, 0.5, 1), **mounted}
    navigator = Navigator(settings_for(simulation, values))
    feed(navigator, simulation.tables, until_t=simulation.tables['imu']['t'][-1] - 5)
    return navigator._timeline.bank.states[0], {aid.name: aid for aid in navigator._aids}


def by_finite_differences(state, predict):
    columns = []
    for error in 1e-5 * np.eye(len(state.mean)):
        ends = []
        for sign in (1, -1):
            moved = state.copy()
            moved.mean, moved.quaternion = plus(state.mean, state.quaternion, sign * error)
            ends.append(predict(moved))
        columns.append((ends[0] - ends[1]) / 2e-5)
    return np.column_stack(columns)


@pytest.mark.parametrize('name', ['fix', 'velocity', 'heading', 'pose', 'pressure'])
def test_jacobians_match_finite_differences(turning, name):
    state, aids = turning
    t = state.t - 0.02
    lat_deg, lon_deg, alt_m = (float(value) for value in state.frame.to_geodetic(state.mean[:3]))
    sample = {
        'fix': Fix(t, lat_deg, lon_deg, alt_m, (1.04, 1.04, 2.08)),
        'velocity': Velocity(t, (1.0, 2.0, 0.0)),
        'heading': Heading(t, 0.0),
        'pose': Pose(t, (1.0, 2.0, 3.0)),
        'pressure': Pressure(t, 95000.0),
    }[name]
    state = state.copy()
    state.mean = state.mean.copy()
    state.mean[state.blocks['time_offset']] = 0.0
    jacobian = aids[name].observe(state, sample).jacobian
    numeric = by_finite_differences(state, lambda s: -aids[name].observe(s, sample).residual)
    # What is left out is of the order of the 0.02 s looked back.
    np.testing.assert_allclose(
        jacobian, numeric, atol=0.35 if name == 'velocity' else 0.05, rtol=0.01
    )


def test_the_jacobian_of_the_axle_matches_finite_differences(turning):
    state, aids = turning
    aid, t = aids['side_slip'], state.t
    state = state.copy()
    state.mean = state.mean.copy()
    state.mean[state.blocks['vehicle_give']] = 0.0  # its own small derivatives are left out
    jacobian = aid.axle(state.copy(), t).jacobian
    numeric = by_finite_differences(state, lambda s: np.array(aid.axle(s, t).velocity_m_s))
    np.testing.assert_allclose(jacobian, numeric, atol=0.1, rtol=0.01)
