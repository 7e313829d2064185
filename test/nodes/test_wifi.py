"""The wifi node, live."""

import os

import numpy as np
import pytest

pytest.importorskip('rclpy')

from geometry_msgs.msg import PoseWithCovarianceStamped
from live import stamp_s
from nav_msgs.msg import Odometry
from office import office
from sensor_msgs.msg import PointCloud2

from navest_ros.nodes.messages import message_from_row
from navest_ros.recordings import read_table, write_table
from navest_ros.recordings.messages import rows_from_message
from navest_ros.settings import Settings
from navest_ros.tables import by_time, rows

SETTINGS = Settings()


def cloud(name, t, **columns):
    return message_from_row(name, {'t': t} | {k: np.array(v) for k, v in columns.items()}, SETTINGS)


def test_it_records_a_survey_where_the_position_is_known_and_keeps_an_earlier_one(ros, tmp_path):
    tables, path = office().tables, tmp_path / 'survey.csv'
    write_table(path, {name: column[:3] for name, column in tables['survey'].items()})
    node = ros.run('wifi', wifi__record=True, wifi__survey_file=str(path))
    scans = ros.publisher('wifi/scan', PointCloud2)
    track = ros.publisher('odometry/filtered', Odometry)
    ros.settle()
    for scan in list(by_time(tables['scans']))[1:11]:
        scans.publish(message_from_row('scans', scan | {'t': scan['t'] + 0.25}, SETTINGS))
    for row in list(rows(tables['truth']))[1:12]:
        sd_m = 0.1 if row['t'] < 9 else 5.0
        track.publish(message_from_row('truth', row | {'sd': sd_m}, SETTINGS))
    scans.publish(PointCloud2())
    ros.hear('wifi', '3 scans were left out')
    ros.hear('wifi', '1 of 11 scans were empty')
    assert node.stop() == 0
    survey = read_table(path, 'survey', SETTINGS)
    assert survey['x'][0] == pytest.approx(tables['survey']['x'][0])
    assert np.unique(survey['x'][3:]) == pytest.approx(np.arange(1.25, 8), abs=0.01)


def test_it_scans_with_nmcli_and_counts_a_responder_once(ros, tmp_path, monkeypatch):
    a, b = '02:00:00:00:0A:01', '02:00:00:00:0B:00'
    (tmp_path / 'anchors.csv').write_text(f'id,x,y,z\n{a},0,0,2\n{b},10,0,2\n')
    (tmp_path / 'nmcli').write_text(f'#!/bin/sh\necho {a}:60\necho {b}:60\n')
    (tmp_path / 'nmcli').chmod(0o755)
    monkeypatch.setenv('PATH', f'{tmp_path}{os.pathsep}{os.environ["PATH"]}')
    anchors = str(tmp_path / 'anchors.csv')
    ros.run('wifi', wifi__scanner='nmcli', wifi__scan_period=0.2, ranging__anchors_file=anchors)
    scans = ros.listen('wifi/scan', PointCloud2)
    positions = ros.listen('radio/position', PoseWithCovarianceStamped)
    ranges, rtt = ros.listen('radio/ranges', PointCloud2), ros.publisher('wifi/rtt', PointCloud2)
    ros.wait(lambda: scans and positions, 'a scan and its position')
    assert [row['rssi'] for row in rows_from_message('scans', scans[0], SETTINGS)] == [-64, -64]
    (position,) = rows_from_message('radio_position', positions[0], SETTINGS)
    assert position['x'] == pytest.approx(5, abs=0.3)
    assert np.isnan(position['z'])
    assert 1 < position['sd_x'] < position['sd_y'] < 20

    ros.settle()
    rtt.publish(cloud('ranges', 5.0, target=[a], sd=[1.0]))
    ros.hear('wifi', 'no field range')
    names = ['02:00:00:00:0a:00', a.lower(), b]
    rtt.publish(cloud('ranges', 7.0, target=names, range=[4.0, 4.5, 6.0], sd=[1.0] * 3))
    ros.wait(lambda: ranges, 'ranges')
    heard = rows_from_message('ranges', ranges[0], SETTINGS)
    assert [(row['target'], row['range']) for row in heard] == [(a, 4.5), (b, 6.0)]
    assert stamp_s(ranges[0]) == 7
