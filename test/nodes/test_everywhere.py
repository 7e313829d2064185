"""The everywhere scenario through wifi and ins, live, on the shipped configuration."""

from pathlib import Path

import numpy as np
import pytest

pytest.importorskip('rclpy')

from drivers import Drivers, xyz
from live import stamp_s
from nav_msgs.msg import Odometry

from navest_ros.recordings import write_table
from navest_ros.settings import load_settings
from navest_ros.simulation import simulate
from navest_ros.tables import by_time, rows

CONFIG = Path(__file__).parents[2] / 'config/indoor.yaml'


def test_odom_never_jumps_and_sigma_stays_true(ros, tmp_path):
    rates = ['simulation.imu_rate=10', 'simulation.gnss_rate=1']
    simulation = simulate('everywhere', load_settings(CONFIG, rates))
    tables, truth = simulation.tables, simulation.tables['truth']
    for name in 'anchors', 'survey':
        write_table(tmp_path / f'{name}.csv', tables[name])
    ros.run(
        'wifi',
        'ins',
        ros_args=['--params-file', CONFIG],
        origin=list(simulation.settings.origin),
        ranging__anchors_file=str(tmp_path / 'anchors.csv'),
        wifi__survey_file=str(tmp_path / 'survey.csv'),
    )
    aids = 'satellites', 'ranges', 'scans'
    drivers, local = Drivers(ros, ('imu', *aids)), ros.listen('odometry/local', Odometry)
    ros.settle()
    entries = [(name, epoch) for name in aids for epoch in by_time(tables[name])]
    entries += [('imu', row) for row in rows(tables['imu'])]
    ros.settle()
    for name, row in sorted(entries, key=lambda entry: entry[1]['t']):
        if row['t'] > truth['t'][0] + 5:
            ros.wait(lambda: local and stamp_s(local[-1]) > row['t'] - 0.35, 'ins')  # noqa: B023
        drivers.send(name, row)
    ros.wait(lambda: stamp_s(local[-1]) > truth['t'][-1] - 0.01, 'the last estimate')

    t = np.array([stamp_s(message) for message in drivers.odometry])
    at_m = np.array([xyz(message.pose.pose.position)[:2] for message in drivers.odometry])
    sd_m = np.sqrt([message.pose.covariance[:8:7] for message in drivers.odometry])
    error_m = at_m - np.column_stack([np.interp(t, truth['t'], truth[axis]) for axis in 'xy'])
    stretch = np.digitize(t - truth['t'][0], [67, 100, 190])
    for k, most_m in enumerate([2.5, 0.2, 2.5, 1.5]):
        assert np.sqrt(2 * np.mean(error_m[stretch == k] ** 2)) < most_m
        assert 0.25 < np.sqrt(np.mean((error_m / sd_m)[stretch == k] ** 2)) < 2

    def leaps_m(messages):
        """How far each step, from the canyon on, differs from the one before."""
        later = [m for m in messages if stamp_s(m) > truth['t'][0] + 35]
        steps_m = np.diff([xyz(m.pose.pose.position) for m in later], 2, axis=0)
        return np.linalg.norm(steps_m, axis=1)

    assert leaps_m(local).max() < 0.05 < 0.3 < leaps_m(drivers.odometry).max()
    ros.hear('wifi', f'scans were empty, the last at {truth["t"][-1]:.1f}')
    ros.hear('wifi', 'no longer heard: 02:00:00:00:00:00')
    assert int(ros.values('ins')['radio_position used']) > 75
