"""Bags in every layout that recorders write, damaged in the middle, and of vendors' types."""

import bz2
import gzip
import sqlite3
from contextlib import closing

import lz4.frame
import numpy as np
import pytest
from bag_writing import _store, draft, imu, write_bag
from numpy.testing import assert_array_equal

from navest_ros.errors import NavestError
from navest_ros.recordings import read_recording
from navest_ros.settings import Settings, load_settings

COUNT = 200
RATES = [('/imu', imu(1 + k / 100, gyro=(0, 0, k))) for k in range(COUNT)]


def write_mcap(path, ros1=False, compression='ZSTD', index='ALL', **options):
    """By the format's own library, with the times of receipt out of order."""
    mcap = pytest.importorskip('mcap.writer')
    options |= {'compression': mcap.CompressionType[compression], 'chunk_size': 8000}
    with path.open('wb') as stream:
        writer = mcap.Writer(stream, index_types=mcap.IndexType[index], **options)
        writer.start('ros1' if ros1 else 'ros2')
        kind = 'sensor_msgs/Imu' if ros1 else 'sensor_msgs/msg/Imu'
        channel = writer.register_channel('/imu', 'cdr', writer.register_schema(kind, 'x', b''))
        serialise = _store(True).serialize_ros1 if ros1 else _store(False).serialize_cdr
        for k, (_, item) in enumerate(RATES):
            data = bytes(serialise(item.build(ros1), 'sensor_msgs/msg/Imu'))
            writer.add_message(channel, 10**9 + (k ^ 1) * 10**7, data, 0)
        writer.finish()
    return path


def read(path):
    recording = read_recording(path, Settings())
    return recording.tables['imu']['gz'], any('damaged' in note for note in recording.notes)


@pytest.mark.parametrize(
    'layout',
    [
        {'compression': 'LZ4'},
        {'use_chunking': False},
        {'index': 'CHUNK'},
        {'index': 'NONE', 'use_statistics': False},
        {'repeat_channels': False, 'repeat_schemas': False},
        {'ros1': True},
    ],
    ids=str,
)
def test_every_layout_of_mcap_is_read_whole(tmp_path, layout):
    rates, damaged = read(write_mcap(tmp_path / 'a.mcap', **layout))
    assert_array_equal(rates, np.arange(COUNT))
    assert not damaged


@pytest.mark.parametrize('cut', [False, True])
@pytest.mark.parametrize('kind', ['ZSTD', 'NONE', 'ros1'])
def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path, kind, cut):
    if kind == 'ros1':
        file = write_bag(tmp_path / 'a', RATES, 'ros1', 'BZ2')
    else:
        file = write_mcap(tmp_path / 'a.mcap', compression=kind)
    data = bytearray(file.read_bytes())
    mark = {'ZSTD': b'\x28\xb5\x2f\xfd', 'NONE': b'imu_link', 'ros1': b'BZh'}[kind]
    data[data.index(mark, len(data) * 6 // 10) + 100] ^= 0xFF
    file.write_bytes(data[:-50] if cut else data)
    rates, damaged = read(file)
    assert damaged and 0.8 * COUNT < len(rates) < COUNT
    assert set(rates) <= set(range(COUNT)) and rates[-1] == COUNT - 1


@pytest.mark.parametrize(('suffix', 'module'), [('gz', gzip), ('bz2', bz2), ('lz4', lz4.frame)])
def test_a_bag_that_was_compressed_by_hand(tmp_path, suffix, module):
    file = write_bag(tmp_path / 'bag', RATES[:20])
    (packed := tmp_path / f'a.mcap.{suffix}').write_bytes(module.compress(file.read_bytes()))
    rates, damaged = read(packed)
    assert len(rates) == 20 and not damaged


VENDOR = [('/uwb/tag', draft('vendor_msgs/msg/Imu', 5.0, 'a1', counts=1250))]


@pytest.mark.parametrize('storage', ['mcap', 'sqlite3', 'ros1'])
def test_a_vendors_ranges_are_read_by_the_bags_own_definition(tmp_path, storage):
    settings = load_settings(None, ['uwb.fields=range=counts', 'uwb.range_unit=mm'])
    ranges = read_recording(write_bag(tmp_path / 'b', VENDOR, storage), settings).tables['ranges']
    assert [ranges[name].item() for name in ('t', 'target', 'range')] == [5.0, 'a1', 1.25]


def test_a_vendors_ranges_that_cannot_be_read_say_why(tmp_path):
    file = write_bag(tmp_path / 'bag', VENDOR, 'sqlite3')
    with pytest.raises(NavestError, match=r'Set uwb\.fields'):
        read_recording(file, Settings())
    with closing(sqlite3.connect(file)) as database:
        database.executescript('DROP TABLE message_definitions')  # as Humble records
    with pytest.raises(NavestError, match='does not define vendor_msgs'):
        read_recording(file, load_settings(None, ['uwb.fields=range=counts']))


def test_fields_apply_to_a_range_message_as_they_do_live(tmp_path):
    entries = [('/uwb/a', draft('Range', 1.0, 'tag', range=2.0, radiation_type=7))]
    settings = load_settings(None, ['uwb.fields=range=range target=radiation_type'])
    ranges = read_recording(write_bag(tmp_path / 'b', entries), settings).tables['ranges']
    assert [ranges[name].item() for name in ('source', 'target', 'range')] == ['tag', '7', 2.0]
