import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from navest_ros.errors import NavestError
from navest_ros.recordings import _digits, read_table, write_table
from navest_ros.settings import Settings


@pytest.fixture(params=['compiled', 'plain'])
def written(request, tmp_path, monkeypatch):
    """Write a table in each of the two ways, and read it back with numpy."""
    monkeypatch.setattr(_digits, 'COMPILED', request.param == 'compiled')

    def written(table, **options):
        write_table(tmp_path / 'table.csv', table, **options)
        return np.loadtxt(tmp_path / 'table.csv', delimiter=',', skiprows=1, ndmin=2).T

    return written


@pytest.mark.parametrize('digits', [6, 9, 15])
def test_numbers_of_any_size_keep_their_significant_digits(written, digits):
    random = np.random.default_rng(1)
    values = np.concatenate(
        [
            random.normal(size=1000) * 10.0 ** random.integers(-280, 300, 1000),
            random.normal(size=1000) * 10.0 ** random.integers(-25, 20, 1000),
            10.0 ** np.arange(-30, 30),
            np.nextafter(10.0 ** np.arange(-30, 30), 0),
            [0.0, -0.0, np.nan, np.inf, -np.inf],
        ]
    )
    (back,) = written({'value': values}, digits=digits)
    assert_allclose(back, values, rtol=5.5 * 10.0**-digits + 4e-16, atol=0)


def test_time_and_place_keep_their_decimals_whatever_the_digits(written):
    t, lat, lon = [1.7e9 + 0.123456, 1e18], [-48.1234567891, 0], [179.9999999999, np.nan]
    back = written({'t': np.array(t), 'lat': np.array(lat), 'lon': np.array(lon)}, digits=4)
    assert_array_equal(back, [t, lat, lon])


def test_times_closer_than_a_microsecond_still_increase_and_equal_ones_stay_equal(written):
    (back,) = written({'t': 1.7e9 + np.array([0, 2.5e-7, 5e-7, 1, 1, 2])})
    assert_array_equal(np.sign(np.diff(back)), [1, 1, 1, 0, 1])
    assert_allclose(back - 1.7e9, [0, 0, 0, 1, 1, 2], atol=3e-6)


def test_a_long_table_is_whole(written):
    assert_array_equal(written({'count': np.arange(20_003)})[0], np.arange(20_003))


def test_names_come_back_as_they_were_and_are_no_formula(tmp_path, beacons):
    names = ['=1+1', '-5', "'quoted", 'a,b', 'say "x"', 'two\nlines', 'Küche']
    table = {'t': np.arange(7.0), 'name': np.array(names), 'distance': np.ones(7)}
    write_table(tmp_path / 'a.csv', table)
    assert read_table(tmp_path / 'a.csv', beacons, Settings())['name'].tolist() == names
    with (tmp_path / 'a.csv').open(encoding='utf-8', newline='') as stream:
        assert not any(row['name'][0] in '=+-@' for row in csv.DictReader(stream))


def test_a_place_that_cannot_be_written_is_a_clear_error(tmp_path):
    (tmp_path / 'file').touch()
    with pytest.raises(NavestError, match='cannot write'):
        write_table(tmp_path / 'file/a.csv', {'t': np.zeros(1)})
