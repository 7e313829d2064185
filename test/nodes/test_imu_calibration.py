import math

import numpy as np
import pytest
from by_hand import GRAVITY, NOISE, any_poses, draw_errors, record, through
from scipy.spatial.transform import Rotation

from navest_ros.inertial.calibration import Calibration, SensorCalibration
from navest_ros.settings import Settings
from navest_ros.tables import rows

pytest.importorskip('rclpy')

from live import stamp_s
from sensor_msgs.msg import Imu, MagneticField, Temperature
from std_msgs.msg import String
from std_srvs.srv import Trigger

from navest_ros.nodes.messages import message_from_row

NODE = 'imu_calibration'
RATE_HZ = 25


def xyz(vector):
    return [vector.x, vector.y, vector.z]


class Driver:
    """Publishes tables no faster than `answers` come."""

    def __init__(self, ros, answers):
        self._ros, self._answers = ros, answers
        self.imu = ros.publisher('imu/data_raw', Imu, reliable=True)
        self.mag = ros.publisher('imu/mag', MagneticField, reliable=True)

    def play(self, tables, samples):
        pairs = list(zip(rows(tables['imu']), rows(tables['mag']), strict=True))[samples]
        for index, (imu, mag) in enumerate(pairs, 1):
            self.mag.publish(message_from_row('mag', mag, Settings()))
            self.imu.publish(message_from_row('imu', imu, Settings()))
            if index % 25 == 0 or index == len(pairs):
                self._await(imu['t'])

    def _await(self, t):
        answers = self._answers
        self._ros.wait(lambda: answers and stamp_s(answers[-1]) > t - 1e-3, f'the answer to {t}')


def test_guided_calibration_gives_the_ahrs_a_true_attitude(ros, tmp_path):
    rng, path = np.random.default_rng(5), tmp_path / 'calibration.yaml'
    errors = draw_errors(rng)
    attitudes = through(
        [*any_poses(rng, 14), Rotation.from_euler('xz', [0.4, 1.0])], rate_hz=RATE_HZ
    )
    attitudes = attitudes[np.minimum(np.arange(len(attitudes) + 250), len(attitudes) - 1)]
    tables = record(attitudes, errors, rng, rate_hz=RATE_HZ)

    for table in tables.values():
        table['t'][-250:] += 100  # after this pause, ahrs forgets the uncorrected samples

    chain = [
        *('-r', 'ahrs:imu/data_raw:=imu/calibrated', '-r', 'ahrs:imu/mag:=imu/mag_calibrated'),
        *('-p', f'{NODE}:imu.calibration_file:={path}'),
    ]
    ros.run(NODE, 'ahrs', ros_args=chain, gravity=GRAVITY)
    results = ros.listen('imu/data', Imu)
    corrected = ros.listen('imu/calibrated', Imu)
    fields = ros.listen('imu/mag_calibrated', MagneticField)
    guidance = ros.listen(f'{NODE}/guidance', String, latched=True)
    driver = Driver(ros, corrected)
    ros.hear(NODE, 'Not calibrated', f'/{NODE}/start')
    assert ros.call(f'{NODE}/start', Trigger, Trigger.Request()).success
    driver.play(tables, slice(0, 70))
    ros.wait(lambda: guidance and 'Pose taken. Turn until' in guidance[-1].data, 'guidance')
    driver.play(tables, slice(70, -250))
    saved = ros.call(f'{NODE}/save', Trigger, Trigger.Request())
    assert saved.success, saved.message
    for name, sensor in Calibration.load(path).sensors.items():
        assert sensor.matrix == pytest.approx(errors[name].matrix, abs=0.006), name
    assert (tmp_path / 'calibration_report.html').exists()

    driver.play(tables, slice(-250, None))
    ros.wait(lambda: results and results[-1].header == corrected[-1].header, 'the last attitude')
    q = results[-1].orientation
    error = Rotation.from_quat([q.x, q.y, q.z, q.w]) * attitudes[-1].inv()
    assert math.degrees(error.magnitude()) < 1

    assert fields[-1].header.frame_id == corrected[-1].header.frame_id != fields[0].header.frame_id
    forces = np.array([xyz(message.linear_acceleration) for message in corrected[-200:]])
    misses = forces - attitudes[-1].inv().apply([0, 0, GRAVITY])
    stated = np.mean([m.linear_acceleration_covariance[::4] for m in corrected[-200:]])
    assert NOISE['accel'] ** 2 * 0.7 < stated
    assert 0.6 < np.mean(misses**2) / stated < 1.4


def test_a_stored_file_is_applied_and_survives_bad_input(ros, tmp_path):
    path = tmp_path / 'calibration.yaml'
    accel = SensorCalibration(
        bias=np.array([0, 0, 1.0]),
        matrix=2 * np.eye(3),
        bias_per_kelvin=np.array([0, 0, 0.1]),
        temperature_c=np.array([20.0, 25, 30]),
    )
    Calibration(accel=accel).save(path)
    stored = path.read_text()
    ros.run(NODE, imu__calibration_file=str(path))
    corrected, imu = ros.listen('imu/calibrated', Imu), ros.publisher('imu/data_raw', Imu)
    thermometer = ros.publisher('imu/temperature', Temperature)
    ros.hear(NODE, 'none comes on /imu/temperature')
    assert ros.call(f'{NODE}/start', Trigger, Trigger.Request()).success
    thermometer.publish(Temperature(temperature=30.0))
    ros.wait(lambda: 'received /imu/temperature' in ros.values(NODE), 'the temperature')

    readings = [
        (0.0, 0.1),
        (math.nan, 0.1),
        (6.0, math.inf),
        (1e308, 0.1),
        (156.9, 34.9),
        (6.0, 0.1),
    ]
    for t, (az, gz) in enumerate(readings, 1):
        row = {'t': t / 100, 'ax': 0, 'ay': 0, 'az': az, 'gx': 0, 'gy': 0, 'gz': gz}
        message = message_from_row('imu', row, Settings())
        message.linear_acceleration_covariance[::4] = 0.01
        imu.publish(message)
    ros.wait(lambda: len(corrected) == len(readings), 'an answer to each sample')
    for m in corrected:
        vectors = xyz(m.linear_acceleration), xyz(m.angular_velocity)
        covariances = m.linear_acceleration_covariance, m.angular_velocity_covariance
        assert np.isfinite(np.concatenate([*vectors, *covariances])).all()
    variances = [m.linear_acceleration_covariance[0] for m in corrected]
    assert variances == pytest.approx([-1, -1, 0.04, -1, 0.04, 0.04])
    assert corrected[-1].linear_acceleration.z == pytest.approx(9)

    refused = ros.call(f'{NODE}/save', Trigger, Trigger.Request())
    assert not refused.success
    assert 'nothing could be calibrated' in refused.message
    assert path.read_text() == stored
