"""Any sequence of messages leaves every node up, its output finite and its covariance positive.

Each test plays sound data with faults drawn by a seed. NAVEST_SEEDS=100:200 runs other seeds.
"""

import os
from functools import cache

import hall
import numpy as np
import pytest
from made_up_gnss import Station, ubx_frame
from office import office
from scoring import simulated
from teams import pose, team

from navest_ros.inertial.calibration import Calibration, SensorCalibration
from navest_ros.recordings import write_table
from navest_ros.simulation import (
    Barometer,
    DualAntenna,
    Gnss,
    Imu,
    Magnetometer,
    Odometer,
    PoseSource,
    RawGnss,
    rest,
    speed_to,
    turn,
)

pytest.importorskip('rclpy')

from diagnostic_msgs.msg import DiagnosticArray
from drivers import cut
from hosted import messages
from live import stamp_s
from nav_msgs.msg import Odometry
from public_data import data
from raw_gnss import WALK_UBX, walk_frames
from rcl_interfaces.msg import ParameterEvent
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2, Range, Temperature
from spoiling import flaws, spoil, spoiled
from std_srvs.srv import Trigger

from navest_ros.nodes import tf
from navest_ros.nodes.messages import CHANNELS, to_stamp
from navest_ros.recordings.gnss.ublox import PVT, RAWX, SFRBX
from navest_ros.tables import rows

T0 = hall.T0
ORIGIN = 47.4, 8.5, 450.0


def seeds(count):
    span = os.environ.get('NAVEST_SEEDS', f'0:{count}')
    return pytest.mark.parametrize('seed', range(*map(int, span.split(':'))))


def on_topics(tables, prefix=''):
    return [(prefix + CHANNELS[name].topic, message) for name, message in messages(tables)]


def mixed(stream, *others):
    """Each of the others is spread evenly over the stream."""
    places = [(k / len(s), item) for s in (stream, *others) for k, item in enumerate(s)]
    return [item for _, item in sorted(places, key=lambda place: place[0])]


def transforms(seconds):
    if not tf.AVAILABLE:
        return []

    def edge(t, parent, child):
        item = tf.transform(to_stamp(t), parent, child, (0.1, 0, 0), (0, 0, 0, 1))
        return tf.TFMessage(transforms=[item])

    static = [('/tf_static', edge(0, 'base_link', f'{n}_link')) for n in ('imu', 'gps', 'mag')]
    moving = [('/tf', edge(T0 + t, 'odom', 'base_link')) for t in np.arange(0, seconds, 0.5)]
    return mixed(static, moving)


@cache
def outdoors():
    """Every input of ins, for six seconds."""
    slow = {'rate_hz': 2}
    aids = [kind(**slow) for kind in (Gnss, DualAntenna, Barometer, PoseSource, Magnetometer)]
    sensors = [Imu(rate_hz=20), Odometer(rate_hz=10), RawGnss(systems='G', **slow), *aids]
    simulation = simulated(rest(1) + speed_to(3, 2) + turn(60, 3), sensors, start_t=T0)
    tables = simulation.tables
    pose, one = tables['pose'], np.ones(len(tables['pose']['t']))
    at_m = np.column_stack([pose[axis] for axis in 'xyz'])
    targets = np.resize(list(hall.SIX), len(one))
    range_m = np.linalg.norm(at_m - [hall.SIX[name] for name in targets], axis=1)
    start = {'t': pose['t'], 'x': pose['x'], 'y': pose['y'], 'z': 0 * one, 'yaw': 2.3 * one}
    return tables | {
        'velocity': tables['fix'],
        'anchors': hall.points(hall.SIX),
        'tags': hall.points(hall.TAGS),
        'ranges': {'t': pose['t'], 'target': targets, 'range': range_m, 'sd': 0.1 * one}
        | {'source': np.resize(['left', ''], len(one))},
        'radio_position': pose | {'sd_x': 3 * one, 'sd_y': 3 * one},
        'start': {key: column[::6] for key, column in (start | {'sd': one, 'sd_yaw': one}).items()},
    }


def only(tables, names):
    return {name: tables[name] for name in names.split()}


TEMPERATURES = [('imu/temperature', Temperature(temperature=20.0 + k)) for k in range(6)]


def calibration_file(folder):
    warming = {'bias_per_kelvin': np.full(3, 1e-4), 'temperature_c': np.array([10.0, 20, 30])}
    sensor = SensorCalibration(bias=np.zeros(3), matrix=np.eye(3), **warming)
    Calibration(accel=sensor, gyro=sensor).save(folder / 'calibration.yaml')
    return str(folder / 'calibration.yaml')


