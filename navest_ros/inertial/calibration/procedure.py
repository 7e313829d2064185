"""From a recording's tables to all of the calibration that they support."""

import math

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.geometry.magnetic import declination_and_dip
from navest_ros.geometry.wgs84 import normal_gravity
from navest_ros.inertial.calibration.imu_fit import fit_imu
from navest_ros.inertial.calibration.mag_alignment import align
from navest_ros.inertial.calibration.mag_fit import fit_iron
from navest_ros.inertial.calibration.model import Calibration
from navest_ros.inertial.calibration.outcome import Outcome
from navest_ros.inertial.calibration.rests import WINDOW_S, find_rests
from navest_ros.inertial.calibration.series import ImuSeries, MagSeries
from navest_ros.samples import Fix
from navest_ros.settings import Settings
from navest_ros.tables import Table

_STANDARD_GRAVITY_M_S2 = 9.80665
_GRAVITY_TOLERANCE = 0.35


def calibrate(
    tables: dict[str, Table], settings: Settings, known: Calibration | None = None
) -> Outcome:
    """Calibrate from raw tables. Raises NavestError where they determine nothing.

    The gyro bias of a `known` calibration tells a steady turn from a rest.
    """
    if 'imu' not in tables and 'mag' not in tables:
        raise NavestError('there is no IMU and no magnetometer to calibrate. Record one of them.')
    outcome, mag, place = Outcome(), MagSeries.of(tables.get('mag')), _place(tables, settings)
    imu = ImuSeries.of(tables['imu']) if 'imu' in tables else None
    if imu is not None:
        _find_rests(imu, mag, tables, settings, known, outcome)
        if outcome.rests:
            fit_imu(imu, _gravity_m_s2(settings, place, outcome), settings, outcome)
    if 'mag' in tables:
        up = outcome.rests[0].accel if outcome.rests else None
        fit_iron(mag, settings.calibration.mag_method, up, outcome)
    iron, gyro = outcome.calibration.mag, outcome.calibration.gyro
    if imu is not None and gyro is not None and iron is not None and 'planar' not in iron.fitted:
        date_s = float(mag.t[0]) + settings.epoch
        angles = declination_and_dip(place.lat_deg, place.lon_deg, date_s) if place else None
        align(imu, mag, angles[1] if angles else None, outcome)
    if not outcome.calibration.sensors:
        raise NavestError(' '.join(['nothing could be calibrated.', *outcome.advice]))
    return outcome


def _find_rests(
    imu: ImuSeries,
    mag: MagSeries,
    tables: dict[str, Table],
    settings: Settings,
    known: Calibration | None,
    outcome: Outcome,
) -> None:
    size = float(np.median(np.linalg.norm(imu.accel, axis=1))) if len(imu.t) else 0.0
    if abs(size / _STANDARD_GRAVITY_M_S2 - 1) > _GRAVITY_TOLERANCE:
        cure = 'Give raw readings in m/s², with gravity left in.'
        outcome.advice.append(
            f'IMU: the accelerometer reads {size:.3g}, where gravity is 9.8. '
            f'{"Set input.accel_unit=g." if abs(size - 1) < _GRAVITY_TOLERANCE else cure}'
        )
        return
    gyro = known.gyro if known else None
    bias = gyro.bias_at(np.median(imu.temperature_c)) if gyro and 'bias' in gyro.fitted else None
    outcome.rests, refusals = find_rests(imu, mag, settings.calibration, tables, bias)
    causes = dict.fromkeys(refusal.evidence for refusal in refusals)
    if outcome.rests and refusals:
        outcome.notes.append(
            f'{len(refusals)} steady stretches are no rests: {"; ".join(list(causes)[:3])}.'
        )
    elif refusals:
        outcome.advice.append(
            f'IMU: its readings are steady, but it is not at rest: {next(iter(causes))}. '
            'Record it standing still.'
        )
    elif not outcome.rests:
        needed_s = math.ceil(settings.calibration.min_rest + 2 * WINDOW_S)
        outcome.advice.append(
            f'IMU: it is never at rest. Keep it still for {needed_s} s or more in each pose; if '
            'the gyro is in deg/s, set input.gyro_unit=deg/s.'
        )


def _place(tables: dict[str, Table], settings: Settings) -> Fix | None:
    if settings.origin is not None:
        return Fix(0.0, *settings.origin)
    table = tables.get('fix', {})
    fixes = map(Fix, *(table.get(name, ()) for name in ('t', 'lat', 'lon', 'alt')))
    return next((fix for fix in fixes if fix.valid), None)


def _gravity_m_s2(settings: Settings, place: Fix | None, outcome: Outcome) -> float:
    if settings.gravity is not None:
        return settings.gravity
    if place is None:
        outcome.notes.append(
            f'Gravity is taken as {_STANDARD_GRAVITY_M_S2} m/s², which can put the scale of the '
            'accelerometer off by 0.3 %. Set gravity or origin.'
        )
        return _STANDARD_GRAVITY_M_S2
    height_m = 0.0 if math.isnan(place.alt_m) else float(place.alt_m)
    gravity_m_s2 = normal_gravity(math.sin(math.radians(place.lat_deg)), height_m)
    outcome.notes.append(f'Gravity is {gravity_m_s2:.5f} m/s² at latitude {place.lat_deg:.2f}°.')
    return gravity_m_s2
