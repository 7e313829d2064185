"""The ahrs node on sensors as they come in the field."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from swinging import swinging, turning

from navest_ros.tables import TABLES

pytest.importorskip('rclpy')

from drivers import xyzw
from sensor_msgs.msg import Imu

from navest_ros.nodes import tf
from navest_ros.nodes.messages import set_quaternion, to_stamp


def play(host, trial, names=('imu', 'mag'), change=None):
    """With diagnostics each second."""
    for second in range(math.ceil(trial.t[-1])):
        parts = {name: getattr(trial, name)[trial.t // 1 == second].T.copy() for name in names}
        for part in parts.values():
            part[0] += 1000
        tables = {n: dict(zip(TABLES[n].required, p, strict=True)) for n, p in parts.items()}
        host.play(tables, change)


def angles_deg(result):
    return Rotation.from_quat(xyzw(result.orientation)).as_euler('xyz', degrees=True)


def test_a_useless_covariance_gives_way_to_the_settings_and_an_absent_field_is_left_out(host):
    host.run('ahrs', imu__accel_noise=0.02, ahrs__use_mag=False)
    results, count = host.listen('imu/data', Imu), iter(range(100))

    def spoil(_, message):
        k = next(count)
        message.linear_acceleration_covariance[:] = [0.0, 1e308, math.nan, 0.5][k % 4]
        set_quaternion(message.orientation, (0, 0, 0, 0))
        if k == 50:
            message.angular_velocity.z, message.angular_velocity_covariance[0] = 30.0, -1.0

    play(host, turning(0.0, 1, rate_hz=100), ['imu'], spoil)
    variances = [result.linear_acceleration_covariance[0] for result in results[-4:]]
    assert variances == pytest.approx([*[0.02**2 * 100] * 3, 0.5], rel=0.01)
    assert results[-50].angular_velocity_covariance[0] == -1
    assert angles_deg(results[-1]) == pytest.approx([0, 0, 0], abs=0.3)


def test_rates_in_degrees_are_named_and_the_unit_settings_mend_them(host):
    trial = swinging(0, 18, swing_rad=0.5, rate_hz=25)
    trial.imu[:, 4:] = np.degrees(trial.imu[:, 4:])
    host.run('ahrs')
    play(host, trial, ['imu'])
    host.hear('ahrs', '/imu/data_raw', 'input.gyro_unit=deg/s')
    host.stop()

    trial.imu[:, 1:4] /= 9.80665
    host.run('ahrs', input__accel_unit='g', input__gyro_unit='deg/s')
    results = host.listen('imu/data', Imu)
    play(host, trial)
    miss = Rotation.from_quat(xyzw(results[-1].orientation)) * trial.truth[-1].inv()
    assert math.degrees(miss.magnitude()) < 2
    assert not host.said('ahrs', 'unit')


def test_a_steady_turn_after_a_rest_is_no_bias(host):
    trial = turning(lambda t: 0.05 * (t > 5), 25, rate_hz=20)
    trial.imu[:, 6] += 0.08
    host.run('ahrs', ahrs__use_mag=False)
    results = host.listen('imu/data', Imu)
    play(host, trial, ['imu'])
    assert float(host.values('ahrs')['gyro bias [rad/s]'].split()[2]) == pytest.approx(0.08, 0.02)
    assert np.mean([m.angular_velocity.z for m in results[-50:]]) == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize('unit', [1e4, 1e6])
def test_a_nose_at_magnetic_north_keeps_a_yaw_of_80_in_any_unit_and_beside_a_magnet(host, unit):
    trial = turning(0.0, 8, start=(0, 0, math.pi / 2), rate_hz=20)
    trial.add_field([15e-6, 0, 5e-6], trial.t > 5)
    trial.mag[:, 1:] *= unit
    host.run('ahrs', mag__declination_deg=10)
    results = host.listen('imu/data', Imu)
    play(host, trial)
    assert angles_deg(results[-1]) == pytest.approx([0, 0, 80], abs=0.6)
    host.hear('ahrs', '/imu/mag is disturbed')


@pytest.mark.skipif(not tf.AVAILABLE, reason='tf2_msgs is absent')
def test_a_mounting_in_millimetres_is_named_and_a_loop_still_starts_it_again(host):
    host.run('ahrs')
    results = host.listen('imu/data', Imu)
    mounting = tf.transform(to_stamp(0), 'base_link', 'imu_link', (0, 0, 1500), (0, 0, 0, 1))
    host.send('/tf_static', tf.TFMessage(transforms=[mounting]))
    for roll_deg in 0, 40:
        play(host, turning(0.0, 2, start=(math.radians(roll_deg), 0, 0), rate_hz=20), ['imu'])
        assert angles_deg(results[-1])[0] == pytest.approx(roll_deg, abs=0.5)
    host.hear('ahrs', '/tf_static are not used', '1500')
