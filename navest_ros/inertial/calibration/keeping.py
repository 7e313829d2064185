"""Store a new calibration without losing a good one."""

import itertools
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.inertial.calibration.model import SENSORS, Calibration
from navest_ros.inertial.calibration.sensor import SensorCalibration

_MUCH_WORSE = 3.0  # times the sigma


def merged(old: Calibration, new: Calibration) -> tuple[Calibration, list[str]]:
    """`new`, with whatever `old` knows better; and a sentence for each thing kept."""
    sensors, notes = {**old.sensors, **new.sensors}, []
    for name in SENSORS:
        before, after = getattr(old, name), getattr(new, name)
        if before is None or after is None:
            continue
        if not _worse(after, before):
            sensors[name] = _with_warming(after, before)
        elif name == 'gyro' and 'bias' in after.fitted:
            sensors[name] = _with_warming(
                replace(after, matrix=before.matrix, matrix_sd=before.matrix_sd), before
            )
            fitted = dict.fromkeys((*before.fitted, *sensors[name].fitted))
            sensors[name] = replace(sensors[name], fitted=tuple(fitted))
            notes.append('gyro: the bias is new; the earlier matrix is better and is kept.')
        else:
            sensors[name] = before
            notes.append(f'{name}: the earlier calibration is better and is kept.')
    return Calibration(**sensors), notes


def _worse(new: SensorCalibration, old: SensorCalibration) -> bool:
    # A file from elsewhere lists nothing, and is taken as complete.
    stated = old.fitted or old.matrix_sd.any()
    known = set(old.fitted if stated else ('bias', 'scale', 'coupling'))
    if known - {*new.fitted, 'temperature', 'planar'}:
        return True
    return bool(old.matrix_sd.any() and new.matrix_sd.mean() > _MUCH_WORSE * old.matrix_sd.mean())


def _with_warming(new: SensorCalibration, old: SensorCalibration) -> SensorCalibration:
    """`new`, with the old temperature line through its bias if it has no line of its own."""
    if new.bias_per_kelvin.any() or not old.bias_per_kelvin.any() or not new.temperature_c.any():
        return new
    low, _, high = old.temperature_c
    reference = new.temperature_c[1]
    return replace(
        new,
        bias_per_kelvin=old.bias_per_kelvin,
        bias_per_kelvin_sd=old.bias_per_kelvin_sd,
        temperature_c=np.array([min(low, reference), reference, max(high, reference)]),
        fitted=(*new.fitted, *({'temperature'} & set(old.fitted))),
    )


def back_up(path: Path) -> Path | None:
    """Copy the file, if there is one, to the first free name of calibration.1.yaml and so on."""
    if not path.is_file():
        return None
    names = (path.with_name(f'{path.stem}.{n}{path.suffix}') for n in itertools.count(1))
    backup = next(name for name in names if not name.exists())
    try:
        shutil.copy2(path, backup)
    except OSError as error:
        raise NavestError(
            f'cannot keep a copy of {path}, so it is left as it is: {error.strerror}. '
            'Choose a writable folder with free space.'
        ) from error
    return backup
