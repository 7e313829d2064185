import random
import struct
from functools import cache

import numpy as np
import pytest
from bag_writing import Draft, draft, static, transform, write_bag
from public_data import data
from raw_gnss import (
    WALK,
    WALK_UBX,
    assert_same_table,
    broadcast_of,
    frame,
    observations_of,
    read_files,
    received,
    stream,
    walk_frames,
)

from navest_ros.errors import NavestError
from navest_ros.gnss.ephemeris import NONE, Broadcast
from navest_ros.gnss.observations import HALF_CYCLE, LOST_LOCK
from navest_ros.gnss.orbits import satellite_states
from navest_ros.recordings import read_recording
from navest_ros.recordings.gnss.framing import Framer
from navest_ros.recordings.gnss.ublox import RAWX, SFRBX, Receiver
from navest_ros.recordings.point_table import cloud_fields
from navest_ros.settings import Settings
from navest_ros.tables import by_time

SHORT = 120  # epochs: most ephemerides have come by then


@cache
def walk():
    receiver = received(data(WALK_UBX).read_bytes())
    return receiver.observations(), receiver.broadcast


def test_observations_are_those_of_the_rinex_made_from_the_log():
    ours, theirs = walk()[0], observations_of(WALK)
    keys = [
        (np.round(4 * s.gps_s).astype(int) * 1000 + s.sat) * 10 + s.band for s in (ours, theirs)
    ]
    _, i, j = np.intersect1d(*keys, return_indices=True)
    assert len(j) == len(theirs.sat) > 25_000
    for name in 'gps_s', 'pseudorange_m', 'doppler_hz', 'cn0_db_hz':
        np.testing.assert_allclose(getattr(ours, name)[i], getattr(theirs, name)[j], 0, 6e-4)
    both = np.isfinite(ours.phase_cycles[i] + theirs.phase_cycles[j])
    assert both.sum() > 0.99 * np.isfinite(theirs.phase_cycles).sum()
    np.testing.assert_allclose(ours.phase_cycles[i][both], theirs.phase_cycles[j][both], 0, 6e-4)
    assert np.array_equal(*(s.lock[k][both] & HALF_CYCLE for s, k in ((ours, i), (theirs, j))))


def test_orbits_are_those_of_the_rinex_made_from_the_log():
    ours, theirs = walk()[1].ephemerides, broadcast_of(WALK).ephemerides
    assert ours.keys() >= theirs.keys()
    pairs = [
        (a, b)
        for sat, known in ours.items()
        for a in known
        for b in theirs[sat]
        if a.toe_s == b.toe_s and not (a.second_choice or b.second_choice)
    ]
    assert len(pairs) >= 17
    for a, b in pairs:
        numbers = [[*e.orbit, *e.clock, *e.delays_s, e.toc_s, e.accuracy_m] for e in (a, b)]
        np.testing.assert_allclose(*numbers, rtol=1e-10)
        assert a.healthy == b.healthy


def test_the_civil_message_gives_the_orbit_of_the_legacy_one_sooner_and_then_yields():
    seen, broadcast = walk()
    pairs = [known for sat, known in broadcast.ephemerides.items() if sat < 100 and len(known) == 2]
    gps_s, zeros = seen.gps_s[-1] + np.array([0, 1800]), np.zeros(2, int)
    assert len(pairs) == 4
    for civil, legacy in pairs:
        a, b = (satellite_states([e], zeros, gps_s, zeros) for e in (civil, legacy))
        assert np.abs(a.ecef_m - b.ecef_m).max() < 3
        assert np.abs(a.velocity_m_s - b.velocity_m_s).max() < 2e-3
        assert [*a.clock_s, *civil.delays_s] == pytest.approx(
            [*b.clock_s, *legacy.delays_s], abs=2e-9
        )
        times_s = np.array([civil.received_s - 1, civil.received_s, legacy.received_s])
        assert broadcast.choose(np.full(3, civil.sat), times_s)[1].tolist() == [NONE, 0, 1]
    ((_, terms),) = broadcast.klobuchar  # though the satellites send two sets
    assert 5e-9 < terms[0] < 5e-8


def test_the_messages_do_not_depend_on_how_the_stream_is_cut():
    raw, rng, framer = data(WALK_UBX).read_bytes()[:40_000], random.Random(1), Framer()
    edges = sorted(rng.sample(range(len(raw)), 3000))
    pieces = [raw[a:b] for a, b in zip([0, *edges], [*edges, None], strict=True)]
    messages = [message for piece in pieces for message in framer.feed(piece)]
    assert messages == Framer().feed(raw)
    assert len({kind for kind, _ in messages}) == 4


def test_cutting_the_log_changes_no_earlier_row(tmp_path):
    short, long = (
        read_files(tmp_path / str(count), {'log': stream(walk_frames(count))}).tables['satellites']
        for count in (SHORT, 2 * SHORT)
    )
    assert_same_table(short, {name: column[: len(short['t'])] for name, column in long.items()})


