"""The gnss node on a pseudo-terminal, TCP and a file, with rtklibexplorer's walk."""

import os
import socket
import struct
from collections import Counter
from dataclasses import replace

import numpy as np
import pymap3d
import pytest

pytest.importorskip('rclpy')

from drivers import Drivers, cut, xyz
from live import stamp_s
from public_data import data
from raw_gnss import assert_same_table, frame, read_files, stream, walk_frames
from rclpy.serialization import serialize_message
from sensor_msgs.msg import NavSatFix, PointCloud2

from navest_ros.navigation import navigate
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.storage import Decoder
from navest_ros.recordings.gnss.drivers import TOPICS, ubx_message
from navest_ros.recordings.gnss.ublox import PVT, RAWX, SFRBX
from navest_ros.recordings.messages import rows_from_message
from navest_ros.settings import Settings
from navest_ros.tables import rows

EPOCHS = int(os.environ.get('NAVEST_WALK_EPOCHS', 100))  # of 536; the first 62 have no ephemeris
FIRST_T = 1756402221.748


def walk_imu():
    """Every third row; clock and units are those of the data's SOURCE.md."""
    lines = data('gnss/rtkexplorer_walk/imu_1730.csv').read_text().splitlines()
    raw = np.loadtxt(lines[1:-1:3], delimiter=',')
    readings = np.hstack([raw[:, :3] * 9.80665, np.radians(raw[:, 3:6])])
    imu = dict(zip(('ax', 'ay', 'az', 'gx', 'gy', 'gz'), readings.T, strict=True))
    return {'t': 1756402240.961 - 18.03 + (raw[:, 6] - 3326345) / 1000, **imu}


def table_of(clouds):
    found = [row for cloud in clouds for row in rows_from_message('satellites', cloud, Settings())]
    return {name: np.array([row[name] for row in found]) for name in found[0]}


def test_the_walk_through_a_pseudo_terminal_gives_the_offline_result(ros, tmp_path):
    pytest.importorskip('serial')
    frames = walk_frames(EPOCHS)
    offline = read_files(tmp_path / 'log', {'walk.ubx': stream(frames)}).tables
    times = np.unique(offline['satellites']['t'])
    offline |= cut({'imu': walk_imu()}, FIRST_T + 14, times[-1] + 0.2)
    expected = navigate(offline, replace(Settings(), coupling='tight', smooth=False)).filtered

    receiver, port = os.openpty()
    ros.run('gnss', 'ins', receiver__source=os.ttyname(port), coupling='tight')
    ros.hear('ins', 'It needs usable data', '/gnss/satellites')
    ros.wait(lambda: ros.values('gnss')['openings'] == '1', 'the port to be opened')
    clouds, fixes = ros.listen('gnss/satellites', PointCloud2), ros.listen('gps/fix', NavSatFix)
    drivers, imu, t = Drivers(ros, ['imu']), list(rows(offline['imu']))[::-1], FIRST_T - 0.25
    ros.settle()

    def send_imu(until_t):
        while imu and imu[-1]['t'] <= until_t:
            drivers.send('imu', last := imu.pop())
        if until_t > expected['t'][0] + 1:
            ros.wait(
                lambda: drivers.odometry and stamp_s(drivers.odometry[-1]) > last['t'] - 1e-5, 'ins'
            )

    with os.fdopen(receiver, 'wb') as line:
        for kind, payload in frames:
            if kind == RAWX:
                send_imu(t := t + 0.25)
            line.write(frame(kind, payload))
            line.flush()
            ros.wait(lambda: len(clouds) >= np.sum(times < t + 0.1), 'the epoch')
        send_imu(np.inf)
        ros.wait(lambda: len(fixes) == len(offline['fix']['t']), 'the fixes')
    os.close(port)
    ros.hear('gnss', 'Cannot read')

    assert_same_table(table_of(clouds), offline['satellites'])
    assert [fix.latitude for fix in fixes] == offline['fix']['lat'].tolist()
    stamps = expected.get('t_imu', expected['t'])
    live = {round(stamp_s(m), 4): xyz(m.pose.pose.position) for m in drivers.odometry}
    apart_m = [
        np.linalg.norm(live[round(t, 4)] - [expected[axis][i] for axis in 'xyz'])
        for i, t in enumerate(stamps.tolist())
        if round(t, 4) in live
    ]
    print(f'{len(apart_m)} estimates, apart by', np.percentile(apart_m, [50, 90, 99, 100]))
    assert len(apart_m) > 0.95 * len(stamps) > 400
    # On a busy computer some estimates leave just before an epoch that was late.
    assert np.median(apart_m) < 1e-3
    assert np.percentile(apart_m, 90) < 0.05


