"""The error of a result against truth."""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.geometry.rotations import quat_from_matrix
from navest_ros.navigation.results import Solution
from navest_ros.samples import Triple
from navest_ros.tables import Table, length

POSITION, VELOCITY, ANGLES = ('x', 'y', 'z'), ('vx', 'vy', 'vz'), ('roll', 'pitch', 'yaw')
GEODETIC, QUATERNION = ('lat', 'lon', 'alt'), ('qx', 'qy', 'qz', 'qw')

_FINEST_STEP_S = 0.1  # errors change slowly, so comparing more often only takes longer
_MOST_TIMES = 75_000  # two hours; more would take as much memory as a result
_LONGEST_GAP_S = 2.5  # nothing is interpolated across more


def errors_against(result: Table, truth: Table, origin: Triple | None = None) -> Table:
    """Result minus truth, with the result's sigmas, for the quantities that both have.

    The columns are t, x, y, z, vx, vy, vz, then roll, pitch and yaw about the axes of `map`, and
    `sd_x` and so on. The rows are the times that both cover: those of the sparser table, about
    ten a second and 75,000 in all at most. `origin` is the result's.
    """
    t = _common_times(result['t'], truth['t'])
    if not len(t):
        return {'t': t}
    ours = _resampled({name: c for name, c in result.items() if name not in GEODETIC}, t)
    theirs = in_map(_resampled(truth, t), origin)
    errors = {
        name: ours[name] - theirs[name]
        for name in POSITION + VELOCITY
        if has(ours, name) and has(theirs, name)
    }
    if has(ours, *QUATERNION) and has(theirs, *QUATERNION):
        angles = _rotvec_between(stacked(theirs, QUATERNION), stacked(ours, QUATERNION))
        errors |= dict(zip(ANGLES, angles.T, strict=True))
    sigmas = {f'sd_{name}': ours[f'sd_{name}'] for name in errors if has(ours, f'sd_{name}')}
    return {'t': t} | errors | sigmas


def solution_errors(solution: Solution, truth: Table | None) -> dict[str, Table]:
    """`errors_against` for the filtered and the smoothed track, those that there are."""
    tracks = {'filtered': solution.filtered, 'smoothed': solution.smoothed} if truth else {}
    return {
        name: errors_against(track, truth or {}, solution.origin)
        for name, track in tracks.items()
        if track and length(track)
    }


def error_summary(errors: Table, heading_known_t: float | None = None) -> dict[str, float]:
    """Figures of `errors_against`, those that apply. Yaw counts from `heading_known_t` on.

    `error_over_sd` is the RMS of each horizontal error over its sigma: 1 where sigmas are true.
    """
    ratios = {
        f'{name}_ratio': errors[name]
        / np.where(errors[f'sd_{name}'] > 0, errors[f'sd_{name}'], np.nan)
        / 2**0.5
        for name in 'xy'
        if f'sd_{name}' in errors
    }
    aligned = errors['t'] >= (-np.inf if heading_known_t is None else heading_known_t)
    columns = errors | ratios | ({'yaw': errors['yaw'][aligned]} if 'yaw' in errors else {})
    summary = {}
    for key, names, factor in (
        ('horizontal_rms_m', ('x', 'y'), 1.0),
        ('vertical_rms_m', ('z',), 1.0),
        ('velocity_rms_m_s', ('vx', 'vy'), 1.0),
        ('tilt_rms_deg', ('roll', 'pitch'), np.degrees(1.0)),
        ('yaw_rms_deg', ('yaw',), np.degrees(1.0)),
        ('error_over_sd', ('x_ratio', 'y_ratio'), 1.0),
    ):
        sizes = np.linalg.norm(stacked(columns, names), axis=1) if has(columns, *names) else []
        sizes = np.extract(np.isfinite(sizes), sizes)
        if len(sizes):
            summary[key] = float(factor * np.sqrt(np.mean(sizes**2)))
        if len(sizes) and key == 'horizontal_rms_m':
            summary['horizontal_max_m'] = float(sizes.max())
    return summary