class Watch:
    """Hears all that the nodes publish."""

    def __init__(self, host):
        self._host, self._heard = host, {}
        for publisher in (p for node in host.nodes for p in node.publishers):
            name, kind = publisher.topic_name, publisher.msg_type
            skipped = kind in (ParameterEvent, DiagnosticArray) or name.startswith('/team/')
            if not (skipped or name in self._heard) or name == '/team/markers':
                self._heard[name] = host.listen(name, kind, connect=False)
        self.latest = {}

    def play(self, stream):
        for index, (topic, message) in enumerate(stream):
            self._host.send(topic, message)
            self._heard.get(topic, []).clear()  # on TF, that was the test's own
            if index % 50 == 49:
                self.check()
        self.check()

    def check(self):
        self._host.tick()
        for topic, heard in self._heard.items():
            for message in heard:
                assert not (found := list(flaws(message))), f'{topic}: {found}'
                self.latest[topic] = message
                if isinstance(message, Odometry) and 'local' not in topic:
                    assert (message.pose.covariance[[0, 7, 35]] > 0).all(), topic
            heard.clear()
        statuses = [status for array in self._host.diagnostics for status in array.status]
        assert [s.message for s in statuses if 'Internal error' in s.message] == []


def endure(host, stream, seed, *answers):
    """Then the first half again, sound: on those topics, the nodes must answer to its end."""
    rng, watch = np.random.default_rng(seed), Watch(host)
    watch.play(spoiled(stream, rng, rng.choice([10, 40])))
    watch.latest.clear()
    watch.play(half := stream[: len(stream) // 2])
    end_t = max(stamp_s(message) for _, message in half if hasattr(message, 'header'))
    for topic in answers:
        assert abs(stamp_s(watch.latest[topic]) - end_t) < 1.5, topic


INS = {
    'car': {'platform': 'car', 'origin': ORIGIN},
    'tight': {'coupling': 'tight'},
    'odometry': {'motion': 'odometry', 'platform': 'planar', 'origin': ORIGIN},
    'constant_velocity': {'motion': 'constant_velocity'},
}


@pytest.mark.parametrize('kind', INS)
@seeds(1)
def test_ins(host, seed, kind, tmp_path):
    variant = seed + len(kind)
    calibrated = {'imu__calibration_file': calibration_file(tmp_path)} if variant % 2 else {}
    host.run('ins', **INS[kind], **calibrated, ros__publish_odom_tf=variant % 3 > 0)
    stream = mixed(on_topics(outdoors()), transforms(6), TEMPERATURES)
    endure(host, stream, [seed, len(kind)], '/odometry/filtered')


@seeds(3)
def test_ahrs(host, seed, tmp_path):
    file = calibration_file(tmp_path)
    more = {'ahrs__remove_gravity': True, 'ahrs__world_frame': 'ned', 'imu__calibration_file': file}
    host.run('ahrs', ahrs__publish_tf=True, **more if seed % 2 else {})
    stream = mixed(on_topics(only(outdoors(), 'imu mag fix')), transforms(2), TEMPERATURES)
    endure(host, stream, seed, '/imu/data')


@seeds(3)
def test_imu_calibration(host, seed, tmp_path):
    node = host.run('imu_calibration', imu__calibration_file=calibration_file(tmp_path))
    services = {service.srv_name.rpartition('/')[2]: service for service in node.services}

    def call(name):
        return services[name].callback(Trigger.Request(), Trigger.Response())

    assert call('start').success
    endure(
        host, mixed(on_topics(only(outdoors(), 'imu mag')), TEMPERATURES), seed, '/imu/calibrated'
    )
    assert 'Internal' not in call('save').message
    Calibration.load(tmp_path / 'calibration.yaml')


@pytest.mark.parametrize('job', ['survey_file', 'anchors_file', 'record'])
@seeds(1)
def test_wifi(host, seed, job, tmp_path):
    tables = cut(only(office().tables, 'scans truth'), 1, 21)
    tables['truth']['sd'] = np.full(20, 0.1)
    names = np.unique(tables['scans']['source'])
    places = dict(
        zip(names.tolist(), np.resize(list(hall.SIX.values()), (len(names), 3)), strict=True)
    )
    path = tmp_path / 'table.csv'
    if job == 'anchors_file':
        write_table(path, hall.points(places))
        host.run('wifi', ranging__anchors_file=str(path))
    else:
        write_table(path, {key: c[::5] for key, c in office().tables['survey'].items()})
        host.run('wifi', wifi__survey_file=str(path), wifi__record=job == 'record')
    renamed = {'truth': 'odometry/filtered', 'radio/ranges': 'wifi/rtt'}
    ranges = hall.ranged(places, 20, rate=1)['ranges']
    stream = on_topics(tables | {'ranges': ranges | {'t': ranges['t'] - T0 + 1}})
    stream = [(renamed.get(topic, topic), message) for topic, message in stream]
    endure(host, stream, [seed, len(job)], *['/radio/position'] * (job != 'record'))
    host.stop()
    if job == 'record':
        host.run('wifi', wifi__survey_file=str(path))  # what it wrote can be used


@seeds(3)
def test_uwb_ranging(host, seed, tmp_path):
    tables = hall.ranged(hall.SIX, 2)
    write_table(tmp_path / 'anchors.csv', tables['anchors'])
    host.run('uwb_ranging', ranging__anchors_file=str(tmp_path / 'anchors.csv'))
    stream, one = [], np.ones(40)
    for row in rows(tables['ranges']):
        stream.append(('uwb/range', message := Range(range=row['range'], max_range=50.0)))
        message.header.stamp, message.header.frame_id = to_stamp(row['t']), row['target']
    more = {'bearing': one, 'sd_bearing': 0.1 * one, 'power': -80 * one}
    ticks = {'poll_tx': one, 'poll_rx': one, 'response_tx': 1e5 * one, 'response_rx': 102e3 * one}
    timed = {key: tables['ranges'][key] for key in ('t', 'target')} | ticks | {'drift_ppm': one}
    clouds = [
        [(topic, message) for _, message in messages({'ranges': table | {'t': table['t'] + k}})]
        for k, topic, table in (
            (0.01, 'uwb/table', tables['ranges'] | more),
            (0.02, 'uwb/times', timed),
        )
    ]
    endure(host, mixed(stream, *clouds), seed, '/radio/ranges')


@seeds(2)
def test_simulator_beside_gazebo(host, seed, tmp_path):
    write_table(tmp_path / 'site.csv', hall.points(hall.SIX | {'02:00:00:00:00:01': (0, 0, 2)}))
    host.run(
        'simulator',
        origin=ORIGIN,
        simulation__follow='uwb wifi satellites',
        simulation__names='ant bee',
        ranging__anchors_file=str(tmp_path / 'site.csv'),
    )
    truth = {'truth': {key: column[::3] for key, column in outdoors()['truth'].items()}}
    endure(
        host, mixed(on_topics(truth, 'ant/'), on_topics(truth, 'bee/')), seed, '/ant/radio/ranges'
    )


@pytest.mark.parametrize('source', ['made up', 'walk'])
@seeds(2)
def test_gnss(host, seed, source):
    """Its messages are UBX frames. Their checksums are right, and some of their bytes are not."""
    pytest.importorskip('serial')
    if source == 'walk':
        data(WALK_UBX)
        frames = walk_frames(70)
        epochs = [item for item in frames if item[0] == RAWX or (item[0] == PVT and seed % 2)]
        frames = [epochs[0], *(item for item in frames if item[0] == SFRBX), *epochs[-16:]]
    else:
        frames = [(RAWX, payload) for payload in Station(epochs=12, systems='G').rawx_payloads()]
    rng, (receiver, port) = np.random.default_rng(seed), os.openpty()
    host.run('gnss', receiver__source=os.ttyname(port))
    host.wait(lambda: host.values('gnss')['openings'] == '1', 'the port to be opened')
    watch = Watch(host)
    with os.fdopen(receiver, 'wb', buffering=0) as line, os.fdopen(port):
        for kind, sound in frames:
            payload = bytearray(sound)
            for _ in range(rng.choice([0, 1, 6]) if kind != SFRBX or rng.random() < 0.03 else 0):
                at = 8 * rng.integers(rng.choice([2, len(payload) // 8]))
                number = np.float64(rng.choice([np.nan, np.inf, 1e308, 1e9, -1.0, 0.0]))
                payload[at : at + 8] = number.tobytes() if rng.random() < 0.6 else rng.bytes(8)
            line.write(ubx_frame(kind, bytes(payload)))
            if kind != SFRBX or rng.random() < 0.1:
                watch.check()
        host.wait(lambda: watch.check() or int(host.values('gnss')['epochs']) > 3, 'the epochs')


@pytest.mark.parametrize('fusion', ['centralized', 'distributed'])
@seeds(1)
def test_team_fusion(host, seed, fusion):
    """A robot and a guest, whose sensors and whose messages to each other are spoilt."""
    motion = 'inertial' if seed % 2 != (fusion == 'distributed') else 'odometry'
    robots = team(0, 2, seconds=4.0, every_s=0.3, inertial=(0,) * (motion == 'inertial'))
    host.run('team_fusion', '/r0', fusion=fusion, platform='planar', motion=motion)
    host.run('team_fusion', '/r1', fusion=fusion, platform='planar', team__role='guest')
    if fusion == 'centralized':
        host.run('team_fusion', team__role='centre')
    t = np.arange(0, 4, 0.1)
    x, y, _ = pose(1, t)
    guest = only(robots['r1'].tables, 'ranges anchors')
    guest['truth'] = {'t': t, 'x': x, 'y': y, 'z': 0 * t, 'sd': 0.5 + 0 * t}
    stream = mixed(
        *(on_topics(later(own), f'r{k}/') for k, own in enumerate([robots['r0'].tables, guest]))
    )
    stream = [(topic.replace('truth', 'odometry/filtered'), message) for topic, message in stream]

    rng = np.random.default_rng([seed, 1])
    for topic in '/team/hello', *(f'/team/{name}/inbox' for name in ('r0', 'r1', 'centre')):
        echo = host.publisher(topic, PointCloud2, connect=False)

        def repeat(cloud, echo=echo):
            if rng.random() < 0.3:
                echo.publish(spoil(cloud, rng, cloud))

        host.node.create_subscription(PointCloud2, topic, repeat, qos_profile_sensor_data)
    endure(host, stream, [seed, len(fusion)], '/r0/odometry/filtered', '/r1/odometry/team')


def later(tables):
    return {name: t | {'t': t['t'] + T0} if 't' in t else t for name, t in tables.items()}