def test_bad_checksums_week_0_and_a_cut_are_named_and_the_rest_is_used(tmp_path):
    frames = [frame(*item) for item in walk_frames(SHORT)]
    epochs = [i for i, (kind, _) in enumerate(walk_frames(SHORT)) if kind == RAWX]
    expected = read_files(tmp_path / 'a', {'log.ubx': b''.join(frames)}).tables['satellites']
    payload = walk_frames(SHORT)[epochs[0]][1]
    frames[epochs[0]] = frame(RAWX, payload[:8] + bytes(2) + payload[10:])
    frames[epochs[1]] = frame(RAWX, payload[:-5])
    frames[epochs[-3]] = frames[epochs[-3]][:500]  # its length now reaches into the next frames
    raw = b''.join(frames[: epochs[-1]]) + frames[epochs[-1]][:100]
    recording = read_files(tmp_path / 'b', {'log.ubx': raw})
    for words in 'bad checksum', '1 epochs of week 0', 'does not fit', 'cut off':
        assert any(words in note for note in recording.notes), words
    times = np.delete(np.unique(expected['t']), [-3, -1])
    assert np.unique(recording.tables['satellites']['t']).tolist() == times.tolist()


def test_without_subframes_it_says_so_and_a_navigation_file_serves(tmp_path):
    raw = stream(item for item in walk_frames(8) if item[0] == RAWX)
    with pytest.raises(NavestError, match='no UBX-RXM-SFRBX'):
        read_files(tmp_path, {'log.ubx': raw})
    recording = read_files(tmp_path, {'brdc': data(WALK[1]).read_bytes()})
    assert len(np.unique(recording.tables['satellites']['t'])) == 8
    assert any('no ionosphere (Klobuchar) terms' in note for note in recording.notes)


def test_a_lock_time_that_falls_marks_a_slip():
    receiver, locks = Receiver(Broadcast()), []
    for i, lock_ms in enumerate([5000, 6000, 300, 1300, 64500, 64500]):
        signal = struct.pack('<ddf4BH6B', 2.1e7, 1.1e8, 0, 0, 1, 0, 0, lock_ms, 40, 3, 1, 3, 7, 0)
        receiver.add(RAWX, struct.pack('<dHbBBB2x', i, 2300, 18, 1, 1, 1) + signal)
        locks += receiver.observations().lock.tolist()
    assert locks == [0, 0, LOST_LOCK, 0, 0, 0]


def test_random_content_with_good_checksums_raises_nothing(tmp_path):
    rng, frames = random.Random(3), []
    for kind, payload in walk_frames(SHORT + 20):
        changed = bytearray(payload)
        for _ in range(len(payload) // 150 + (rng.random() < 0.05)):
            changed[rng.randrange(len(payload))] = rng.randrange(256)
        frames.append((kind, bytes(changed)))
    table = read_files(tmp_path, {'log.ubx': stream(frames)}).tables['satellites']
    assert np.isfinite([table[name] for name in ('t', 'pseudorange', 'sd', 'x')]).all()


def ublox_gps(kind, payload):
    """The fields of that driver's message, in their order."""
    if kind == SFRBX:
        fields = *payload[:8], np.frombuffer(payload, '<u4', offset=8)
        return '/ublox/rxmsfrb', Draft('RxmSFRBX', 1.0, fields)
    signals = list(struct.iter_unpack('<ddf4BH6B', payload[16:]))
    fields = *struct.unpack_from('<dHbBBB', payload), None, signals
    return '/ublox/rxmraw', Draft('RxmRAWX', 1.0, fields)


def ublox_dgnss(kind, payload):
    header, fields = draft('', 1.0, 'ubx').fields['header'], ublox_gps(kind, payload)[1].fields
    if kind == SFRBX:
        return '/ubx_rxm_sfrbx', Draft('UBXRxmSfrbx', 1.0, (header, *fields[:7], fields[8]))
    signals = [(*s[:12], tuple(bool(s[12] >> bit & 1) for bit in range(4))) for s in fields[7]]
    fields = header, *fields[:4], (bool(fields[4] & 1), False), fields[5], signals
    return '/ubx_rxm_rawx', Draft('UBXRxmRawx', 1.0, fields)


@pytest.mark.parametrize(
    ('driver', 'storage'), [(ublox_gps, 'ros1'), (ublox_gps, 'sqlite3'), (ublox_dgnss, 'mcap')]
)
def test_a_bag_of_a_drivers_raw_topics_gives_the_table_of_the_log(driver, storage, tmp_path):
    frames = [item for item in walk_frames(SHORT) if item[0] in (RAWX, SFRBX)]
    # The first epochs come before any ephemeris, and are slow to write.
    frames = [item for i, item in enumerate(frames) if item[0] == SFRBX or not 20 < i < 400]
    entries = [(*driver(*item), 1 + i / 100) for i, item in enumerate(frames)]
    recording = read_recording(write_bag(tmp_path / 'bag', entries, storage), Settings())
    expected = read_files(tmp_path / 'log', {'log.ubx': stream(frames)}).tables['satellites']
    assert_same_table(recording.tables['satellites'], expected, atol=0)


def test_a_bag_of_our_own_table_is_read_and_its_antenna_found(tmp_path):
    table = read_files(tmp_path / 'log', {'log': stream(walk_frames(66))}).tables['satellites']
    entries = [('/tf_static', static(transform('base_link', 'mast', (0.1, 0, 1))))]
    for epoch in by_time(table):
        t = epoch.pop('t')
        fields = cloud_fields(epoch, dict, earth_fixed=True)
        entries += [
            (name, draft('PointCloud2', t, 'mast', **fields))
            for name in ('/lidar/points_raw', '/gnss/satellites')
        ]
    recording = read_recording(write_bag(tmp_path / 'bag', entries), Settings())
    assert_same_table(recording.tables['satellites'], table)
    assert recording.sources == {'satellites': '/gnss/satellites'}
    assert recording.settings.gnss.lever_arm == (0.1, 0, 1)
