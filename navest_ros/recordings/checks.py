"""Refuse a recording that would be misread: wrong units, or clocks that do not meet."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.recordings.conventions import ACCEL, GYRO, STANDARD_GRAVITY_M_S2
from navest_ros.recordings.recording import Recording
from navest_ros.samples import Fix
from navest_ros.tables import selected

_WINDOW_S, _WINDOW_STEPS, _MOST_WINDOWS = 4.0, 100, 200
_FASTEST_STEADY_TURN_RAD_S = 7.0
_SHORTEST_STEP_S = 5e-5  # 20 kHz
_LONGEST_IMU_STEP_S = 0.45
_LONGEST_STEP_S = 86_400.0  # of any table
_UNTIMED = ('start', 'truth')  # these need not lie within the recording


def check_recording(recording: Recording) -> None:
    """Raise `NavestError` for a fault that spoils every result, and note the lesser ones."""
    if 'imu' in recording.tables:
        _check_imu(recording)
    if 'fix' in recording.tables:
        _check_fixes(recording)
    _check_overlap(recording)
    _note_jumps(recording)


def _refusal(recording: Recording, table_name: str, cause: str) -> NavestError:
    return NavestError(f'{recording.sources.get(table_name, table_name)}: {cause}')


def _check_imu(recording: Recording) -> None:
    table, given = recording.tables['imu'], recording.settings.input
    usable = np.all([np.abs(table[name]) < 1e9 for name in ACCEL + GYRO], axis=0)
    table = table if usable.all() else selected(table, usable)
    t, accel, gyro = table['t'], [table[k] for k in ACCEL], [table[k] for k in GYRO]
    if not len(t):
        raise _refusal(
            recording, 'imu', "no sample has acceleration and turn rate. Use the IMU's raw data."
        )
    if len(t) >= 20:
        steps_s = np.diff(t)
        steps_s = steps_s[steps_s > 0]
        step_s = float(np.median(steps_s)) if len(steps_s) else 0.0
        if (t[-1] - t[0]) / len(t) < _SHORTEST_STEP_S or step_s > _LONGEST_IMU_STEP_S:
            raise _refusal(
                recording,
                'imu',
                f'its times are {step_s:.3g} s apart, which is no rate of an IMU. Give t in '
                'seconds with all its decimals, or set input.time_unit.',
            )
    size = float(np.sqrt(np.median(sum(axis**2 for axis in accel))))
    if cause := _gravity_fault(size / STANDARD_GRAVITY_M_S2, given.accel_unit):
        raise _refusal(recording, 'imu', f'the acceleration is about {size:.3g}, not 9.8: {cause}')
    if given.gyro_unit is None and _turns_in_degrees(t, accel, gyro, size):
        raise _refusal(
            recording,
            'imu',
            'the turn rates look like deg/s. Set input.gyro_unit=deg/s, or to rad/s if they are.',
        )


def _gravity_fault(size_g: float, unit: str) -> str | None:
    if 0.4 < size_g < 4:
        return None
    if unit == 'g':
        return 'it is not in g. Leave input.accel_unit unset.'
    if 0.85 < size_g * STANDARD_GRAVITY_M_S2 < 1.2:
        return 'it looks like g. Set input.accel_unit=g.'
    if size_g < 1:
        return "gravity has been removed. Use the IMU's raw data (imu_raw on a BNO055)."
    return 'convert it to m/s², or set imu.calibration_file.'


def _turns_in_degrees(t: Array, accel: list[Array], gyro: list[Array], gravity: float) -> bool:
    """Whether the rates make sense as deg/s and none as rad/s.

    Specific force, turned into fixed axes by the true rates, averages to gravity or more over a
    few seconds. Rates 57 times too large spin it about, and the average shrinks. A turn about
    the vertical escapes that test, but then lasts at a rate that no vehicle keeps up.
    """
    starts = t[np.linspace(0, len(t) - 1, _MOST_WINDOWS).astype(int)]
    starts = starts[starts + _WINDOW_S <= t[-1]]
    if not len(starts):
        return False
    edges = starts[:, None] + np.linspace(0, _WINDOW_S, _WINDOW_STEPS + 1)
    velocity_steps, angle_steps = _increments(t, accel, edges), _increments(t, gyro, edges)
    if np.linalg.norm(angle_steps, axis=2).sum(axis=1).max() < 1:  # too little to be absurd
        return False
    as_rad = _mean_force(velocity_steps, angle_steps) / gravity
    spinning = np.linalg.norm(angle_steps.sum(axis=1), axis=1) / _WINDOW_S
    absurd = (as_rad < 0.8) | (spinning > _FASTEST_STEADY_TURN_RAD_S)
    if not absurd.any():
        return False
    as_deg = _mean_force(velocity_steps, angle_steps * math.radians(1)) / gravity
    return bool(np.mean(absurd & (np.abs(as_deg - 1) < 0.03)) > 0.05)


def _increments(t: Array, rates: list[Array], edges: Array) -> Array:
    """The integrals of `rates` between `edges`: windows x steps x 3. Gaps add nothing."""
    steps_s = np.diff(t, prepend=t[0])
    steps_s[steps_s > _LONGEST_IMU_STEP_S] = 0
    totals = [np.interp(edges, t, np.cumsum(axis * steps_s)) for axis in rates]
    return np.diff(np.stack(totals, axis=-1), axis=1)


def _mean_force(velocity_steps: Array, angle_steps: Array) -> Array:
    total = np.zeros((len(velocity_steps), 3))
    for step in range(_WINDOW_STEPS):
        total += velocity_steps[:, step] + _turn(total, -angle_steps[:, step])
    return np.linalg.norm(total, axis=1) / _WINDOW_S


def _turn(vectors: Array, rotvecs: Array) -> Array:
    """What each rotation adds to its vector, by Rodrigues' formula."""
    turns = np.linalg.norm(rotvecs, axis=1, keepdims=True) / (2 * np.pi)
    across = np.cross(rotvecs, vectors)
    return np.sinc(2 * turns) * across + np.sinc(turns) ** 2 / 2 * np.cross(rotvecs, across)