def test_over_tcp_it_names_each_fault_reconnects_and_makes_its_own_fixes(ros):
    frames = [item for item in walk_frames(110) if item[0] != PVT]
    with socket.socket() as server:
        server.bind(('127.0.0.1', 0))
        ros.run('gnss', receiver__source=f'tcp://127.0.0.1:{server.getsockname()[1]}')
        fixes = ros.listen('gps/fix', NavSatFix)
        ros.hear('gnss', 'Connection refused')
        server.listen()
        with server.accept()[0] as peer:
            peer.sendall(stream(frames[:100])[:-20])
            ros.hear('gnss', 'have no ephemeris')
            assert 'G10 (no ephemeris)' in ros.values('gnss')['left out']
        with server.accept()[0] as peer:
            peer.sendall(stream(frames[100:]))
            ros.hear('gnss', 'bad checksum')
            ros.wait(lambda: fixes and stamp_s(fixes[-1]) > FIRST_T + 27.2, 'the last fix')
    last = fixes[-1]
    place = last.latitude, last.longitude, last.altitude
    assert np.linalg.norm(pymap3d.geodetic2enu(*place, 40.0966916, -105.1471665, 1580)) < 25
    assert 0.3 < last.position_covariance[0] ** 0.5 < 5


def test_a_file_is_played_once_somebody_listens(ros, tmp_path):
    (tmp_path / 'walk.ubx').write_bytes(stream(walk_frames(20)))
    ros.run('gnss', receiver__source=str(tmp_path / 'walk.ubx'), playback__rate=10.0)
    ros.hear('gnss', 'Waiting for a subscriber')
    fixes = ros.listen('gps/fix', NavSatFix)
    ros.wait(lambda: len(fixes) == sum(kind == PVT for kind, _ in walk_frames(20)), 'every fix')
    assert stamp_s(fixes[0]) == pytest.approx(FIRST_T, abs=0.01)


def filled(message_type, values):
    """A message with `values` in the order of its fields; None, and a header, keep the default."""
    names = [name for name in message_type.get_fields_and_field_types() if name != 'header']
    return message_type(**{n: v for n, v in zip(names, values, strict=True) if v is not None})


def driver_message(types, kind, payload):
    words = np.frombuffer(payload, '<u4', offset=8).tolist()
    head, signals = struct.unpack_from('<dHbBBB', payload), payload[16:]
    if hasattr(types, 'RxmRAWX'):
        if kind == SFRBX:
            return filled(types.RxmSFRBX, [*payload[:8], words])
        found = [filled(types.RxmRAWXMeas, s) for s in struct.iter_unpack('<ddf4BH6B', signals)]
        return filled(types.RxmRAWX, [*head, None, found])
    if kind == SFRBX:
        return filled(types.UBXRxmSfrbx, [*payload[:7], words])
    found = [
        filled(types.RawxData, [*s, filled(types.TrkStat, [flags >> i & 1 > 0 for i in range(4)])])
        for *s, flags in struct.iter_unpack('<ddf4BH5Bx', signals)
    ]
    status = types.RecStat(leap_sec=head[4] & 1 > 0)
    return filled(types.UBXRxmRawx, [*head[:4], status, head[5], found])


@pytest.fixture(params=TOPICS)
def types(request):
    return pytest.importorskip(f'{request.param}.msg', reason=f'{request.param} is not installed')


def test_the_raw_topics_of_a_driver_give_the_table_of_the_log(types, ros, tmp_path):
    package, frames = types.__package__.partition('.')[0], walk_frames(70)
    # Two topics keep no order between them, so each is sent in few runs.
    epochs, subframes = ([item for item in frames if item[0] == kind] for kind in (RAWX, SFRBX))
    runs = [epochs[:1], subframes[:150], subframes[150:], epochs[1:20]]
    frames = [item for run in runs for item in run]
    expected = read_files(tmp_path / 'log', {'walk.ubx': stream(frames)}).tables['satellites']
    ros.run('gnss', ros__diagnostics_rate=20)
    ros.hear('gnss', 'Waiting for', TOPICS[package][0][0])
    clouds, decoder, topics = ros.listen('gnss/satellites', PointCloud2), Decoder(False), {}
    for kind, (topic, name) in zip((RAWX, SFRBX), TOPICS[package], strict=True):
        topics[kind] = (
            ros.publisher(topic, getattr(types, name)),
            Topic(topic, f'{package}/msg/{name}'),
        )
    ros.settle()
    sent = Counter()
    for run in runs:
        publisher, topic = topics[run[0][0]]
        for message in (driver_message(types, *item) for item in run):
            # The definitions that bags are read with must fit the real ones.
            from_bag = decoder.message(topic, serialize_message(message))
            assert ubx_message(from_bag) == ubx_message(message)
            publisher.publish(message)
        sent[key := f'received /{topic.name}'] += len(run)
        ros.wait(lambda: ros.values('gnss').get(key) == str(sent[key]), key)
    ros.wait(lambda: len(clouds) == len(set(expected['t'])), 'every epoch')
    assert_same_table(table_of(clouds), expected)
