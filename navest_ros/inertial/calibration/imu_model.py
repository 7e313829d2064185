"""What rests and turns say about an accelerometer and a gyro, as misfits with their slopes.

Gravity's size at rest and its direction across a turn: Tedaldi, Pretto and Menegatti, ICRA 2014.
Square poses and whole turns: Ferraris, Grimaldi and Parvis, Sensors and Materials 7, 1995.
"""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.wgs84 import EARTH_RATE_RAD_S
from navest_ros.inertial.calibration.adjustment import Misfit
from navest_ros.inertial.calibration.poses import nearest_faces, whole_turns
from navest_ros.inertial.calibration.rests import Rest
from navest_ros.inertial.calibration.series import ImuSeries, across, cross_matrices, unit
from navest_ros.inertial.calibration.turns import Turns
from navest_ros.inertial.calibration.unknowns import PER_KELVIN, Unknowns, basis
from navest_ros.inertial.grades import ImuErrors

# How far an uncalibrated low-cost sensor may be off, one sigma: bias, and bias per kelvin.
_ACCEL_PRIOR_M_S2 = (1.0, 0.02)
_GYRO_PRIOR_RAD_S = (0.1, 0.002)
_LEAST_WARMING_K = 2.0
_PLACING_RAD = math.radians(0.3)  # a housing laid on a table, or against an edge
_TURN_FLOOR_RAD = math.radians(0.05)
_PIECES, _PIECE_S = 8, 5.0  # a long rest is cut into these, to see its bias follow the temperature


