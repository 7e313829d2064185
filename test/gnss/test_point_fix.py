from dataclasses import replace

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from navest_ros.gnss import LIGHT_M_S, predicted_ranges, predicted_rates, single_point
from navest_ros.samples import Satellite

EARTH_RAD_S = np.array([0, 0, 7.2921151467e-5])
VELOCITY_M_S = np.array([10.0, -20.0, 5.0])
CLOCK_M, DRIFT_M_S = {'G': 2.9e5, 'E': 2.9e5 + 40}, -80.0
SKY_DEG = [(0, 80), (30, 20), (80, 45), (130, 15), (170, 60), (210, 30), (260, 50), (300, 12)]
SKY_DEG += [(335, 40), (100, 70)]


def flight(satellite_m, satellite_m_s, receiver_m, t):
    """Solve the light time in inertial axes: the range, and where the satellite was in ECEF."""

    def inertial(ecef_m, t):
        return Rotation.from_rotvec(EARTH_RAD_S * t).apply(ecef_m)

    range_m = 0.0
    for _ in range(4):
        sent_s = t - range_m / LIGHT_M_S
        sent_m = satellite_m + satellite_m_s * sent_s
        here_m = inertial(receiver_m + VELOCITY_M_S * t, t)
        range_m = np.linalg.norm(inertial(sent_m, sent_s) - here_m)
    return range_m, sent_m


def sky(place=(48.0, 11.0, 500.0)):
    receiver_m, rng = np.array(pymap3d.geodetic2ecef(*place)), np.random.default_rng(1)
    satellites = []
    for i, (azimuth, elevation) in enumerate(SKY_DEG):
        at_m = np.array(pymap3d.aer2ecef(azimuth, elevation, 2.6e7 - 6e4 * elevation, *place))
        moving_m_s, system = rng.normal(0, 1700, 3), 'GE'[i >= 6]
        (before_m, _), (range_m, sent_m), (after_m, _) = (
            flight(at_m, moving_m_s, receiver_m, t) for t in (-0.05, 0, 0.05)
        )
        code = range_m + CLOCK_M[system], 0.5 + 0.2 * i, tuple(sent_m)
        doppler = (after_m - before_m) / 0.1 + DRIFT_M_S, 0.05, tuple(moving_m_s)
        satellites.append(Satellite(5.0, f'{system}{i + 1:02d}', *code, 45.0, *doppler))
    return receiver_m, satellites


def test_range_and_rate_match_the_light_time_in_inertial_axes():
    receiver_m, satellites = sky()
    at_m = np.array([s.ecef_m for s in satellites])
    moving_m_s = np.array([s.velocity_m_s for s in satellites])
    range_m, towards = predicted_ranges(at_m, receiver_m)
    rate_m_s, _ = predicted_rates(at_m, moving_m_s, receiver_m, VELOCITY_M_S)
    assert range_m == pytest.approx(
        [s.pseudorange_m - CLOCK_M[s.name[0]] for s in satellites], abs=1e-3
    )
    assert rate_m_s == pytest.approx([s.rate_m_s - DRIFT_M_S for s in satellites], abs=1e-5)
    moved_m = predicted_ranges(at_m, receiver_m + np.array([0, 1, 0]))[0] - range_m
    assert moved_m == pytest.approx(-towards[:, 1], abs=1e-5)


@pytest.mark.parametrize('place', [(48, 11, 500), (-90, 0, 2800), (0, 180, -50), (-33, -70, 3e4)])
def test_exact_ranges_give_the_exact_fix_anywhere(place):
    receiver_m, satellites = sky(place)
    fix = single_point(satellites)
    assert fix.ecef_m == pytest.approx(receiver_m, abs=2e-3)
    assert fix.clock_m == pytest.approx(CLOCK_M, abs=2e-3)
    assert [*fix.velocity_m_s, fix.drift_m_s] == pytest.approx([*VELOCITY_M_S, DRIFT_M_S], abs=1e-4)
    assert (fix.excluded, fix.redundancy, fix.consistent) == ((), 5, True)


def test_dilution_is_that_of_the_directions():
    azimuth, elevation = np.radians(SKY_DEG[:6]).T
    level = np.cos(elevation)
    design = np.c_[level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation), np.ones(6)]
    e, n, u, t = np.diag(np.linalg.inv(design.T @ design))
    expected = np.sqrt([e + n + u + t, e + n + u, e + n, u])
    assert single_point(sky()[1][:6]).dilution == pytest.approx(expected, rel=1e-3)


def test_the_covariance_matches_the_scatter():
    (receiver_m, satellites), rng, squares = sky(), np.random.default_rng(2), []
    for _ in range(200):
        noisy = [replace(s, pseudorange_m=rng.normal(s.pseudorange_m, s.sd_m)) for s in satellites]
        fix = single_point(noisy)
        error_m = fix.ecef_m - receiver_m
        squares.append(error_m @ np.linalg.solve(fix.covariance_m2, error_m))
    assert 2.1 < np.mean(squares) < 3.3  # a little under 3, as it is only ever widened


@pytest.mark.parametrize('fault_m', [40.0, LIGHT_M_S / 1000, 1e8])
def test_faulty_satellites_are_named_and_left_out(fault_m):
    receiver_m, satellites = sky()
    for i, share in (2, 1.0), (7, -0.1 if fault_m > 100 else 1.0):
        wrong_m = satellites[i].pseudorange_m + share * fault_m
        satellites[i] = replace(satellites[i], pseudorange_m=wrong_m)
    fix = single_point(satellites)
    assert fix.excluded == ('G03', 'E08')
    assert fix.ecef_m == pytest.approx(receiver_m, abs=0.01)


def test_with_one_spare_satellite_a_fault_shows_and_nobody_is_blamed():
    satellites = sky()[1][:5]
    sound = single_point(satellites)
    satellites[2] = replace(satellites[2], pseudorange_m=satellites[2].pseudorange_m + 100)
    fix = single_point(satellites)
    assert (fix.consistent, fix.excluded) == (False, ())
    assert fix.covariance_m2.trace() > 50 * sound.covariance_m2.trace()


def test_too_little_gives_no_fix():
    satellites = sky()[1]
    assert single_point([]) is None
    assert single_point(satellites[3:7]) is None  # three of one system, and one of another
    assert single_point([satellites[0]] * 6) is None
    assert single_point([replace(s, sd_m=np.nan) for s in satellites]) is None
    assert single_point([replace(s, rate_m_s=np.nan) for s in satellites]).velocity_m_s is None
