"""Every public function that takes a path takes it as text too."""

import numpy as np

from navest_ros.inertial.calibration import Calibration, SensorCalibration
from navest_ros.offline import process
from navest_ros.recordings import read_recording, read_table, write_table
from navest_ros.settings import load_settings


def test_a_recording_is_written_read_and_processed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / 'robot.yaml').write_text('platform: planar\n')
    settings = load_settings('robot.yaml')
    assert settings.platform == 'planar'
    write_table('odom.csv', {'t': np.arange(50) / 10, 'v': np.ones(50), 'w': np.zeros(50)})
    assert read_table('odom.csv', 'odom', settings)['v'].sum() == 50
    assert 'odom' in read_recording('odom.csv', settings).tables
    process('odom.csv', 'results', settings, keep=['robot.yaml'])
    assert (tmp_path / 'results/filtered.csv').is_file()


def test_a_calibration_is_saved_and_loaded(tmp_path):
    path = str(tmp_path / 'imu.yaml')
    Calibration(gyro=SensorCalibration(matrix=np.eye(3), bias=np.full(3, 0.5))).save(path)
    assert Calibration.load(path).gyro.bias.tolist() == [0.5] * 3
