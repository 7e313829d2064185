"""Calibrating live: correct each sample, follow the gyro's bias, and guide the user."""

import math
from array import array
from collections import deque
from dataclasses import replace

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.inertial.calibration.keeping import merged
from navest_ros.inertial.calibration.mag_fit import first_shape
from navest_ros.inertial.calibration.model import SENSORS, Calibration
from navest_ros.inertial.calibration.outcome import Outcome
from navest_ros.inertial.calibration.poses import POSES, missing_poses
from navest_ros.inertial.calibration.procedure import calibrate
from navest_ros.inertial.calibration.rests import WINDOW_S, Rest, find_rests
from navest_ros.inertial.calibration.sensor import SensorCalibration
from navest_ros.inertial.calibration.series import ImuSeries, MagSeries
from navest_ros.inertial.calibration.tracking import BiasTracker
from navest_ros.settings import Settings
from navest_ros.tables import TABLES, Row, Table

_COLUMNS = {name: TABLES[name].required + TABLES[name].optional for name in ('imu', 'mag')}
MOST_ROWS = 1_000_000  # of each table: 64 MB, and over 15 minutes at 1 kHz
_MOST_RECENT_ROWS = 20_000
_LOOK_EVERY_S = 0.5
_HOLD_S = 2.0  # the least rest for tracking, long enough for the field to show a slow turn
_CLOCK_JUMP_S = 5.0


def _table(name: str, values: Array) -> Table:
    values = values.reshape(-1, len(_COLUMNS[name]))
    return dict(zip(_COLUMNS[name], values[np.argsort(values[:, 0], kind='stable')].T, strict=True))


