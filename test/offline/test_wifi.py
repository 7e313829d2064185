"""Scans through `process`."""

import numpy as np
import pytest
from bag_writing import draft, write_bag
from office import office, transmitters

from navest_ros.errors import NavestError
from navest_ros.offline import process
from navest_ros.recordings import read_table, write_table
from navest_ros.recordings.point_table import cloud_fields
from navest_ros.settings import Settings, override
from navest_ros.tables import by_time


def run(folder, tables, **settings):
    for name, table in tables.items():
        write_table(folder / 'in' / f'{name}.csv', table)
    values = {f'wifi.{key}': value for key, value in settings.items()} | {'platform': 'planar'}
    return process(folder / 'in', folder / 'out', override(Settings(), values))


def anchors(simulation):
    known = transmitters(simulation)
    at_m = np.array(list(known.values())).T
    return {'id': np.char.upper(list(known)), **dict(zip('xyz', at_m, strict=True))}


@pytest.mark.parametrize(('method', 'most_m'), [('auto', 3), ('path_loss', 6)])
def test_scans_alone_give_a_track_with_a_true_sigma(tmp_path, method, most_m):
    simulation = office(gain_db=0.0)
    summary = run(tmp_path, simulation.tables | {'anchors': anchors(simulation)}, method=method)
    errors = summary['errors']['filtered']
    assert list(summary['counts']) == ['radio_position']
    assert errors['horizontal_rms_m'] < most_m
    assert 0.5 < errors['error_over_sd'] < 1.6


def test_a_survey_that_it_recorded_locates_the_next_run(tmp_path):
    tables = office().tables
    truth = tables['truth']
    pose = {name: truth[name] for name in 'txyz'} | {'sd': np.where(truth['t'] < 100, 0.1, 30.0)}
    summary = run(tmp_path / 'first', {'scans': tables['scans'], 'pose': pose}, record=True)
    path = tmp_path / 'first/out/new_survey.csv'
    survey = read_table(path, 'survey', Settings())
    t = survey['scan'].astype(float) / 1e3
    assert 99 <= t.max() < 105
    assert np.abs(survey['x'] - np.interp(t, truth['t'], truth['x']))[t < 100].max() < 0.2
    assert f'holds {len(set(t))} of 121 scans' in summary['notes'][-1]

    later = office(fading_db=3.5).tables  # the same office, with other readings
    scans = {name: column[later['scans']['t'] < 100] for name, column in later['scans'].items()}
    rng = np.random.default_rng(1)
    scans['rssi'] = rng.normal(scans['rssi'], 3)
    summary = run(tmp_path / 'next', {'scans': scans, 'truth': truth}, survey_file=str(path))
    assert summary['errors']['filtered']['horizontal_rms_m'] < 3


def test_empty_and_unknown_scans_are_counted_and_named(tmp_path):
    tables = office().tables
    t, source, rssi = tables['scans'].values()
    source = np.where(t == 7, '', np.where(t == 9, 'stranger', source))
    scans = {'t': t, 'source': source, 'rssi': np.where(t == 8, 100.0, rssi)}
    summary = run(tmp_path, tables | {'scans': scans}, method='neighbours')
    notes = ' '.join(summary['notes'])
    assert '2 of 121 scans were empty, the last at 8.0' in notes
    assert '1 of 121 scans heard no known source, the last at 9.0' in notes
    assert 'stranger' in notes
    assert summary['results']['filtered']['rows'] == 118


def test_what_is_missing_is_named(tmp_path):
    tables = office().tables
    with pytest.raises(NavestError, match=r'survey\.csv'):
        run(tmp_path, {'scans': tables['scans']})
    with pytest.raises(NavestError, match='among the anchors'):
        run(tmp_path, {}, method='cell')
    elsewhere = tables['survey'] | {'source': np.char.add(tables['survey']['source'], 'x')}
    with pytest.raises(NavestError, match=r'no scan could be located.*no known source'):
        run(tmp_path, {'survey': elsewhere}, method='neighbours')


def test_a_bag_of_scans_is_located_and_its_empty_scan_counted(tmp_path):
    tables, entries = office().tables, []
    for scan in list(by_time(tables['scans']))[1:21]:
        t = scan.pop('t')
        fields = cloud_fields(scan if t != 5 else {k: c[:0] for k, c in scan.items()}, dict)
        entries.append(('/wifi/scan', draft('sensor_msgs/msg/PointCloud2', t, **fields)))
    write_bag(tmp_path / 'in', entries)
    summary = run(tmp_path, {'survey': tables['survey']}, method='neighbours')
    assert summary['results']['filtered']['rows'] == 19
    assert any('1 of 20 scans were empty, the last at 5.0' in note for note in summary['notes'])


def test_round_trip_offsets_of_metres_are_learnt_for_each_responder(tmp_path):
    simulation, rng = office(), np.random.default_rng(2)
    truth, known = simulation.tables['truth'], anchors(simulation)
    t = np.arange(0, 120, 0.25)
    k, offsets_m = np.arange(len(t)) % len(known['id']), rng.normal(0, 2.5, len(known['id']))
    away_m = [np.interp(t, truth['t'], truth[axis]) - known[axis][k] for axis in 'xyz']
    range_m = rng.normal(np.linalg.norm(away_m, axis=0) + offsets_m[k], 1)
    range_m += (rng.random(len(t)) < 0.15) * rng.exponential(6, len(t))
    ranges = {'t': t, 'target': known['id'][k], 'range': range_m, 'sd': np.ones(len(t))}
    known['sd'] = np.full(len(offsets_m), 3.0)
    summary = run(tmp_path, {'ranges': ranges, 'anchors': known, 'truth': truth})
    learnt_m = [summary['learnt'][f'anchor_offset_{name}']['value'][0] for name in known['id']]
    assert np.std(learnt_m - offsets_m) < 0.3 * offsets_m.std()
    assert summary['errors']['filtered']['horizontal_rms_m'] < 2.5
