"""Exports, read back by other libraries than those that wrote them."""

import json
from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest
from numpy.testing import assert_allclose
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability
from scipy.spatial.transform import Rotation

from navest_ros.errors import NavestError
from navest_ros.offline import process
from navest_ros.offline.exporting import FORMATS, export
from navest_ros.recordings import Recording, write_table
from navest_ros.settings import Settings, override

T0 = 1.7e9
ORIGIN = (-16.8, 179.9999, 30.0)  # 11 m west of the date line
ODD = '1 <b>&"é]]>\x01'
GPX, KML = '{http://www.topografix.com/GPX/1/1}', '{http://www.opengis.net/kml/2.2}'


def track(north_m=0.0):
    """East at 2 m/s, while it turns at 0.1 rad/s from facing north."""
    s = np.arange(1001) / 100
    x, y, z, yaw = 2 * s, 0 * s + north_m, 0 * s + 1, np.pi / 2 + 0.1 * s
    columns = (T0 + s, *pymap3d.enu2geodetic(x, y, z, *ORIGIN), x, y, z, 0 * s + 2, 0 * s, 0 * s)
    table = dict(
        zip(['t', 'lat', 'lon', 'alt', 'x', 'y', 'z', 'vx', 'vy', 'vz'], columns, strict=True)
    )
    table |= {'qx': 0 * s, 'qy': 0 * s, 'qz': np.sin(yaw / 2), 'qw': np.cos(yaw / 2)}
    sds = {'x': 1, 'y': 2, 'z': 3, 'vx': 0.1, 'vy': 0.2, 'vz': 0.3, 'roll': 4, 'pitch': 5, 'yaw': 6}
    return table | {f'sd_{name}': 0 * s + sd for name, sd in sds.items()}


@pytest.fixture(scope='module')
def team(tmp_path_factory):
    """Ada's filtered track is 3 m north of her smoothed one and of the truth."""
    folder = tmp_path_factory.mktemp('team')
    for name, table in (
        ('ada/filtered', track(3)),
        ('ada/smoothed', track()),
        (f'{ODD}/filtered', track(9)),
    ):
        write_table(folder / f'{name}.csv', table)
    mounted = override(Settings(), {'imu.position': [1, 2, 3], 'imu.rotation_deg': [90, 0, 0]})
    truth = {name: track()[name] for name in ('t', 'lat', 'lon', 'alt')}
    members = {
        'ada': Recording(folder, mounted, {'truth': truth}, frames={'imu': 'ada/xsens'}),
        ODD: Recording(folder, Settings()),
    }
    summary = {'members': members, 'origin': ORIGIN}
    assert not export(folder, Recording(folder, Settings(), members=members), summary, FORMATS)
    return folder


def messages(folder):
    with AnyReader([folder / 'result_bag']) as reader:
        found, times = {}, []
        for connection, time_ns, data in reader.messages():
            found.setdefault(connection.topic, []).append(
                reader.deserialize(data, connection.msgtype)
            )
            times.append(time_ns)
        assert times == sorted(times)
        latched = {
            c.topic
            for c in reader.connections
            if c.ext.offered_qos_profiles[0].durability == QosDurability.TRANSIENT_LOCAL
        }
    return found, latched


def values(message, names='xyz'):
    return [getattr(message, name) for name in names]


def test_evo_reads_the_tum_files_and_finds_the_error(team):
    metrics = pytest.importorskip('evo.core.metrics')
    from evo.tools.file_interface import read_tum_trajectory_file

    truth, filtered = (
        read_tum_trajectory_file(team / f'ada/{n}.tum') for n in ('truth_in_map', 'filtered')
    )
    assert filtered.check()[0]
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data((truth, filtered))
    assert error.get_statistic(metrics.StatisticsType.rmse) == pytest.approx(3, abs=1e-4)
    assert filtered.timestamps[-1] == T0 + 10
    assert_allclose(filtered.get_orientations_euler()[-1], (0, 0, np.pi / 2 + 1), atol=1e-7)


def test_the_bag_has_each_robots_odometry_as_ros_defines_it(team):
    found, _ = messages(team)
    assert {'/robot1_b/odometry/filtered', '/ada/odometry/smoothed', '/ada/path_truth'} <= set(
        found
    )
    odometry = found['/ada/odometry/filtered']
    assert len(odometry) == 501
    first, last = odometry[0], odometry[-1]
    assert (last.header.frame_id, last.child_frame_id) == ('map', 'ada/base_link')
    assert values(odometry[1].header.stamp, ['sec', 'nanosec']) == [T0, 20_000_000]
    assert_allclose(values(last.pose.pose.position), (20, 3, 1))
    assert_allclose(last.pose.covariance.reshape(6, 6), np.diag(np.arange(1, 7) ** 2))
    assert_allclose(values(last.twist.twist.angular), (0, 0, 0.1), atol=1e-5)
    # Facing north, east is to its right.
    assert_allclose(values(first.twist.twist.linear), (0, -2, 0), atol=1e-9)
    assert_allclose(first.twist.covariance[:15:7], (0.04, 0.01, 0.09))
    assert_allclose(values(found['/ada/path'][0].poses[-1].pose.position), (20, 3, 1))


