"""The navigator over a whole recording: the same filter as live, and a smoother."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.navigation.aids import AIDS, coupling
from navest_ros.navigation.logbook import Logbook
from navest_ros.navigation.motion import MOTIONS
from navest_ros.navigation.motion.inertial import Inertial
from navest_ros.navigation.navigator import Navigator
from navest_ros.navigation.results import Solution
from navest_ros.navigation.smoother import Smoother
from navest_ros.samples import SAMPLES_OF_ROW
from navest_ros.settings import Settings
from navest_ros.tables import Table, length, rows

_CHUNK_S, _CHUNK_ROWS = 20.0, 2000  # the second where no motion sensor sets the pace
_SMOOTHER_BYTES = 64_000_000  # in memory; enough that a short run needs no file
# Tables that tell only how the body moves or points. With no other, it starts at map's origin.
_NOT_PLACING = {'imu', 'odom', 'mag', 'heading', 'pressure', 'velocity'}


class _Recorded(Navigator):
    """Its samples come in order, so it needs no history."""

    _keeps_steps = True


def navigate(
    tables: Mapping[str, Table], settings: Settings | None = None,
    progress: Callable[[float], None] | None = None,
) -> Solution:  # fmt: skip
    """Filter and smooth a recording's tables. `progress` is told the share that is done."""
    inputs, settings = choose_inputs(tables, settings or Settings())
    navigator = _Recorded(settings)
    smoother = Smoother(navigator._motion.centre_m, _SMOOTHER_BYTES) if settings.smooth else None
    logbook = Logbook(navigator, smoother)
    navigator._timeline.on_epoch = logbook.add_epoch
    describe_site(navigator, tables)
    pace = navigator.motion_table
    if pace and inputs.keys() <= _NOT_PLACING and settings.start is None:
        pointed = inputs.keys() & {'mag', 'heading', 'velocity'} or 'odom' not in inputs
        start = {'t': inputs[pace]['t'][0], 'x': 0.0, 'y': 0.0, 'z': 0.0, 'sd': 1e-3}
        navigator.add_row('start', {**start, 'yaw': math.nan if pointed else 0.0, 'sd_yaw': 1e-3})
    _feed(navigator, inputs, progress or (lambda _: None))
    solution = logbook.finish(inputs)
    if progress:
        progress(1.0)
    return solution


def choose_inputs(
    tables: Mapping[str, Table], settings: Settings
) -> tuple[dict[str, Table], Settings]:
    """The tables that hold samples, and the settings with the motion model that these allow."""
    inputs = {
        name: tables[name] for name in ('imu', *SAMPLES_OF_ROW) if length(tables.get(name, {}))
    }
    coupling.check(settings.coupling, inputs)
    return inputs, replace(settings, motion=_choose_motion(inputs, settings))


def describe_site(navigator: Navigator, tables: Mapping[str, Table]) -> None:
    """Give it the tables that have no time."""
    for name in dict.fromkeys(name for kind in AIDS for name in kind.described_by):
        for row in rows(tables.get(name, {})):
            navigator.add_row(name, row)


def _choose_motion(inputs: Mapping[str, Table], settings: Settings) -> str:
    if settings.motion == 'auto':
        return next(name for name, kind in MOTIONS.items() if kind.table in (*inputs, None))
    if (table := MOTIONS[settings.motion].table) not in (*inputs, None):
        raise NavestError(
            f'motion={settings.motion} needs {table} samples, and the recording has none. Add '
            'them, or leave motion unset.'
        )
    return settings.motion


def as_matrix(table: Table, columns: tuple[str, ...]) -> Array:
    missing = np.full(length(table), np.nan)
    return np.column_stack([table.get(name, missing) for name in columns]).astype(float)


def _feed(
    navigator: Navigator, inputs: Mapping[str, Table], progress: Callable[[float], None]
) -> None:
    """Give every sample on time: the aids of each stretch, then the motion that ends it."""
    pace = navigator.motion_table
    aiding = {name: table for name, table in inputs.items() if name not in ('imu', pace)}
    if not pace and not aiding:
        return
    stamps = (
        inputs[pace]['t'] if pace else np.sort(np.concatenate([t['t'] for t in aiding.values()]))
    )
    stamps = stamps[np.isfinite(stamps)]
    chunks = stamps // _CHUNK_S if pace else np.arange(len(stamps)) // _CHUNK_ROWS
    ends = stamps[np.append(np.flatnonzero(np.diff(chunks)), len(stamps) - 1)]
    motion = as_matrix(inputs[pace], navigator._motion.columns) if pace else np.empty((0, 1))
    gyro = (
        as_matrix(inputs['imu'], Inertial.columns) if pace == 'odom' and 'imu' in inputs else None
    )
    gnss_lead_s = max(-navigator.settings.gnss.time_offset, 0.0) if pace else 0.0
    done: dict[str, int] = defaultdict(int)

    def due(name: str, t: Array, until_t: float) -> slice:
        first, done[name] = done[name], max(int(t.searchsorted(until_t, 'right')), done[name])
        return slice(first, done[name])

    for count, end_t in enumerate(ends.tolist()):
        for name, table in aiding.items():
            part = due(name, table['t'], end_t + gnss_lead_s)
            navigator._add_rows(name, {key: column[part] for key, column in table.items()})
        if not pace:
            navigator._timeline.advance()
        elif gyro is None:
            navigator._add_motion(pace, motion[due(pace, inputs[pace]['t'], end_t)])
        else:
            for sample in motion[due(pace, inputs[pace]['t'], end_t)]:
                navigator._add_motion('imu', gyro[due('imu', inputs['imu']['t'], sample[0])])
                navigator._add_motion(pace, sample[None])
        progress(0.85 * (count + 1) / len(ends))