class ImuModel:
    """Both sensors in one fit. Without `square` poses the accelerometer defines the axes."""

    def __init__(
        self,
        imu: ImuSeries,
        rests: list[Rest],
        turns: Turns,
        gravity_m_s2: float,
        errors: ImuErrors,
        square: bool,
    ) -> None:
        self._turns, self._gravity_m_s2, self._square = turns, gravity_m_s2, square
        self._raw_accel = np.array([rest.accel for rest in rests])
        self._raw_gyro = np.array([rest.gyro for rest in rests])

        seen_c = np.nan_to_num(np.concatenate([imu.temperature_c[r.samples] for r in rests]))
        low_c, high_c = np.quantile(seen_c, [0.01, 0.99])
        self.temperature_c = np.array([low_c, np.clip(seen_c.mean(), low_c, high_c), high_c])
        warms = high_c - low_c >= _LEAST_WARMING_K
        self._warming_k = self._warming(np.array([rest.temperature_c for rest in rests]))

        accel = basis(_ACCEL_PRIOR_M_S2[0], _ACCEL_PRIOR_M_S2[1] * warms, symmetric=not square)
        gyro = basis(_GYRO_PRIOR_RAD_S[0], _GYRO_PRIOR_RAD_S[1] * warms, symmetric=False)
        self.size = accel.shape[1] + gyro.shape[1]
        self.accel = Unknowns(np.hstack([accel, 0 * gyro]))
        self.gyro = Unknowns(np.hstack([0 * accel, gyro]))

        # The quieter rests show the sensor's own noise; the others add the hand's.
        self.accel_noise = np.median([rest.accel_noise for rest in rests], axis=0)
        self.gyro_noise = np.median([rest.gyro_noise for rest in rests], axis=0)
        counts = np.array([rest.count for rest in rests])
        accel_white, gyro_white = _rms(self.accel_noise), _rms(self.gyro_noise)
        accel_floor = max(errors.accel_instability, 1e-5)
        gyro_floor = math.hypot(errors.gyro_instability, EARTH_RATE_RAD_S)
        self._gravity_sd = np.sqrt(accel_white**2 / counts + accel_floor**2)
        tilting = np.array([rest.tilting_rad_s for rest in rests])
        self._rate_sd = np.sqrt(gyro_white**2 / counts + gyro_floor**2 + tilting**2)
        walk_rad2 = gyro_white**2 * turns.totals(turns.steps_s)
        tilt_rad = self._gravity_sd / gravity_m_s2
        ends_rad2 = tilt_rad[turns.origins] ** 2 + tilt_rad[turns.origins + 1] ** 2
        self._turn_sd = np.sqrt(walk_rad2 + ends_rad2 + _TURN_FLOOR_RAD**2)

        self._drifts = _pieces(imu, rests) if warms else np.empty((0, 8))
        piece_counts = self._drifts[:, 7]
        self._drift_sd = (
            np.sqrt(accel_white**2 / piece_counts + accel_floor**2),
            np.sqrt(gyro_white**2 / piece_counts + gyro_floor**2),
        )
        self._faces, self._on_face = nearest_faces(self._raw_accel)
        self._laps = whole_turns(turns, self._raw_accel, np.median(self._raw_gyro, axis=0))

    def _warming(self, temperature_c: Array) -> Array:
        return np.nan_to_num(temperature_c - self.temperature_c[1])

    def __call__(self, point: Array) -> dict[str, Misfit]:
        force = self.accel.corrected(point, self._raw_accel, self._warming_k)
        force_slopes = self.accel.slopes(point, self._raw_accel, self._warming_k)
        size, up = np.linalg.norm(force, axis=1, keepdims=True), unit(force)
        size_slopes = up[:, None, :] @ force_slopes
        up_slopes = (force_slopes - up[:, :, None] * size_slopes) / size[:, :, None]
        misfits = {
            'gravity': Misfit(size - self._gravity_m_s2, size_slopes, self._gravity_sd),
            'rate': Misfit(
                self.gyro.corrected(point, self._raw_gyro, self._warming_k),
                self.gyro.slopes(point, self._raw_gyro, self._warming_k),
                self._rate_sd,
            ),
            **self._temperature_drifts(point),
        }
        if self._square:
            faces = self._faces[self._on_face]
            level = across(faces)
            # A face is as much askew each time it is lain on, so repeats share one face's weight.
            repeats = np.sum(faces @ faces.T > 0.5, axis=1)
            misfits['face'] = Misfit(
                np.einsum('nki,ni->nk', level, up[self._on_face]),
                level @ up_slopes[self._on_face],
                _PLACING_RAD * np.sqrt(repeats),
            )
        if len(self._turns.origins):
            misfits |= self._turn_misfits(point, up, up_slopes)
        return {kind: misfit for kind, misfit in misfits.items() if len(misfit.values)}

    def _temperature_drifts(self, point: Array) -> dict[str, Misfit]:
        warming_k, misfits = self._drifts[:, 6], {}
        for i, (kind, sensor) in enumerate(
            (('accel drift', self.accel), ('gyro drift', self.gyro))
        ):
            expected = np.outer(warming_k, sensor.values(point)[PER_KELVIN])
            slopes = warming_k[:, None, None] * sensor.basis[PER_KELVIN]
            seen = self._drifts[:, 3 * i : 3 * i + 3]
            misfits[kind] = Misfit(expected - seen, slopes, self._drift_sd[i])
        return misfits

    def _turn_misfits(self, point: Array, up: Array, up_slopes: Array) -> dict[str, Misfit]:
        turns, first, last = self._turns, self._turns.origins, self._turns.origins + 1
        warming_k = self._warming(turns.temperature_c)
        rates = self.gyro.corrected(point, turns.gyro, warming_k)
        rate_slopes = self.gyro.value_slopes(point, turns.gyro, warming_k)
        attitudes = turns.attitudes(rates)
        # An error of the rate turns all later attitudes, about its axis as it then pointed.
        halfway = (attitudes[:-1] + attitudes[1:]) / 2
        angle_slopes = turns.totals(halfway @ rate_slopes) @ self.gyro.basis
        back = attitudes[turns.bounds[:-1]].transpose(0, 2, 1)
        rotation = back @ attitudes[turns.bounds[1:]]
        carried = np.einsum('nij,nj->ni', rotation, up[last])
        carried_slopes = rotation @ up_slopes[last] - cross_matrices(carried) @ back @ angle_slopes
        level = across(self._raw_accel[first])
        misfits = {
            'turn': Misfit(
                np.einsum('nki,ni->nk', level, carried - up[first]),
                level @ (carried_slopes - up_slopes[first]),
                self._turn_sd,
            )
        }
        if self._square:
            whole = self._laps != 0
            angle_rad = math.tau * self._laps[whole, None]
            total_slopes = turns.totals(rate_slopes)[whole] @ self.gyro.basis
            misfits['lap'] = Misfit(
                turns.totals(rates)[whole] - angle_rad * up[first][whole],
                total_slopes - angle_rad[:, :, None] * up_slopes[first][whole],
                np.abs(angle_rad[:, 0]) * _PLACING_RAD / 3,
            )
        return misfits


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _pieces(imu: ImuSeries, rests: list[Rest]) -> Array:
    """For each piece of a long rest: accel, gyro and temperature less the rest's mean; samples."""
    values, rows = np.column_stack([imu.accel, imu.gyro, imu.temperature_c]), []
    for rest in rests:
        count = min(int((rest.end_s - rest.start_s) / _PIECE_S), _PIECES)
        if count > 2:
            centred = values[rest.samples] - values[rest.samples].mean(axis=0)
            rows += [[*piece.mean(axis=0), len(piece)] for piece in np.array_split(centred, count)]
    return np.array(rows).reshape(-1, 8)
