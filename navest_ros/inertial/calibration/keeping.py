"""Store a new calibration without losing a good one."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.files import read_bytes, replacing
from navest_ros.inertial.calibration.model import SENSORS, Calibration
from navest_ros.inertial.calibration.sensor import SensorCalibration

_MUCH_WORSE = 3.0  # times the sigma
_CONTRADICTION_SIGMAS = 5.0


def merged(old: Calibration, new: Calibration) -> tuple[Calibration, list[str]]:
    """`new`, with whatever `old` knows better; and a sentence for each thing kept."""
    sensors, notes = {**old.sensors, **new.sensors}, []
    for name in SENSORS:
        before, after = getattr(old, name), getattr(new, name)
        if before is None or after is None:
            continue
        if name == 'mag':
            after = _with_alignment(after, before)
        if not _worse(after, before):
            sensors[name] = _with_warming(after, before)
        elif name == 'mag' and _contradicts(after, before):
            sensors[name] = after
            notes.append('mag: the iron around it has changed, so the new calibration is taken.')
        elif name == 'gyro' and 'bias' in after.fitted:
            sensors[name] = _with_warming(_with_matrix(after, before), before)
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


def _contradicts(new: SensorCalibration, old: SensorCalibration) -> bool:
    allowed = _CONTRADICTION_SIGMAS * np.hypot(new.bias_sd, old.bias_sd) + new.noise_sd
    return bool((np.abs(new.bias - old.bias) > allowed).any())


def _with_matrix(new: SensorCalibration, old: SensorCalibration) -> SensorCalibration:
    parts: list[str] = [part for part in ('scale', 'coupling') if part in old.fitted]
    parts += [part for part in new.fitted if part == 'temperature']
    return replace(new, matrix=old.matrix, matrix_sd=old.matrix_sd, fitted=('bias', *parts))


def _with_alignment(new: SensorCalibration, old: SensorCalibration) -> SensorCalibration:
    """`new`, turned as `old` was if it has no alignment: iron changes, but the axes do not."""
    if 'alignment' in new.fitted or 'alignment' not in old.fitted:
        return new
    left, _, right = np.linalg.svd(old.matrix)
    rotation = left @ right
    return replace(
        new,
        matrix=rotation @ new.matrix,
        matrix_sd=np.sqrt(rotation**2 @ new.matrix_sd**2 + old.matrix_sd**2),
        fitted=(*new.fitted, 'alignment'),
    )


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
        with replacing(backup) as stream:
            stream.buffer.write(read_bytes(path))
    except NavestError as error:
        raise NavestError(f'{path} is left as it is, for want of a copy: {error}') from error
    return backup
