"""The navigator over a whole recording: the same filter as live, and a smoother."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import groupby, zip_longest
from operator import attrgetter

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.navigation.aids import AIDS, coupling
from navest_ros.navigation.bank import UNKNOWN_YAW_VARIANCE, Bank
from navest_ros.navigation.motion import MOTIONS
from navest_ros.navigation.motion.inertial import Inertial
from navest_ros.navigation.navigator import Navigator
from navest_ros.navigation.output import base_covariance
from navest_ros.navigation.results import Learnt, Record, Solution
from navest_ros.navigation.smoother import Smoother
from navest_ros.navigation.trajectory import Knots, result_table
from navest_ros.samples import SAMPLES_OF_ROW
from navest_ros.settings import Settings
from navest_ros.settings.schema import changed
from navest_ros.tables import Table, length, rows

_CHUNK_S = 20.0
_RECORDS_AT_ONCE = 5000
_LEARNT_SHARE = 1 / 300  # of the time so far, between two notes of what has been learnt
# Tables that tell only how the body moves or points. With no other, it starts at map's origin.
_NOT_PLACING = {'imu', 'odom', 'mag', 'heading', 'pressure', 'velocity'}


def navigate(
    tables: Mapping[str, Table], settings: Settings | None = None,
    progress: Callable[[float], None] | None = None,
) -> Solution:  # fmt: skip
    """Filter and smooth a recording's tables. `progress` is told the share that is done."""
    settings = settings or Settings()
    inputs = {
        name: table
        for name in ('imu', *SAMPLES_OF_ROW)
        if (table := tables.get(name)) is not None and length(table)
    }
    settings = replace(settings, motion=_choose_motion(inputs, settings))
    coupling.check(settings.coupling, inputs)
    navigator = Navigator(settings, _keep_steps=True)
    run = _Run(navigator)
    for name in dict.fromkeys(name for kind in AIDS for name in kind.described_by):
        for row in rows(tables.get(name, {})):
            navigator.add_row(name, row)
    pace = navigator.motion_table
    if pace and inputs.keys() <= _NOT_PLACING and settings.start is None:
        pointed = inputs.keys() & {'mag', 'heading', 'velocity'} or 'odom' not in inputs
        start = {'t': inputs[pace]['t'][0], 'x': 0.0, 'y': 0.0, 'z': 0.0, 'sd': 1e-3}
        navigator.add_row('start', {**start, 'yaw': math.nan if pointed else 0.0, 'sd_yaw': 1e-3})
    _feed(navigator, inputs, progress or (lambda _: None))
    solution = run.finish(inputs)
    if progress:
        progress(1.0)
    return solution


def _choose_motion(inputs: Mapping[str, Table], settings: Settings) -> str:
    if settings.motion == 'auto':
        return next(name for name, kind in MOTIONS.items() if kind.table in (*inputs, None))
    if (table := MOTIONS[settings.motion].table) not in (*inputs, None):
        raise NavestError(
            f'motion={settings.motion} needs {table} samples, and the recording has none. Add '
            'them, or leave motion unset.'
        )
    return settings.motion


