"""Messages of random bits, decoded here and by RTKLIB's convbin.

The public log has no GLONASS, no QZSS, no geostationary BeiDou and no ionosphere page.
"""

import random
import struct

import numpy as np
import pytest
from raw_gnss import broadcast_in, frame, received, rtklib

from navest_ros.gnss.systems import satellite_number

WEEK, OF_WEEK_S = 2300, 302400


def message(rng, size, *fields):
    """Random bits as text, but for `fields`: start, size, value."""
    bits = f'{rng.getrandbits(size):0{size}b}'
    for start, width, value in fields:
        bits = f'{bits[:start]}{value:0{width}b}{bits[start + width :]}'
    return bits


def gps(rng, sender):
    fixed = {
        1: [(48, 10, WEEK % 1024), (64, 8, 0), (168, 8, 7), (176, 16, OF_WEEK_S // 16)],
        2: [(48, 8, 7), (136, 4, 0), (184, 8, 0xA1), (216, 16, OF_WEEK_S // 16)],
        3: [(216, 8, 7)],
        4: [(48, 2, 1), (50, 6, 56)],
    }
    for number, fields in fixed.items():
        head = (0, 8, 0x8B), (24, 17, OF_WEEK_S // 6 + number), (43, 3, number)
        bits = message(rng, 240, *head, *fields)
        yield sender, [int(bits[at : at + 24], 2) << 6 for at in range(0, 240, 24)]


def beidou_d2(rng, sender):
    toe = OF_WEEK_S // 8
    fixed = {1: [(42, 1, 0), (52, 13, WEEK - 1356), (65, 17, toe)], 5: [(96, 4, 0)]}
    fixed |= {6: [(64, 8, 0xCA)], 7: [(68, 17, toe)]}
    for page in range(1, 11):
        head = (0, 11, 0x712), (15, 3, 1), (18, 20, OF_WEEK_S + 3 * page - 3), (38, 4, page)
        bits = message(rng, 224, *head, *fixed.get(page, ()))
        others = [int(bits[at : at + 22], 2) << 8 for at in range(26, 224, 22)]
        yield sender, [int(bits[:26], 2) << 4, *others]


def with_hamming_code(bits):
    """GLONASS ICD, 4.7: data fill the places that are no power of two, last bit first."""
    places = [place for place in range(3, 85) if place & (place - 1)]
    syndrome = 0
    for place, bit in zip(places, reversed(bits), strict=True):
        syndrome ^= place * int(bit)
    return f'{bits}{(bits.count("1") + syndrome.bit_count()) % 2}{syndrome:07b}'


def glonass(rng, sender):
    far = (51, 3, 0b011)  # 12288 km or more along each axis
    fixed = {1: [(9, 12, 15 << 7), far], 2: [(5, 3, 0), (9, 7, 61), far], 3: [(20, 1, 0), far]}
    fixed |= {4: [(70, 5, sender[1])], 5: []}
    for number, fields in fixed.items():
        bits = with_hamming_code(message(rng, 77, (0, 5, number), *fields)).ljust(128, '0')
        yield sender, [int(bits[at : at + 32], 2) for at in range(0, 96, 32)] + [0x10001]


def log(subframes):
    signal = struct.pack('<ddf4BH6B', 2.1e7, 1.1e8, 0, 0, 1, 0, 0, 5000, 40, 3, 1, 3, 7, 0)
    epochs = [
        frame(b'\x02\x15', struct.pack('<dHbBBB2x', OF_WEEK_S + s, WEEK, 18, 1, 1, 1) + signal)
        for s in (0, 30)
    ]
    frames = [
        frame(b'\x02\x13', struct.pack(f'<8B{len(w)}I', gnss, sv, 0, slot, len(w), 0, 2, 0, *w))
        for (gnss, sv, slot), w in subframes
    ]
    return b''.join([epochs[0], *frames, epochs[1]])


CASES = {'G07': (gps, (0, 7, 0)), 'J02': (gps, (5, 2, 0)), 'C03': (beidou_d2, (3, 3, 0))}
CASES['R09'] = (glonass, (6, 9, 5))


@pytest.mark.parametrize('name', CASES)
@pytest.mark.parametrize('seed', [1, 2, 3])
def test_the_ephemeris_is_that_of_convbin(name, seed, tmp_path):
    make, sender = CASES[name]
    raw = log(make(random.Random(seed), sender))
    (tmp_path / 'log.ubx').write_bytes(raw)
    rtklib('convbin', '-v', '3.04', '-oi', '-n', tmp_path / 'log.nav', tmp_path / 'log.ubx')
    both = received(raw).broadcast, broadcast_in((tmp_path / 'log.nav').read_bytes())
    (ours,), (theirs,) = (broadcast.ephemerides[satellite_number(name)] for broadcast in both)
    for field in 'orbit', 'clock', 'delays_s':
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), rtol=1e-10)
    for field in 'toe_s', 'toc_s', 'healthy', 'channel':
        assert getattr(ours, field) == getattr(theirs, field)
    if name == 'G07':
        np.testing.assert_allclose(*(b.klobuchar[0][1] for b in both), rtol=1e-3)


@pytest.mark.parametrize('name', CASES)
def test_a_missing_part_gives_no_ephemeris(name):
    make, sender = CASES[name]
    subframes = list(make(random.Random(1), sender))
    assert any(received(log(subframes)).broadcast.ephemerides.values())
    assert not any(received(log(subframes[:2] + subframes[3:])).broadcast.ephemerides.values())


def test_parts_of_two_issues_are_not_mixed():
    subframes = list(gps(random.Random(1), (0, 7, 0)))
    subframes[2][1][9] ^= 1 << 22  # the last bit of the issue number
    assert not any(received(log(subframes)).broadcast.ephemerides.values())