def _check_fixes(recording: Recording) -> None:
    table = recording.tables['fix']
    positions = zip(*(table[name].tolist() for name in ('lat', 'lon', 'alt')), strict=True)
    valid = sum(Fix(0.0, *position).valid for position in positions)
    if invalid := len(table['t']) - valid:
        recording.notes.append(
            f'{recording.sources.get("fix", "fix")}: {invalid} of {len(table["t"])} fixes are not '
            'used: no fix, at (0, 0), or not latitude and longitude in degrees with alt in metres.'
        )


def _note_jumps(recording: Recording) -> None:
    for name, table in recording.tables.items():
        steps_s = np.diff(table['t']) if 't' in table and name not in _UNTIMED else np.empty(0)
        if steps_s.max(initial=0) > _LONGEST_STEP_S:
            recording.notes.append(
                f'{recording.sources.get(name, name)}: its time jumps by {steps_s.max():.3g} s '
                f'after {table["t"][steps_s.argmax()]:.1f}. Check the stamps there, and the clock.'
            )


def _check_overlap(recording: Recording) -> None:
    spans = {
        name: (table['t'][0], table['t'][-1])
        for name, table in recording.tables.items()
        if 't' in table and name not in _UNTIMED
    }
    pace = next((name for name in ('imu', 'odom') if name in spans), None)
    if pace is None:
        return
    pace_start, pace_end = spans[pace]
    for name, (start, end) in spans.items():
        on_gnss_clock = name in ('fix', 'velocity', 'heading', 'satellites')
        offset_s = recording.settings.gnss.time_offset if on_gnss_clock else 0.0
        if start + offset_s <= pace_end and end + offset_s >= pace_start:
            continue
        cause = (
            f'its times ({start:.1f} to {end:.1f}) do not overlap those of '
            f'{recording.sources.get(pace, pace)} ({pace_start:.1f} to {pace_end:.1f}). '
            'Stamp both by one clock'
        )
        if name == 'fix':
            guess = f', or if they began together set gnss.time_offset={pace_start - start:.2f}.'
            raise _refusal(recording, name, cause + guess)
        recording.notes.append(f'{recording.sources.get(name, name)}: {cause}.')
