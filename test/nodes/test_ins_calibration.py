import numpy as np
import pytest
from by_hand import spoilt
from scipy.spatial.transform import Rotation

from navest_ros.navigation import navigate
from navest_ros.settings import Settings

pytest.importorskip('rclpy')

from drivers import Drivers, drive, xyzw
from sensor_msgs.msg import Temperature


def test_ins_applies_a_file_at_the_temperature_published(ros, tmp_path):
    simulated, path = drive(6).tables, tmp_path / 'calibration.yaml'
    fix = {name: simulated['fix'][name] for name in ('t', 'lat', 'lon', 'alt')}
    clean = navigate({'imu': simulated['imu'], 'fix': fix}, Settings()).filtered
    imu = spoilt(simulated['imu'], path)

    ros.run('ins', imu__calibration_file=str(path))
    drivers, thermometer = Drivers(ros), ros.publisher('imu/temperature', Temperature)
    ros.hear('ins', 'none comes on /imu/temperature')
    ros.settle()
    thermometer.publish(Temperature(temperature=35.0))
    ros.wait(lambda: 'received /imu/temperature' in ros.values('ins'), 'the temperature')
    live = drivers.play({'imu': imu, 'fix': fix})[-1].pose.pose.orientation

    # Without the temperature alone, the tilt would be off by half a degree.
    expected = Rotation.from_quat([clean[name][-1] for name in ('qx', 'qy', 'qz', 'qw')])
    ups = (
        attitude.inv().apply([0, 0, 1]) for attitude in (expected, Rotation.from_quat(xyzw(live)))
    )
    assert np.degrees(np.linalg.norm(np.subtract(*ups))) < 0.05
