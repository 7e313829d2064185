"""Position, velocity and clock of satellites from their broadcast ephemerides."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from navest_ros.arrays import Array
from navest_ros.gnss.ephemeris import Ephemeris, Kepler
from navest_ros.gnss.ranging import LIGHT_M_S, turned
from navest_ros.gnss.systems import GLONASS, SYSTEMS, is_geostationary, of_system

_KEPLER_STEPS = 4  # Newton's method, to rounding error for e < 0.3
_GEOSTATIONARY_TILT_RAD = math.radians(-5)
_GLONASS_STEPS = 12  # a fixed count, so that a row does not depend on the others
_PZ90_RADIUS_M, _PZ90_J2 = 6378136.0, 1.08262575e-3


class SatelliteStates(NamedTuple):
    ecef_m: Array
    velocity_m_s: Array
    clock_s: Array  # satellite time minus system time; with relativity, without group delay
    drift: Array


def satellite_states(
    ephemerides: Sequence[Ephemeris], index: Array, gps_s: Array, pseudorange_m: Array
) -> SatelliteStates:
    """Each row's satellite when it sent the signal, in the ECEF axes of that time.

    Reception time less pseudorange is the time of sending by the satellite's clock, whatever
    the error of the receiver's.
    """
    sat = np.array([e.sat for e in ephemerides])[index]
    toe_s, toc_s, a0, a1, a2 = np.array([(e.toe_s, e.toc_s, *e.clock) for e in ephemerides])[
        index
    ].T
    flight_s = pseudorange_m / LIGHT_M_S
    since_toc_s = gps_s - toc_s - flight_s - a0
    clock_s = a0 + since_toc_s * (a1 + since_toc_s * a2)
    drift = a1 + 2 * a2 * since_toc_s
    since_toe_s = gps_s - toe_s - flight_s - clock_s

    size = len(Kepler._fields)
    orbits = np.array([(*e.orbit, *[0.0] * (size - len(e.orbit))) for e in ephemerides]).T
    ecef_m, velocity_m_s = np.empty((2, len(sat), 3))
    glonass = sat // 100 == GLONASS
    if len(rows := np.flatnonzero(~glonass)):
        ecef_m[rows], velocity_m_s[rows], relativity_s, relativity_drift = _kepler(
            orbits[:, index[rows]], sat[rows], since_toe_s[rows]
        )
        clock_s[rows] += relativity_s
        drift[rows] += relativity_drift
    if len(rows := np.flatnonzero(glonass)):  # their clock terms include relativity
        ecef_m[rows], velocity_m_s[rows] = _glonass(orbits[:9, index[rows]], since_toe_s[rows])
    return SatelliteStates(ecef_m, velocity_m_s, clock_s, drift)


def _kepler(elements: Array, sat: Array, t: Array) -> tuple[Array, Array, Array, Array]:
    """IS-GPS-200, table 20-IV, and its derivative; the relativistic clock term and its rate."""
    k = Kepler(*elements)
    gm, earth_rate = of_system(sat, 'gm_m3_s2'), of_system(sat, 'earth_rate_rad_s')
    a = k.sqrt_a**2 + k.a_dot * t
    motion = np.sqrt(gm) / k.sqrt_a**3 + k.delta_n + k.n_dot * t
    anomaly = mean_anomaly = k.m0 + (motion - k.n_dot * t / 2) * t
    for _ in range(_KEPLER_STEPS):
        miss = anomaly - k.e * np.sin(anomaly) - mean_anomaly
        anomaly = anomaly - miss / (1 - k.e * np.cos(anomaly))
    sin_e, cos_e, root = np.sin(anomaly), np.cos(anomaly), np.sqrt(1 - k.e**2)
    anomaly_dot = motion / (1 - k.e * cos_e)
    phi = np.arctan2(root * sin_e, cos_e - k.e) + k.omega
    phi_dot = anomaly_dot * root / (1 - k.e * cos_e)

    sin2, cos2 = np.sin(2 * phi), np.cos(2 * phi)
    u = phi + k.cus * sin2 + k.cuc * cos2
    r = a * (1 - k.e * cos_e) + k.crs * sin2 + k.crc * cos2
    i = k.i0 + k.i_dot * t + k.cis * sin2 + k.cic * cos2
    u_dot = phi_dot * (1 + 2 * (k.cus * cos2 - k.cuc * sin2))
    r_dot = a * k.e * sin_e * anomaly_dot + 2 * phi_dot * (k.crs * cos2 - k.crc * sin2)
    r_dot += k.a_dot * (1 - k.e * cos_e)
    i_dot = k.i_dot + 2 * phi_dot * (k.cis * cos2 - k.cic * sin2)

    # In axes whose x points at the ascending node.
    sin_u, cos_u, sin_i, cos_i = np.sin(u), np.cos(u), np.sin(i), np.cos(i)
    x, y = r * cos_u, r * sin_u
    x_dot, y_dot = r_dot * cos_u - y * u_dot, r_dot * sin_u + x * u_dot
    position = np.stack([x, y * cos_i, y * sin_i], axis=1)
    velocity = np.stack(
        [x_dot, y_dot * cos_i - y * sin_i * i_dot, y_dot * sin_i + y * cos_i * i_dot], axis=1
    )
    # Then in the ECEF axes of the reference time, and in those of now.
    node = k.omega0 + k.omega_dot * t - earth_rate * k.toe_of_week
    position, velocity = _in_turning_axes(position, velocity, -node, -k.omega_dot)
    if (tilted := is_geostationary(sat)).any():  # BeiDou B1I ICD 3.0, table 5-11
        sin, cos = math.sin(_GEOSTATIONARY_TILT_RAD), math.cos(_GEOSTATIONARY_TILT_RAD)
        tilt = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
        position[tilted], velocity[tilted] = position[tilted] @ tilt.T, velocity[tilted] @ tilt.T
    position, velocity = _in_turning_axes(position, velocity, earth_rate * t, earth_rate)

    size_s = -2 * np.sqrt(gm) / LIGHT_M_S**2 * k.e * k.sqrt_a
    return position, velocity, size_s * sin_e, size_s * cos_e * anomaly_dot


def _in_turning_axes(
    position: Array, velocity: Array, angle_rad: Array, rate_rad_s: Array | float
) -> tuple[Array, Array]:
    position, velocity = turned(position, angle_rad), turned(velocity, angle_rad)
    velocity[:, 0] += rate_rad_s * position[:, 1]
    velocity[:, 1] -= rate_rad_s * position[:, 0]
    return position, velocity


def _glonass(vectors: Array, t: Array) -> tuple[Array, Array]:
    """Runge-Kutta on the equations of motion of the GLONASS ICD (CDMA general, appendix J.2)."""
    state, pull = vectors[:6], vectors[6:]
    gm, rate = SYSTEMS[GLONASS].gm_m3_s2, SYSTEMS[GLONASS].earth_rate_rad_s

    def slope(at: Array) -> Array:
        x, y, z, vx, vy, vz = at
        r2 = x * x + y * y + z * z
        central = -gm / (r2 * np.sqrt(r2))
        oblate = 1.5 * _PZ90_J2 * _PZ90_RADIUS_M**2 * central / r2
        common = central + oblate * (1 - 5 * z * z / r2)
        ax = (common + rate**2) * x + 2 * rate * vy + pull[0]
        ay = (common + rate**2) * y - 2 * rate * vx + pull[1]
        return np.array([vx, vy, vz, ax, ay, (common + 2 * oblate) * z + pull[2]])

    step_s = t / _GLONASS_STEPS
    for _ in range(_GLONASS_STEPS):
        k1 = slope(state)
        k2 = slope(state + step_s / 2 * k1)
        k3 = slope(state + step_s / 2 * k2)
        state = state + step_s / 6 * (k1 + 2 * (k2 + k3) + slope(state + step_s * k3))
    return state[:3].T, state[3:].T
