"""The measurement models against the simulator and finite differences."""

import numpy as np
import pytest
from raw_drive import START_T, drive

from navest_ros.navigation import Navigator
from navest_ros.navigation.aids.satellites import SatelliteAid, models, receiver
from navest_ros.navigation.aids.satellites.sky import sky_of
from navest_ros.navigation.state import plus
from navest_ros.samples import SAMPLES_OF_ROW
from navest_ros.settings import load_settings
from navest_ros.simulation import Imu, Odometer
from navest_ros.tables import rows


@pytest.fixture(scope='module', params=['inertial', 'odometry', 'constant_velocity'])
def in_a_turn(request):
    """The aid, a state, and the epoch that it is about to fuse."""
    lever_m = (0.8, -0.3, 1.2)
    tables = drive(9.1, Imu(rate_hz=50), Odometer(), systems='GE', lever_arm_m=lever_m).tables
    assignments = [f'motion={request.param}', 'gnss.lever_arm=0.8,-0.3,1.2']
    navigator = Navigator(load_settings(None, assignments))
    satellites = list(rows(tables['satellites']))
    for row in satellites:
        if row['t'] < START_T + 9:
            navigator.add_row('satellites', row)
    if navigator.motion_table:
        for row in rows(tables[navigator.motion_table]):
            navigator.add_row(navigator.motion_table, row)
    navigator.estimate()
    newest = [SAMPLES_OF_ROW['satellites'](row)[0] for row in satellites if row['t'] == START_T + 9]
    aid = next(aid for aid in navigator._aids if isinstance(aid, SatelliteAid))
    state = navigator._timeline.bank.states[0]
    state.hold()
    return aid, state, sky_of(newest)


def linearised(aid, state, sky, error):
    """Residuals with `error` added to the state, and their Jacobians by it."""
    state, last = state.copy(), state.memory['sky']
    state.mean, state.quaternion = plus(state.mean, state.quaternion, error)
    state.steps, antenna = [], aid.antenna(state, sky.t)
    receiver.advance(state, sky, antenna, 0.0, aid.settings.tight)
    (step,) = state.steps
    parts = (
        models.pseudoranges(state, sky),
        models.rates(state, sky, antenna, 0.0),
        models.phase_changes(state, sky, last),
    )
    return [(part.residual, part.jacobian @ step.transition) for part in parts]


def test_jacobians_agree_with_finite_differences(in_a_turn):
    aid, state, sky = in_a_turn
    size, step = len(state.mean), 1e-3
    # The odometry model's velocity follows from its other states, and is no input of `point`.
    derived = {'velocity', 'odom_scale'} if aid.motion.table == 'odom' else set()
    # IMU errors show only through the tenth of a second that `point` looks back.
    derived |= {'accel_bias', 'accel_scale', 'gyro_scale', 'turn_scale', 'turn_bias'}
    if aid.motion.table is None:
        derived |= {'attitude', 'lever_arm', 'time_offset'}
    exact = [jacobian for _, jacobian in linearised(aid, state, sky, np.zeros(size))]
    assert all(len(jacobian) > 12 for jacobian in exact)
    for name in state.blocks.keys() - derived:
        for k in range(size)[state.blocks[name]]:
            ahead, behind = (
                linearised(aid, state, sky, s * np.eye(size)[k]) for s in (step, -step)
            )
            for kind, jacobian in enumerate(exact):
                numeric = (behind[kind][0] - ahead[kind][0]) / (2 * step)
                if aid.motion.table == 'odom' and kind == 1 and name == 'attitude':
                    continue  # there the velocity's own state stands for the turned speed
                slack = {
                    'time_offset': 0.3,
                    'attitude': 0.01,
                    'gyro_bias': 0.15 if kind == 1 else 0.3,
                }.get(name, 1e-3)
                assert np.abs(numeric - jacobian[:, k]).max() < slack, (name, k, kind)