def test_the_bags_tf_leads_from_the_earth_to_its_fixes_and_sensors(team):
    found, latched = messages(team)
    assert {'/tf_static', '/ada/path', '/gps/origin'} <= latched
    assert '/tf' not in latched
    edges = {
        edge.child_frame_id: (
            edge.header.frame_id,
            values(edge.transform.translation),
            Rotation.from_quat(values(edge.transform.rotation, 'xyzw')),
        )
        for message in found['/tf_static'] + found['/tf']
        for edge in message.transforms
    }
    assert {child: edge[0] for child, edge in edges.items()} == {
        'map': 'earth',
        'ada/base_link': 'map',
        'ada/base_link_smoothed': 'map',
        'ada/xsens': 'ada/base_link',
        'robot1_b/base_link': 'map',
    }
    fix = found['/ada/gps/filtered'][-1]
    ecef_m = edges['map'][1] + edges['map'][2].apply(edges['ada/base_link'][1])
    assert_allclose(
        pymap3d.geodetic2ecef(fix.latitude, fix.longitude, fix.altitude), ecef_m, rtol=0, atol=1e-3
    )
    assert (fix.status.status, fix.position_covariance_type, fix.position_covariance[4]) == (
        0,
        2,
        4,
    )
    assert_allclose(edges['ada/xsens'][2].apply((0, 1, 0)), (0, 0, 1), atol=1e-9)


def gpx(path):
    return {
        way.findtext(f'{GPX}name'): [
            [
                (float(p.get('lon')), float(p.get('lat')), float(p.findtext(f'{GPX}ele')))
                for p in piece
            ]
            for piece in way.iter(f'{GPX}trkseg')
        ]
        for way in ElementTree.parse(path).iter(f'{GPX}trk')
    }


def kml(path):
    return {
        way.findtext(f'{KML}name'): [
            np.loadtxt(piece.text.split(), delimiter=',') for piece in way.iter(f'{KML}coordinates')
        ]
        for way in ElementTree.parse(path).iter(f'{KML}Placemark')
    }


def geojson(path):
    features = json.loads(path.read_text())['features']
    return {way['properties']['name']: way['geometry']['coordinates'] for way in features}


@pytest.mark.parametrize('read', [gpx, kml, geojson])
def test_a_map_has_the_names_as_text_and_lines_cut_at_the_date_line(team, read):
    ways = read(team / f'filtered.{read.__name__}')
    assert list(ways) == ['ada', ODD.replace('\x01', '\ufffd')]
    west, east = map(np.array, ways['ada'])
    assert_allclose([west[-1, 0], east[0, 0]], (180, -180), rtol=0, atol=2e-9)
    assert (west[:, 0] > 179.999).all() and (east[:, 0] < -179.999).all()
    lon, lat, alt = np.vstack([west, east]).T
    x, y, z = pymap3d.geodetic2enu(lat, lon, alt, *ORIGIN)
    assert_allclose([x[0], x[-1], *y, *z], [0, 20, *0 * y + 3, *0 * z + 1], atol=1e-3)


def test_gpx_has_the_times(team):
    last = list(ElementTree.parse(team / 'smoothed.gpx').iter(f'{GPX}time'))[-1].text
    assert datetime.fromisoformat(last.replace('Z', '+00:00')).timestamp() == T0 + 10


@pytest.fixture
def indoors(tmp_path):
    t = np.arange(-1, 3, 0.1)
    write_table(tmp_path / 'in/pose.csv', {'t': t, 'x': t, 'y': 0 * t, 'z': 0 * t})
    return tmp_path / 'in', tmp_path / 'out'


def test_with_no_origin_there_are_no_maps_and_it_says_so(indoors):
    summary = process(*indoors, Settings(), exports=FORMATS)
    assert 'nowhere on the globe. Set origin' in summary['findings'][-1]['text']
    assert 'smoothed.tum' in summary['files']
    assert not list(indoors[1].glob('*.gpx'))
    found, _ = messages(indoors[1])
    assert set(found) == {
        '/tf',
        '/path',
        '/path_smoothed',
        '/odometry/filtered',
        '/odometry/smoothed',
    }
    assert found['/odometry/filtered'][-1].pose.pose.orientation.w == 1


def test_the_next_run_removes_its_old_exports_and_no_file_of_the_users(indoors):
    recording, out = indoors
    process(recording, out, override(Settings(), {'origin': [48, 11, 0]}), exports=FORMATS)
    assert '<time>' not in (out / 'filtered.gpx').read_text()  # its clock has no date
    (out / 'mine.gpx').touch()
    files = process(recording, out, Settings())['files']
    assert {path.name for path in out.iterdir()} == {*files, 'mine.gpx'}


def test_an_unknown_format_is_refused_before_any_work(tmp_path):
    with pytest.raises(NavestError, match=r"cannot export 'shp'.*geojson"):
        process(tmp_path / 'absent', tmp_path / 'out', Settings(), exports=['tum', 'shp'])