def in_map(table: Table, origin: Triple | None) -> Table:
    """The table in the `map` at `origin`, if it has latitude and longitude; else as it is."""
    if origin is None or not has(table, 'lat', 'lon'):
        return table
    frame, alt_m = MapFrame(*origin), table.get('alt', np.nan * table['lat'])
    known = np.isfinite(alt_m)
    x, y, z = frame.from_geodetic(table['lat'], table['lon'], np.where(known, alt_m, origin[2])).T
    moved = table | {'x': x, 'y': y, 'z': np.where(known, z, np.nan)}
    own_frame = _frame_of(table)
    if own_frame is not None:
        rotation = frame.rotation_map_ecef @ own_frame.rotation_map_ecef.T
        qx, qy, qz, qw = quat_from_matrix(rotation)
        product = [[qw, -qz, qy, qx], [qz, qw, -qx, qy], [-qy, qx, qw, qz], [-qx, -qy, -qz, qw]]
        for names, matrix in ((VELOCITY, rotation), (QUATERNION, np.array(product))):
            if has(table, *names):
                moved |= dict(zip(names, matrix @ stacked(table, names).T, strict=True))
    return moved


def has(table: Table, *names: str) -> bool:
    """Whether each of these columns holds a number."""
    return all(name in table and np.isfinite(table[name]).any() for name in names)


def stacked(table: Table, names: tuple[str, ...]) -> Array:
    return np.column_stack([table[name] for name in names])


def _frame_of(table: Table) -> MapFrame | None:
    """The `map` that a table's x, y and z are in, found from its latitudes and longitudes."""
    if not has(table, *GEODETIC, *POSITION):
        return None
    rows = stacked(table, GEODETIC + POSITION)[:: len(table['x']) // 1000 + 1]
    rows = rows[np.isfinite(rows).all(axis=1) & (np.abs(rows[:, 3:]).max(axis=1) < 1e6)]
    if not len(rows):
        return None
    nearest = rows[np.abs(rows[:, 3:]).max(axis=1).argmin()]
    frame = MapFrame(*nearest[:3])
    for _ in range(12):  # each pass shrinks the miss by the distance over the Earth's radius
        miss_m = frame.from_geodetic(*nearest[:3]) - nearest[3:]
        frame = MapFrame(*map(float, frame.to_geodetic(miss_m)))
    agrees = np.abs(frame.from_geodetic(*rows[[0, -1], :3].T) - rows[[0, -1], 3:]).max() < 1.0
    return frame if agrees else None


def _common_times(first: Array, second: Array) -> Array:
    if not len(first) or not len(second):
        return np.empty(0)
    begin, end = max(first[0], second[0]), min(first[-1], second[-1])
    sparse, dense = sorted(
        (first, second), key=lambda t: np.count_nonzero((t >= begin) & (t <= end))
    )
    t = sparse[(sparse >= begin) & (sparse <= end)]
    t = t[np.diff(np.floor((t - begin + 1e-4) / _FINEST_STEP_S), prepend=-1) > 0]
    t = t[:: len(t) // _MOST_TIMES + 1]
    before, after = dense[np.searchsorted(dense, t, 'right') - 1], dense[np.searchsorted(dense, t)]
    return t[after - before <= _LONGEST_GAP_S]


def _resampled(table: Table, t: Array) -> Table:
    """Linearly, at times within the table's."""
    after = np.searchsorted(table['t'], t)
    before = after - (table['t'][after] > t)
    step_s = table['t'][after] - table['t'][before]
    share = (t - table['t'][before]) / np.where(step_s > 0, step_s, np.inf)
    start = {name: column[before] for name, column in table.items() if column.dtype.kind == 'f'}
    if not step_s.any():
        return start
    end = {name: table[name][after] for name in start}
    if 'lon' in start:  # across the date line
        end['lon'] = end['lon'] - 360 * np.round((end['lon'] - start['lon']) / 360)
    if has(start, *QUATERNION):  # q and -q are one rotation
        sign = np.where(sum(start[name] * end[name] for name in QUATERNION) < 0, -1, 1)
        end |= {name: sign * end[name] for name in QUATERNION}
    return {name: start[name] + share * (end[name] - start[name]) for name in start}


def _rotvec_between(start: Array, end: Array) -> Array:
    """The rotation vectors, in `map`, that take `start` to `end`; NaN where one is missing."""
    # Of end times the inverse of start. scipy would take longer to import than the report takes.
    scalar = np.sum(start * end, axis=1, keepdims=True)
    vector = start[:, 3:] * end[:, :3] - end[:, 3:] * start[:, :3]
    vector += np.cross(start[:, :3], end[:, :3])
    size = np.linalg.norm(vector, axis=1, keepdims=True)
    angle_rad = np.copysign(2 * np.arctan2(size, np.abs(scalar)), scalar)
    return np.where(np.hypot(size, scalar) > 0.1, vector * angle_rad / size.clip(1e-300), np.nan)
