"""Models of the delays in ionosphere and troposphere. Angles are radians; all take arrays."""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss.ranging import LIGHT_M_S
from navest_ros.gnss.timescales import DAY_S

# Stands in for broadcast terms: the night's 1.5 m, and 4 m more in the early afternoon.
AVERAGE_KLOBUCHAR = (1.3e-8, 0.0, 0.0, 0.0, 1.0e5, 0.0, 0.0, 0.0)

# RTCA DO-229, table A-2, by latitude: pressure [hPa], temperature [K], vapour pressure [hPa],
# lapse rate of temperature [K/m] and of vapour; their means, then their seasonal swings.
_LATITUDES_RAD = np.radians([15, 30, 45, 60, 75])
_MEANS = (
    (1013.25, 1017.25, 1015.75, 1011.75, 1013.00),
    (299.65, 294.15, 283.15, 272.15, 263.65),
    (26.31, 21.79, 11.66, 6.78, 4.11),
    (6.30e-3, 6.05e-3, 5.58e-3, 5.39e-3, 4.53e-3),
    (2.77, 3.15, 2.57, 1.81, 1.55),
)
_SWINGS = (
    (0.0, -3.75, -2.25, -1.75, -0.50),
    (0.0, 7.00, 11.00, 15.00, 14.50),
    (0.0, 8.85, 7.24, 5.36, 3.39),
    (0.0, 0.25e-3, 0.32e-3, 0.81e-3, 0.62e-3),
    (0.0, 0.33, 0.46, 0.74, 0.30),
)
_K1, _K2, _GAS_J_KG_K, _MEAN_GRAVITY_M_S2, _GRAVITY_M_S2 = 77.604, 382000.0, 287.054, 9.784, 9.80665
TROPOSPHERE_SD_M = 0.12  # at the zenith


def obliquity(elevation: Array) -> Array:
    """Slant over vertical delay in the ionosphere."""
    return 1 + 16 * (0.53 - elevation / np.pi) ** 3


def pierce_angle(elevation: Array) -> Array:
    """At the Earth's centre, between the receiver and where the ray meets the ionosphere."""
    return np.pi * (0.0137 / (elevation / np.pi + 0.11) - 0.022)


def klobuchar_vertical_m(
    terms: Array, gps_s: Array, lat: Array, lon: Array, azimuth: Array, elevation: Array
) -> Array:
    """Vertical delay of L1 where the ray meets the ionosphere (IS-GPS-200, figure 20-4).

    `terms` is alpha 0 to 3 and beta 0 to 3, shape (8,) or (8, n).
    """
    angle = pierce_angle(elevation) / np.pi  # semicircles from here on
    pierce_lat = np.clip(lat / np.pi + angle * np.cos(azimuth), -0.416, 0.416)
    pierce_lon = lon / np.pi + angle * np.sin(azimuth) / np.cos(pierce_lat * np.pi)
    m = pierce_lat + 0.064 * np.cos((pierce_lon - 1.617) * np.pi)  # geomagnetic latitude
    amplitude_s = np.maximum(terms[0] + m * (terms[1] + m * (terms[2] + m * terms[3])), 0)
    period_s = np.maximum(terms[4] + m * (terms[5] + m * (terms[6] + m * terms[7])), 72000)
    x2 = (2 * np.pi * ((43200 * pierce_lon + gps_s) % DAY_S - 50400) / period_s) ** 2
    day_s = np.where(x2 < 1.57**2, amplitude_s * (1 - x2 / 2 + x2 * x2 / 24), 0)
    return LIGHT_M_S * (5e-9 + day_s)


def troposphere_zenith_m(gps_s: Array, lat: Array, alt_m: Array) -> Array:
    """Dry plus wet delay in the average weather of place and season (DO-229, A.4.2.4)."""
    coldest_day = np.where(lat >= 0, 28, 211)
    season = np.cos(2 * np.pi * (gps_s / DAY_S + 1 - coldest_day) / 365.25)
    pressure, temperature, vapour, lapse, vapour_lapse = (
        np.interp(np.abs(lat), _LATITUDES_RAD, mean)
        - np.interp(np.abs(lat), _LATITUDES_RAD, swing) * season
        for mean, swing in zip(_MEANS, _SWINGS, strict=True)
    )
    dry_m = 1e-6 * _K1 * _GAS_J_KG_K * pressure / _MEAN_GRAVITY_M_S2
    wet_m = 1e-6 * _K2 * _GAS_J_KG_K * vapour / temperature
    wet_m /= _MEAN_GRAVITY_M_S2 * (vapour_lapse + 1) - lapse * _GAS_J_KG_K
    cooling = np.maximum(1 - lapse * alt_m / temperature, 0)
    power = _GRAVITY_M_S2 / (_GAS_J_KG_K * lapse)
    return dry_m * cooling**power + wet_m * cooling ** ((vapour_lapse + 1) * power - 1)


def troposphere_mapping(sin_elevation: Array) -> tuple[Array, Array]:
    """Slant over zenith delay, and its derivative by the sine of the elevation."""
    square = 0.002001 + sin_elevation**2
    mapping = 1.001 / np.sqrt(square)
    return mapping, -mapping * sin_elevation / square
