"""The ellipsoid and `map` against pymap3d, and the fields against closed forms and the model."""

import sys

import numpy as np
import pymap3d
import pytest
from numpy.testing import assert_allclose

from navest_ros.geometry import wgs84
from navest_ros.geometry.magnetic import declination_and_dip
from navest_ros.geometry.map_frame import MapFrame

RNG = np.random.default_rng(0)
EDGES = [(90, 0, 0), (-90, 30, 5e3), (0, 180, 0), (0, -180, -400), (89.9999, 10, 1e5)]
PLACES = np.vstack([EDGES, RNG.uniform([-90, -180, -1e3], [90, 180, 1e5], (200, 3))])


def test_ecef_both_ways():
    lat_deg, lon_deg, alt_m = PLACES.T
    ecef_m = np.column_stack(pymap3d.geodetic2ecef(*PLACES.T))
    ours_m = wgs84.ecef_from_geodetic(np.radians(lat_deg), np.radians(lon_deg), alt_m)
    assert_allclose(ours_m, ecef_m, atol=1e-6, rtol=0)
    lat, lon, height_m = wgs84.geodetic_from_ecef(ecef_m)
    assert_allclose(height_m, alt_m, atol=1e-3)
    assert_allclose(wgs84.ecef_from_geodetic(lat, lon, height_m), ecef_m, atol=1e-3, rtol=0)
    compiled = wgs84.latitude_and_height(np.hypot(*ecef_m[9, :2]), ecef_m[9, 2])
    assert compiled == pytest.approx((np.sin(lat[9]), np.cos(lat[9]), alt_m[9]))


@pytest.mark.parametrize('origin', [(47.4, 8.5, 450), (-33, 179.999, 0), (89, -120, 3000)])
def test_map_is_the_tangent_plane_at_any_distance(origin):
    frame = MapFrame(*origin)
    expected_m = np.column_stack(pymap3d.geodetic2enu(*PLACES.T, *origin))
    assert_allclose(frame.from_geodetic(*PLACES.T), expected_m, atol=1e-5, rtol=0)
    assert_allclose(frame.to_geodetic(expected_m[9]), PLACES[9], atol=1e-6)
    lat_deg, lon_deg, _ = PLACES[9]
    axes_ecef = pymap3d.enu2uvw(*np.eye(3), *origin[:2])
    expected = pymap3d.ecef2enuv(*axes_ecef, lat_deg, lon_deg)
    assert_allclose(frame.rotation_enu_map(lat_deg, lon_deg), expected, atol=1e-12)


def normal_potential(axial_m, z_m):
    """Of the level ellipsoid, from WGS 84's four defining constants (Heiskanen and Moritz)."""
    gm, rate, a = 3.986004418e14, 7.292115e-5, 6378137.0
    b = a * (1 - 1 / 298.257223563)
    focus = np.sqrt(a**2 - b**2)
    excess = axial_m**2 + z_m**2 - focus**2
    u = np.sqrt(excess / 2 + np.sqrt(excess**2 / 4 + focus**2 * z_m**2))

    def q(u):
        return (1 + 3 * u**2 / focus**2) * np.arctan(focus / u) - 3 * u / focus

    flattened = (rate * a) ** 2 / 2 * q(u) / q(b) * ((z_m / u) ** 2 - 1 / 3)
    return gm / focus * np.arctan(focus / u) + flattened + (rate * axial_m) ** 2 / 2


@pytest.mark.parametrize('alt_m', [0.0, 3e3, 12e3])
@pytest.mark.parametrize('lat_deg', [0, 30, -60, 90])
def test_gravity_is_the_slope_of_the_normal_potential(lat_deg, alt_m):
    axial_m, _, z_m = pymap3d.geodetic2ecef(np.full(2, lat_deg), 0, alt_m + np.array([-300, 300]))
    below, above = normal_potential(axial_m, z_m)
    gravity = wgs84.normal_gravity(np.sin(np.radians(lat_deg)), alt_m)
    assert gravity == pytest.approx((below - above) / 600, abs=2e-6)


def test_the_magnetic_field_has_the_signs_and_sizes_of_the_charts():
    pytest.importorskip('pygeomag')
    boulder, christchurch = (40.0, -105.3), (-43.5, 172.6)
    assert np.degrees(declination_and_dip(*boulder, 1.6e9)) == pytest.approx((8, 66), abs=1)
    assert np.degrees(declination_and_dip(*christchurch, 1.6e9)) == pytest.approx((24, -69), abs=1)
    for any_clock in (0.0, 1e9, 4e9):
        assert np.degrees(declination_and_dip(*boulder, any_clock)[0]) == pytest.approx(8, abs=1.5)


def test_without_the_model_there_is_no_field(monkeypatch):
    monkeypatch.setitem(sys.modules, 'pygeomag', None)
    assert declination_and_dip(12.34, 56.78, 1.6e9) is None