class Session:
    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        self._settings = settings
        self._rest_settings = replace(
            settings.calibration, min_rest=max(settings.calibration.min_rest, _HOLD_S)
        )
        self._recent: dict[str, deque] = {n: deque(maxlen=_MOST_RECENT_ROWS) for n in _COLUMNS}
        self._recorded: dict[str, array] | None = None
        self._poses: list[Array] = []
        self._looked_s = self._tracked_s = -math.inf
        self._noise_sd: dict[str, Array] = {}
        self.at_rest = False
        self.refusal = ''  # why the steady readings of the moment are not taken as a rest
        self.use(calibration)

    def use(self, calibration: Calibration) -> None:
        """Correct with this from now on."""
        self.calibration = self._applied = calibration
        self._tracker = BiasTracker(calibration.gyro)

    @property
    def collecting(self) -> bool:
        return self._recorded is not None

    @property
    def gyro_bias(self) -> Array | None:
        """In effect, at the reference temperature."""
        return self._applied.gyro.bias if self._applied.gyro else None

    def start(self) -> None:
        """Begin to collect, dropping what was collected and the tracked bias."""
        self._recorded, self._poses = {name: array('d') for name in _COLUMNS}, []
        self._tracker.known = False

    def stop(self) -> None:
        self._recorded = None

    def add(self, table_name: str, row: Row) -> Row:
        """Take a raw row of imu or mag, and return it corrected."""
        values = [row.get(column, math.nan) for column in _COLUMNS[table_name]]
        t, recent = row['t'], self._recent[table_name]
        if recent and abs(t - recent[-1][0]) > _CLOCK_JUMP_S:
            self._clock_jumped(table_name, t < recent[-1][0])
        recent.append(values)
        while recent[0][0] < t - self._rest_settings.min_rest - 2 * WINDOW_S:
            recent.popleft()
        if self._recorded is not None and not self._full(table_name):
            self._recorded[table_name].extend(values)
        if table_name == 'imu' and t - self._looked_s >= _LOOK_EVERY_S:
            self._look(t)
        return self._applied.correct_row(table_name, row)

    def covariance(self, sensor_name: str, row: Row, stated: Array | None) -> Array | None:
        """Of the corrected raw `row`: noise, as measured or else as `stated`, plus calibration."""
        sensor = getattr(self._applied, sensor_name) or SensorCalibration()
        if (noise_sd := self._noise_sd.get(sensor_name)) is not None:
            noise = (sensor.matrix * noise_sd**2) @ sensor.matrix.T
        elif sensor.noise_sd.all():
            noise = np.diag(sensor.noise_sd**2)
        elif stated is not None:
            noise = sensor.matrix @ stated @ sensor.matrix.T
        else:
            return None
        raw = np.array([row[column] for column in SENSORS[sensor_name][1]])
        covariance = noise + sensor.error_covariance(raw)
        if sensor_name == 'gyro' and self._settings.calibration.track_gyro_bias:
            covariance += self._tracker.variance(row['t']) * np.eye(3)
        return covariance

    def fit(self, stored: Calibration) -> tuple[Outcome, dict[str, Table]]:
        """Calibrate from the tables collected, keeping what `stored` knows better."""
        if self._recorded is None:
            raise NavestError('nothing is being collected. Call the start service first.')
        tables = {n: _table(n, np.array(values)) for n, values in self._recorded.items() if values}
        outcome = calibrate(tables, self._settings, stored)
        outcome.calibration, kept = merged(stored, outcome.calibration)
        outcome.notes += kept
        return outcome, tables

    def guidance(self) -> tuple[str, dict[str, str]]:
        """While collecting: what to do now, and the coverage so far."""
        assert self._recorded is not None
        missing = missing_poses(np.reshape(self._poses, (-1, 3)))
        figures = {'poses': f'{len(POSES) - len(missing)} of {len(POSES)}'}
        if missing:
            figures['missing poses'] = ', '.join(missing)
        field_wanted = False
        if rows := len(self._recorded['mag']) // 4:
            field = np.frombuffer(self._recorded['mag']).reshape(-1, 4)[:: rows // 3000 + 1].copy()
            usable = MagSeries.of(_table('mag', field)).field
            up = self._poses[0] if self._poses else None
            shape = first_shape(usable, self._settings.calibration.mag_method, up)
            figures['magnetometer'] = shape.coverage_text
            field_wanted = shape.coverage < 0.8
        if any(map(self._full, _COLUMNS)):
            return 'No more can be collected. Call save.', figures
        if not self._recorded['imu'] and self._recorded['mag']:  # a magnetometer on its own
            missing = []
        elif not self.at_rest and (missing or not field_wanted):
            return f'Hold still{" in the next pose" * bool(self._poses)}.', figures
        if missing:
            return f'Pose taken. Turn until {missing[0]} points up, then hold still.', figures
        if field_wanted:
            return 'Turn it slowly every way, for the magnetometer.', figures
        return 'Enough is collected. Call save, or add poses for a better fit.', figures

    def _full(self, name: str) -> bool:
        return len((self._recorded or {}).get(name, ())) >= MOST_ROWS * len(_COLUMNS[name])

    def _clock_jumped(self, table_name: str, back: bool) -> None:
        self._recent[table_name].clear()
        if table_name == 'imu':
            self._looked_s = self._tracked_s = -math.inf
        if back and self._recorded is not None:
            # A bag has looped: two passes over the same stamps cannot be told apart.
            recorded, width = self._recorded[table_name], len(_COLUMNS[table_name])
            stray = (
                len(recorded) > width and recorded[-width] - recorded[-2 * width] > _CLOCK_JUMP_S
            )
            del recorded[-width if stray else 0 :]
            if table_name == 'imu' and not stray:
                self._poses = []

    def _look(self, t: float) -> None:
        self._looked_s = t
        imu, mag = (_table(name, np.array(self._recent[name])) for name in ('imu', 'mag'))
        rests, refusals = find_rests(ImuSeries.of(imu), MagSeries.of(mag), self._rest_settings)
        self.at_rest = bool(rests) and t - rests[-1].end_s < WINDOW_S
        if not self.at_rest:
            self.refusal = refusals[-1].evidence if refusals else ''
        elif rests[-1].start_s > self._tracked_s:  # each sample counts once
            self._track(rests[-1])
        if self.at_rest and self.collecting:
            pose = rests[-1].accel
            if not self._poses or np.linalg.norm(pose - self._poses[-1]) > 0.5:
                self._poses.append(pose)

    def _track(self, rest: Rest) -> None:
        self._tracked_s, self.refusal = rest.end_s, ''
        for name, noise_sd in ('accel', rest.accel_noise), ('gyro', rest.gyro_noise):
            if noise_sd.all():
                self._noise_sd[name] = noise_sd
        if not self._settings.calibration.track_gyro_bias:
            return
        if self._tracker.update(rest):
            gyro = self.calibration.gyro or SensorCalibration()
            gyro = replace(gyro, bias=gyro.bias + self._tracker.offset, bias_sd=np.zeros(3))
            self._applied = replace(self.calibration, gyro=gyro)
        else:
            self.refusal = 'the gyro shows a turn about the vertical'
