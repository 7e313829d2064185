"""The calibration of an IMU and its magnetometer: calibration.yaml, and applying it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import yaml

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.files import check_version, replacing
from navest_ros.inertial.calibration.sensor import SensorCalibration
from navest_ros.settings import Settings
from navest_ros.settings.yaml_file import read_yaml
from navest_ros.tables import Row, Table

FORMAT_VERSION = 1
# By sensor: its table and its columns.
SENSORS = {
    'accel': ('imu', ('ax', 'ay', 'az')),
    'gyro': ('imu', ('gx', 'gy', 'gz')),
    'mag': ('mag', ('mx', 'my', 'mz')),
}


@dataclass(frozen=True)
class Calibration:
    """A sensor that is None is passed through unchanged."""

    accel: SensorCalibration | None = None
    gyro: SensorCalibration | None = None
    mag: SensorCalibration | None = None

    @classmethod
    def from_settings(cls, settings: Settings) -> 'Calibration':
        """The one in `imu.calibration_file`; where that is unset, one that changes nothing."""
        name = settings.imu.calibration_file
        return cls.load(Path(name).expanduser()) if name else cls()

    @classmethod
    def load(cls, path: Path | str) -> 'Calibration':
        tree = read_yaml(Path(path), strict=True)
        if isinstance(tree, dict):
            check_version(tree.get('version', FORMAT_VERSION), FORMAT_VERSION, f'{path}: version')
        if not isinstance(tree, dict) or not tree.keys() & SENSORS:
            raise NavestError(
                f'{path} holds no accel, gyro or mag: give a file that `navest calibrate` wrote.'
            )
        try:
            for key in tree.keys() - {*SENSORS, 'version'}:
                raise NavestError(f'{key!r} is none of accel, gyro, mag and version')
            return cls(**{s: SensorCalibration.from_tree(tree[s], s) for s in SENSORS if s in tree})
        except NavestError as error:
            raise NavestError(f'{path}: {error}. Correct it, or calibrate again.') from None

    def save(self, path: Path | str) -> None:
        trees = {name: sensor.as_tree() for name, sensor in self.sensors.items()}
        with replacing(Path(path)) as stream:
            stream.write('# corrected = matrix (raw - bias), in SI units; _sd is one sigma.\n')
            tree = {'version': FORMAT_VERSION, **trees}
            yaml.safe_dump(tree, stream, default_flow_style=None, sort_keys=False)

    @property
    def sensors(self) -> dict[str, SensorCalibration]:
        """Those that are calibrated, by name."""
        return {name: getattr(self, name) for name in SENSORS if getattr(self, name) is not None}

    @property
    def mag_in_imu_axes(self) -> bool:
        return self.mag is not None and 'alignment' in self.mag.fitted

    def correct_tables(self, tables: dict[str, Table]) -> dict[str, Table]:
        """A corrected copy of a recording's tables."""
        result = dict(tables)
        for name, sensor in self.sensors.items():
            table_name, columns = SENSORS[name]
            if (table := result.get(table_name)) is not None:
                raw = np.column_stack([table[column] for column in columns])
                values = _corrected(name, sensor, raw, table.get('temperature'))
                result[table_name] = {**table, **dict(zip(columns, values.T.copy(), strict=True))}
        return result

    def correct_row(self, table_name: str, row: Row) -> Row:
        """A corrected copy of one row. Rows of other tables than imu and mag pass through."""
        for name, (own_table, columns) in SENSORS.items():
            if own_table == table_name and (sensor := getattr(self, name)) is not None:
                raw = np.array([row[column] for column in columns])
                values = _corrected(name, sensor, raw, row.get('temperature'))
                row = {**row, **dict(zip(columns, values.tolist(), strict=True))}
        return row

    def correct_settings(self, settings: Settings) -> Settings:
        """The settings for corrected data: an aligned magnetometer is mounted as the IMU is."""
        if not self.mag_in_imu_axes:
            return settings
        return replace(settings, mag=replace(settings.mag, rotation_deg=settings.imu.rotation_deg))


def _corrected(
    name: str, sensor: SensorCalibration, raw: Array, temperature_c: Array | float | None
) -> Array:
    values = sensor.correct(raw, temperature_c)
    if name == 'gyro':  # which can truly read zero
        return values
    # Drivers send all zeros for "no reading"; taking the bias off would disguise that.
    return np.where(raw.any(axis=-1, keepdims=True), values, 0.0)
