import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from swinging import swinging, turning

from navest_ros.geometry.magnetic import declination_and_dip
from navest_ros.settings import Settings
from navest_ros.tables import TABLES

pytest.importorskip('rclpy')

from live import stamp_s
from sensor_msgs.msg import Imu, MagneticField, NavSatFix
from std_msgs.msg import Bool

from navest_ros.nodes import tf
from navest_ros.nodes.messages import message_from_row, to_stamp

START_T = 1.7e9


def message(name, values, start_t=START_T):
    row = dict(zip(TABLES[name].required, values.tolist(), strict=True))
    return message_from_row(name, row | {'t': row['t'] + start_t}, Settings())


def rotation(q):
    return Rotation.from_quat([q.x, q.y, q.z, q.w])


def xyz(vector):
    return [vector.x, vector.y, vector.z]


class Driver:
    def __init__(self, ros, *, mag):
        self.ros, self.results = ros, ros.listen('imu/data', Imu)
        self.imu = ros.publisher('imu/data_raw', Imu)
        self.mag = ros.publisher('imu/mag', MagneticField) if mag else None

    def play(self, trial, start_t=START_T):
        """No faster than the node answers."""
        for index, (imu, mag) in enumerate(zip(trial.imu, trial.mag, strict=True), 1):
            if self.mag:
                self.mag.publish(message('mag', mag, start_t))
            self.imu.publish(message('imu', imu, start_t))
            if index % 10 == 0:
                self.await_stamp(start_t + imu[0])

    def await_stamp(self, t):
        got = self.results
        self.ros.wait(lambda: got and abs(stamp_s(got[-1]) - t) < 1e-4, f'the answer to {t}')


@pytest.mark.skipif(not tf.AVAILABLE, reason='tf2_msgs is absent')
def test_nine_axes_with_mountings_from_tf_and_declination_from_a_fix(ros):
    pytest.importorskip('pygeomag')
    ros.run('ahrs', ahrs__world_frame='ned', ahrs__remove_gravity=True, ahrs__publish_tf=True)
    ros.hear('ahrs', 'Waiting for /imu/data_raw')
    driver, transforms = Driver(ros, mag=True), ros.listen('/tf', tf.TFMessage)
    disturbed = ros.listen('imu/mag_disturbed', Bool, latched=True)
    trial = swinging(0, 12, reach_m=0, swing_rad=0.3, rate_hz=50)
    trial.imu[:, 4:] += 0.02
    trial.imu[300, 1:4] = trial.imu[310, 4:] = trial.mag[320, 1:] = np.nan
    trial.add_field([30e-6, 0, 0], trial.t > 10)
    askew = Rotation.from_euler('xz', [180, 90], degrees=True)
    trial.mag[:, 1:] = askew.inv().apply(trial.mag[:, 1:])
    upside_down = Rotation.from_rotvec([math.pi, 0, 0]) * trial.truth[0]
    mountings = [
        tf.transform(to_stamp(0), 'imu_link', 'mag_link', (0, 0, 0), askew.as_quat()),
        tf.transform(to_stamp(0), 'base_link', 'imu_link', (0, 0, 0), upside_down.as_quat()),
    ]
    static = ros.publisher('/tf_static', tf.TFMessage, latched=True)
    static.publish(tf.TFMessage(transforms=mountings))
    fixes = ros.publisher('gps/fix', NavSatFix)
    ros.settle()
    fixes.publish(message('fix', np.array([0, 47.6, -122.3, 0])))
    ros.wait(lambda: 'received /gps/fix' in ros.values('ahrs'), 'the fix')
    driver.play(trial)

    results, last = driver.results, driver.results[-1]
    assert len(results) == len(trial.t)
    declination = declination_and_dip(47.6, -122.3, START_T)[0]
    ned = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    expected = ned * Rotation.from_rotvec([0, 0, -declination]) * trial.truth[-1]
    assert math.degrees((rotation(last.orientation) * expected.inv()).magnitude()) < 1.5
    assert last.header.frame_id == 'imu_link'
    assert xyz(last.linear_acceleration) == pytest.approx([0, 0, 0], abs=0.2)
    assert xyz(last.angular_velocity) == pytest.approx(trial.imu[-1, 4:] - 0.02, abs=1e-3)
    covariances = np.reshape([result.orientation_covariance for result in results], (-1, 3, 3))
    assert np.linalg.eigvalsh(covariances).min() > 0
    assert results[300].linear_acceleration_covariance[0] == -1
    assert results[310].angular_velocity_covariance[0] == -1
    ros.wait(lambda: [flag.data for flag in disturbed] == [False, True], 'the flag')
    sent = ros.wait(lambda: transforms and transforms[-1], 'TF').transforms[0]
    assert (sent.header.frame_id, sent.child_frame_id) == ('odom', 'imu_link')
    same_time = next(result for result in results if result.header.stamp == sent.header.stamp)
    assert sent.transform.rotation == same_time.orientation
    ros.hear('ahrs', '/imu/mag is disturbed')
    ros.hear('ahrs', 'NaN, zero or absurd')
    ros.hear('ahrs', 'base_link was tilted by 1')
    ros.hear('ahrs', 'also publishes base_link → imu_link')


def test_six_axes_through_wrong_units_a_loop_and_bad_stamps(ros):
    ros.run('ahrs')
    driver = Driver(ros, mag=False)
    ros.settle()
    assert not ros.node.count_publishers('/tf')
    trial = turning(0.0, 6, start=(0.3, -0.2, 0))
    for start_t, factor, advice in (0, 1 / 9.8, 'input.accel_unit=g'), (1, 0.001, 'imu_raw'):
        for row in trial.imu[:20] * [1, *[factor] * 6]:
            driver.imu.publish(message('imu', row, START_T + start_t))
        ros.hear('ahrs', '/imu/data_raw', advice)
    assert not driver.results

    driver.play(trial, START_T - 100)
    ros.hear('ahrs', 'Time jumped', 'back')
    last = driver.results[-1]
    assert rotation(last.orientation).as_euler('xyz') == pytest.approx([0.3, -0.2, 0], abs=0.003)
    assert last.orientation_covariance[8] > 3
    ros.hear('ahrs', 'Nothing has come on /imu/mag')
    ros.wait(lambda: not ros.said('ahrs', 'imu_raw'), 'the advice on units to go')

    count = len(driver.results)
    for t in 5.5, 5.98, 5.98, 9e7, 6.0:
        driver.imu.publish(message('imu', np.array([t, *trial.imu[0, 1:]]), START_T - 100))
    driver.await_stamp(START_T - 94)
    assert len(driver.results) == count + 1
    ros.hear('ahrs', 'stamps repeat or go back')

    for row in trial.imu[:20]:
        driver.imu.publish(message('imu', np.array([0, *row[1:]]), 0))
    ros.hear('ahrs', 'stamps are zero')
    ros.wait(lambda: len(driver.results) > count + 10, 'results at the time of receipt')
    assert np.all(np.diff([stamp_s(result) for result in driver.results]) > 0)