def _matrix(table: Table, columns: tuple[str, ...]) -> Array:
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
    ends = stamps[np.append(np.flatnonzero(np.diff(stamps // _CHUNK_S)), len(stamps) - 1)]
    motion = _matrix(inputs[pace], navigator._motion.columns) if pace else np.empty((0, 1))
    gyro = _matrix(inputs['imu'], Inertial.columns) if pace == 'odom' and 'imu' in inputs else None
    gnss_lead_s = max(-navigator.settings.gnss.time_offset, 0.0) if pace else 0.0
    done: dict[str, int] = defaultdict(int)

    def due(name: str, t: Array, until_t: float) -> slice:
        first, done[name] = done[name], max(int(t.searchsorted(until_t, 'right')), done[name])
        return slice(first, done[name])

    for count, end_t in enumerate(ends.tolist()):
        for name, table in aiding.items():
            part = due(name, table['t'], end_t + gnss_lead_s)
            for row in rows({key: column[part] for key, column in table.items()}):
                navigator.add_row(name, row)
        if not pace:
            navigator._timeline.advance()
        elif gyro is None:
            navigator._add_motion(pace, motion[due(pace, inputs[pace]['t'], end_t)])
        else:
            for sample in motion[due(pace, inputs[pace]['t'], end_t)]:
                navigator._add_motion('imu', gyro[due('imu', inputs['imu']['t'], sample[0])])
                navigator._add_motion(pace, sample[None])
        progress(0.85 * (count + 1) / len(ends))


class _Run:
    """Listens to a navigator, and keeps what the solution needs."""

    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._motion = navigator, navigator._motion
        self._smoother = Smoother(self._motion.centre_m) if navigator.settings.smooth else None
        self._knots = Knots()
        self._samples: list[Array] = []
        self._records: dict[str, list[Record]] = defaultdict(list)
        self._record_tables: dict[str, list[Table]] = defaultdict(list)  # of older ones: smaller
        self._learnt: list[tuple[float, dict[str, Learnt]]] = []
        self._learnt_due_t = -math.inf
        self._heading_known_t: float | None = None
        self._clock: int | None = None
        navigator._timeline.on_epoch = self._add_epoch
        navigator._timeline.on_motion = self._samples.append
        navigator._health.on_records = self._add_records
        navigator._health.whole_run = True

    def _add_records(self, records: list[Record]) -> None:
        for aid, run in groupby(records, attrgetter('aid')):
            own = self._records[aid]
            if len(own) >= _RECORDS_AT_ONCE:
                self._record_tables[aid].append(_record_table(own))
                own.clear()
            own += run

    def _add_epoch(self, bank: Bank) -> None:
        state = bank.states[0]
        clock = -1
        if 'time_offset' in state.blocks:
            self._clock = clock = state.blocks['time_offset'].start
        self._knots.add(
            state.t, state.mean, state.quaternion, state.earth, bank.covariance(clock),
            self._navigator._time_offset(state),
        )  # fmt: skip
        if bank.heading_known and self._heading_known_t is None:
            self._heading_known_t = state.t
        if state.t >= self._learnt_due_t:
            self._learnt.append((state.t, self._navigator._learnt(state)))
            self._learnt_due_t = state.t + max(1.0, _LEARNT_SHARE * (state.t - self._learnt[0][0]))
        if self._smoother is not None:
            self._smoother.collect(bank)
        else:
            for each in bank.states:
                each.steps = None

    def finish(self, inputs: Mapping[str, Table]) -> Solution:
        navigator, motion = self._navigator, self._motion
        status = navigator.status()
        if not self._knots:
            raise NavestError(f'the navigator never started. {_why_not(navigator, inputs)}')
        samples = np.concatenate(self._samples) if self._samples else np.empty((0, 1))
        self._samples.clear()
        states, frame = navigator._timeline.bank.states, navigator.frame
        learnt_settings = navigator._learnt_settings(states[0]) if states else {}
        shape = {
            'attitude': motion.has_attitude or self._heading_known_t is not None,
            'timed': motion.table is not None and self._clock is not None,
        }
        filtered = result_table(motion, self._knots, samples, frame, smooth=False, **shape)
        smoothed = None
        if self._smoother is not None:
            knots = self._smoothed_knots(self._smoother)
            smoothed = result_table(motion, knots, samples, frame, smooth=True, **shape)
        return Solution(
            motion.name, frame.origin if frame else None, filtered, smoothed,
            _learnt_table(self._learnt),
            {aid: _joined([*self._record_tables[aid], _record_table(records)])
             for aid, records in self._records.items()},
            status, self._heading_known_t, {**changed(navigator.settings), **learnt_settings},
        )  # fmt: skip

    def _smoothed_knots(self, smoother: Smoother) -> Knots:
        filtered, knots, motion = self._knots, Knots(), self._motion
        stamps, index = filtered.t.tolist(), len(filtered) - 1
        given_s, offset_s = self._navigator.settings.gnss.time_offset, filtered.time_offset_s[-1]
        for t, mean, quaternion, covariance, yaw_variance in smoother.backwards():
            while stamps[index] > t:
                index -= 1
            clock = self._clock if self._clock is not None and self._clock < len(mean) else -1
            if clock >= 0 and motion.table:
                offset_s = given_s + mean.item(clock)
            covariance = base_covariance(mean, quaternion, covariance, motion.centre_m, clock)
            if yaw_variance > 0:
                covariance[-1, -1] += yaw_variance
            if self._heading_known_t is None:
                least = min(filtered.variances[index, -1], UNKNOWN_YAW_VARIANCE)
                covariance[-1, -1] = max(covariance[-1, -1], least)
            knots.add(t, mean, quaternion, filtered.earths[index], covariance, offset_s)
        knots.reverse()
        return knots


def _why_not(navigator: Navigator, inputs: Mapping[str, Table]) -> str:
    findings = [f.text for f in navigator.status().findings if f.level != 'info']
    if findings:
        return findings[0]
    spans = ', '.join(
        f'{name} from {t["t"][0]:.1f} to {t["t"][-1]:.1f}' for name, t in inputs.items()
    )
    return (
        f'It needs a position while its motion sensor runs, and has {spans or "nothing"}. '
        'Check that the streams overlap, on one clock (see gnss.time_offset).'
        + ' A start takes at least four satellites.'
        * ('satellites' in inputs)
    )


def _learnt_table(history: list[tuple[float, dict[str, Learnt]]]) -> Table:
    table: Table = {'t': np.array([t for t, _ in history])}
    for name, last in history[-1][1].items():
        absent = Learnt((math.nan,) * len(last.value), (math.nan,) * len(last.value), '')
        entries = [learnt.get(name, absent) for _, learnt in history]
        values, sds = np.array([e.value for e in entries]), np.array([e.sd for e in entries])
        for i in range(len(last.value)):
            table[f'{name}_{i}'], table[f'sd_{name}_{i}'] = values[:, i], sds[:, i]
    return table


def _record_table(records: list[Record]) -> Table:
    t, _, outcomes, residuals, sds, nis, sources = zip(*records, strict=True)
    table: Table = {
        't': np.array(t),
        'outcome': np.array([outcome.value for outcome in outcomes]),
        'source': np.array(sources),
        'nis': np.array(nis),
    }
    columns = (zip_longest(*rows, fillvalue=math.nan) for rows in (residuals, sds))
    for i, (residual, sd) in enumerate(zip(*columns, strict=True)):
        table[f'residual_{i}'], table[f'sd_{i}'] = np.array(residual), np.array(sd)
    return table


def _joined(tables: list[Table]) -> Table:
    """In order of time, with NaN where a part lacks a column."""
    order = np.argsort(np.concatenate([table['t'] for table in tables]), kind='stable')
    return {
        name: np.concatenate([t.get(name, np.full(length(t), np.nan)) for t in tables])[order]
        for name in max(tables, key=len)
    }
