"""Path loss, and position among known transmitters."""

from functools import partial

import numpy as np
import pytest
from office import office, scores, transmitters, walk

from navest_ros.errors import NavestError
from navest_ros.radio import PathLoss, Proximity

MODEL = PathLoss(-38.0, 2.8, 5.0)
SQUARE = {'a': (0, 0, 2), 'b': (10, 0, 2), 'c': (0, 10, 2), 'd': (12, 12, 2)}


def among(points):
    return Proximity({name: np.array(at, float) for name, at in points.items()}, MODEL)


def test_the_fit_is_not_misled_by_the_signals_that_were_too_weak_to_hear():
    rng = np.random.default_rng(0)
    distance_m = rng.uniform(1, 100, 8000)
    rssi = rng.normal(-38 - 28 * np.log10(distance_m), 5)
    distance_m, rssi = distance_m[rssi > -85], rssi[rssi > -85]
    fit = PathLoss.fit(distance_m, rssi)
    assert (fit.power_dbm, fit.shadowing_db) == pytest.approx((-38, 5), abs=0.7)
    assert fit.exponent == pytest.approx(2.8, abs=0.07)
    assert -np.polyfit(10 * np.log10(distance_m), rssi, 1)[0] < 2.5


def test_a_fit_without_a_slope_is_refused():
    with pytest.raises(NavestError, match='different distances'):
        PathLoss.fit([5.0] * 20, [-60.0] * 20)
    with pytest.raises(NavestError, match='hardly weaken'):
        PathLoss.fit(np.arange(1, 21), [-60.0] * 20)


def test_ranges_are_unbiased_and_their_sigma_is_true():
    range_m, sd_m = MODEL.range_m(np.random.default_rng(0).normal(-66, 5, 50_000))
    assert range_m.mean() == pytest.approx(10, rel=0.01)
    assert np.mean(((range_m - 10) / sd_m) ** 2) == pytest.approx(1, abs=0.05)


def test_each_rule_gives_its_textbook_answer():
    scan = {'a': -52.0, 'b': -66.0, 'c': -66.0, 'd': -80.0}  # each 14 dB is root ten in range
    at = {m: among(SQUARE).locate(scan, m).position_m[0] for m in ('cell', 'centroid', 'triangle')}
    assert at['cell'] == 0
    assert at['centroid'] == pytest.approx((0.1 * 10 + 0.01 * 12) / 1.21)
    assert at['triangle'] == pytest.approx(10 / (10**0.5 + 2))


def test_without_a_triangle_the_centroid_serves():
    line = among({'a': (0, 0, 0), 'b': (10, 0, 0), 'c': (20, 0, 0)})
    location = line.locate({'a': -70.0, 'b': -60.0, 'c': -70.0}, 'triangle')
    assert location.position_m[:2] == pytest.approx([10, 0])
    assert np.isnan(location.row(0.0)['z'])
    assert line.locate({'z': -50.0}) is None


def test_names_at_one_place_count_once():
    doubled = among(SQUARE | {'a2': SQUARE['a']})
    assert doubled.locate({'a': -60.0, 'a2': -60.0, 'b': -60.0}).position_m[0] == pytest.approx(
        5, abs=0.1
    )


@pytest.mark.parametrize('method', ['path_loss', 'cell', 'centroid', 'triangle'])
def test_the_sigma_of_each_rule_is_true(method):
    simulation = office(gain_db=0.0, replaced=0)
    proximity = Proximity(transmitters(simulation), PathLoss(-40, 3, 6))
    error_m, ratio = scores(partial(proximity.locate, method=method), walk(simulation))
    assert error_m < 7  # the access points are 12 m apart
    assert 0.6 < ratio < 1.3
