"""The topics and services that the docs list are those of the real nodes."""

import os
import re
from itertools import groupby
from pathlib import Path

import pytest

pytest.importorskip('rclpy')

from live import message_type
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

ROOT = Path(__file__).resolve().parents[2]
ANCHORS = {'ranging__anchors_file': str(ROOT / 'worlds/site/anchors.csv')}
# Of ROS itself, or described once for all nodes.
SHARED = {'/parameter_events', '/rosout', '/diagnostics', '/tf', '/tf_static'}
PACKAGES = 'sensor_msgs', 'geometry_msgs', 'nav_msgs', 'visualization_msgs', 'std_msgs'


def section(page, heading):
    text = (ROOT / 'docs' / page).read_text()
    return re.search(rf'^## {re.escape(heading)}\n(.*?)(?=^#|\Z)', text, re.M | re.S)[1]


def type_named(word):
    for name in *(f'{package}/msg/{word}' for package in PACKAGES), f'std_srvs/srv/{word}':
        try:
            return message_type(name)
        except AttributeError:
            continue
    return None


def listed(text):
    """Of each name in a table that has types: its way (in, out or none), types and whole row."""
    lines = groupby(text.splitlines(), lambda line: line.startswith('|'))
    for table in (list(group) for is_table, group in lines if is_table):
        header, _, *body = ([cell.strip() for cell in line.split('|')[1:-1]] for line in table)
        column = header.index('type') if 'type' in header else None if any(header) else 1
        for cells in body if column else ():
            ways = (re.match(r'(in|out)($|[:;,])', cell) for cell in (header[0], *cells))
            way = next((found[1] for found in ways if found), None)
            types = [*filter(None, map(type_named, re.findall(r'\b[A-Z]\w+', cells[column])))]
            names = re.findall(r'`([^`]+)`', cells[0])
            for name in names:
                own = [types[names.index(name)]] if len(types) == len(names) else types
                yield name, way, own, ' '.join(cells)


def ends(node):
    """By way: its subscriptions, publishers and services, by resolved name."""
    return {
        'in': {reader.topic_name: reader for reader in node.subscriptions},
        'out': {writer.topic_name: writer for writer in node.publishers},
        'service': {node.resolve_service_name(s.srv_name): s for s in node.services},
    }


def named_in(text, node):
    names = re.findall(r'`((?:~/|/)?[a-z]\w*(?:/[a-z]\w*)*)`', text)
    return {node.resolve_topic_name(name) for name in names} | SHARED


def topics(node):
    return {*ends(node)['in'], *ends(node)['out']}


def is_latched(end):
    return end.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL


@pytest.mark.parametrize(
    ('name', 'page', 'heading', 'parameters'),
    [
        ('ins', 'nodes.md', '`ins`', {}),
        ('ahrs', 'ahrs.md', 'The node', {}),
        ('imu_calibration', 'calibration.md', 'The node', {}),
        ('gnss', 'raw-gnss.md', 'The `gnss` node', {'receiver__source': os.devnull}),
        ('wifi', 'wifi.md', 'The `wifi` node', {'wifi__record': True, 'wifi__survey_file': 's'}),
    ],
)
def test_a_node_has_the_topics_of_its_page_and_no_other(
    host, name, page, heading, parameters, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    text = section(page, heading)
    rows = [row for row in listed(text) if row[0] not in SHARED]
    assert len(rows) >= 3
    for choice in range(max(len(types) for _, _, types, _ in rows)):
        node = host.run(name, '/robot', **parameters)
        chosen = {topic: types[choice % len(types)] for topic, _, types, _ in rows if types}
        offers = [
            host.publisher(f'/robot/{topic}', chosen[topic], connect=False)
            for topic, way, _, _ in rows
            if way == 'in'
        ]
        host.tick()
        real = ends(node)
        for topic, way, _, row in rows:
            found = real[way] if way else real['in'] | real['out'] | real['service']
            end = found[node.resolve_topic_name(topic)]
            if topic in chosen:
                assert (getattr(end, 'msg_type', None) or end.srv_type) is chosen[topic], topic
            if 'latched' in row and way != 'in':
                assert is_latched(end), topic
        assert topics(node) - named_in(text, node) == set()
        for topic, reader in real['in'].items():
            best_effort = reader.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
            assert best_effort or is_latched(reader), topic
        for topic, writer in real['out'].items():
            assert writer.qos_profile.reliability == ReliabilityPolicy.RELIABLE, topic
        host.stop()
        for offer in offers:
            host.node.destroy_publisher(offer)


def test_uwb_ranging_publishes_what_its_page_says(host):
    node = host.run('uwb_ranging', **ANCHORS)
    said = named_in(section('uwb.md', '`uwb_ranging`'), node)
    assert {name for name in said if name.startswith('/radio/')} <= ends(node)['out'].keys()
    assert topics(node) - said - named_in(section('uwb.md', 'Tables'), node) == set()


def test_each_role_in_a_team_has_the_topics_of_its_page(host):
    shared = listed(section('team-live.md', 'Topics and frames'))
    shared = {f'/team/{name.replace("NAME", "ant")}': types for name, _, types, _ in shared}
    roles, found = section('team-live.md', 'Roles'), {}
    of_ins = topics(host.run('ins', '/ant'))
    for role in 'robot', 'guest', 'centre':
        node = host.run('team_fusion', '/ant', team__role=role)
        real = ends(node)['in'] | ends(node)['out']
        found |= {name: [end.msg_type] for name, end in real.items() if name.startswith('/team/')}
        row = re.search(rf'^\| `{role}` \|(.*)', roles, re.M)[1]
        said = of_ins if '`ins`' in row else named_in(row, node) - {'/ant/map'}
        site = {'/ant/radio/anchors', '/ant/radio/tags'}  # whoever takes ranges takes these
        assert real.keys() - found.keys() - SHARED - site == said - SHARED - site, role
        host.stop()
    assert found == shared


def test_the_simulator_publishes_the_inputs_of_ins_and_what_gazebo_lacks(host):
    text = section('nodes.md', '`ins`')
    inputs = {f'/{name}': types for name, way, types, _ in listed(text) if way == 'in'}
    node = host.run('simulator', simulation__duration=1)
    more = named_in(section('nodes.md', '`simulator` and `navest play`'), node)
    assert {'/clock', '/truth', '/imu/data_raw'} <= topics(node)
    for name, writer in ends(node)['out'].items():
        assert name in more or writer.msg_type in inputs[name], name

    text = section('gazebo.md', 'UWB, WiFi and raw GNSS')
    made = dict(re.findall(r'^\| `(\w+)` \| `([\w/]+)`', text, re.M))
    assert len(made) == 3
    for sensor, topic in made.items():
        node = host.run('simulator', simulation__follow=sensor, origin=[47, 8, 0], **ANCHORS)
        assert ends(node)['out'].keys() - SHARED == {f'/{topic}', '/radio/anchors'}
