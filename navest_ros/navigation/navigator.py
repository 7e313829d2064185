"""The navigator as its users see it: rows in, an estimate and a status out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from navest_ros.arrays import Array
from navest_ros.errors import NavestError
from navest_ros.geometry.map_frame import MapFrame
from navest_ros.inertial.grades import imu_errors
from navest_ros.inertial.strapdown import TRACK_QUATERNION, TRACK_TURN
from navest_ros.jit import kernel
from navest_ros.navigation.aids import AIDS
from navest_ros.navigation.aids.base import Aid
from navest_ros.navigation.bank import Bank
from navest_ros.navigation.health import Health
from navest_ros.navigation.intake import Intake
from navest_ros.navigation.motion import MOTIONS
from navest_ros.navigation.motion.gyro_turns import GyroTurns
from navest_ros.navigation.motion.inertial import Inertial
from navest_ros.navigation.output import move_to_base
from navest_ros.navigation.results import Estimate, Learnt, Outcome, Record, Status
from navest_ros.navigation.state import State
from navest_ros.navigation.timeline import Timeline
from navest_ros.samples import SAMPLES_OF_ROW, Sample, Start
from navest_ros.settings import Settings
from navest_ros.tables import Row, Table, selected
from navest_ros.tables import rows as rows_of


@dataclass
class _Tip:
    """The leading hypothesis, carried on past its last epoch."""

    leader: State
    t: float
    mean: Array
    quaternion: Array
    covariance: Array
    turn_variance: float
    time_offset_s: float


class Navigator:
    """Give it rows of any table as they arrive, and ask for the estimate when you need it.

    To start afresh, or with another origin or mounting, make a new one.
    """

    _keeps_steps = False  # for a smoother; it then cannot go back for a late sample

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings = settings or Settings()
        self._motion = MOTIONS['inertial' if settings.motion == 'auto' else settings.motion](
            settings
        )
        aids = [aid for kind in AIDS if (aid := kind(settings, self._motion)).applies()]
        self._aids = aids
        self._aid_of = {aid.sample_type: aid for aid in aids}
        self._bundling = {aid.bundled_table: aid for aid in aids if aid.bundled_table}
        self._health = Health(settings, self._motion, aids)
        frame = MapFrame(*settings.origin) if settings.origin else None
        bank = Bank(self._motion, aids, frame, self._keeps_steps)
        history_s = 0.0 if self._keeps_steps else settings.max_delay
        self._timeline = Timeline(bank, history_s, self._health.add)
        self._intake = Intake(self._motion, self._timeline, self._health)
        self._gyro = GyroTurns(imu_errors(settings.imu)) if self.motion_table == 'odom' else None
        self._start_due = settings.start is not None
        self._tip: _Tip | None = None

    @property
    def motion_table(self) -> str | None:
        """The input that paces the output; None where each measurement does."""
        return self._motion.table

    @property
    def frame(self) -> MapFrame | None:
        """`map` on the globe, once its origin is known."""
        return self._timeline.bank.frame

    def add_row(self, table: str, row: Row) -> None:
        """Take one row, with the columns of its table. Bad values are counted, never raised."""
        if table == self._motion.table or (table == 'imu' and self._gyro):
            columns = Inertial.columns if table == 'imu' else self._motion.columns
            self._add_motion(table, np.array([[row.get(key, math.nan) for key in columns]], float))
        elif table in SAMPLES_OF_ROW:
            for sample in SAMPLES_OF_ROW[table](row):
                self._add_sample(sample)
        elif any(table in kind.described_by for kind in AIDS):
            for aid in self._aids:
                if table in aid.described_by:
                    aid.describe(table, row)
        elif table != 'imu':
            known = ', '.join(['imu', *SAMPLES_OF_ROW])
            raise NavestError(f'the navigator takes no table {table!r}: use one of {known}.')

    def _add_rows(self, table: str, part: Table) -> None:
        """As `add_row` for each; but an aid may take its rows in bundles."""
        if aid := self._bundling.get(table):
            bundles, others = aid.bundles(part)
            for bundle in bundles:
                self._admit(aid, bundle, True)
            if not len(others):
                return
            part = selected(part, others)
        for row in rows_of(part):
            self.add_row(table, row)

    def _add_motion(self, table: str, rows: Array) -> None:
        if table != self.motion_table:
            assert self._gyro is not None
            self._gyro.add(rows)
            return
        if self._gyro is not None:
            rows = np.array([self._gyro.merge(row) for row in rows])
        self._give_start(rows[0, 0])
        self._intake.add(rows)
        self._timeline.advance()

    def _add_sample(self, sample: Sample) -> None:
        if aid := self._aid_of.get(type(sample)):
            self._admit(aid, sample, False)

    def _admit(self, aid: Aid, sample: Sample, checked: bool) -> None:
        paced = self._motion.table
        if paced and aid.on_gnss_clock and self.settings.gnss.time_offset:
            sample = replace(sample, t=sample.t + self.settings.gnss.time_offset)
        if not (checked or (math.isfinite(sample.t) and aid.valid(sample))):
            self._health.add([Record(sample.t, aid.name, Outcome.INVALID)])
            return
        if paced:
            self._health.note_arrival(aid.name, sample.t, self._timeline.newest_t)
        else:
            self._give_start(sample.t)
        self._intake.add_sample(aid.name, sample)

    def _give_start(self, t: float) -> None:
        if self._start_due and self.settings.start and math.isfinite(t):
            self._start_due = False
            x, y, z, yaw_deg = self.settings.start
            self._add_sample(Start(t, (x, y, z), math.radians(yaw_deg)))

    def estimate(self) -> Estimate | None:
        """The newest estimate; None until the navigator has started."""
        timeline, motion = self._timeline, self._motion
        timeline.advance()
        bank = timeline.bank
        if not bank.states:
            return None
        leader = bank.states[0]
        # Between epochs only the leader's mean moves on, from where the last call left it.
        tip = self._tip
        if tip is None or tip.leader is not leader or tip.t < leader.t:
            tip = self._tip = _Tip(
                leader, leader.t, leader.mean.copy(), leader.quaternion.copy(), bank.covariance(),
                motion.turn_variance(leader), self._time_offset(leader),
            )  # fmt: skip
        first, tip.t = timeline.index_of(tip.t), timeline.newest_t
        track = motion.track(tip.mean, tip.quaternion, leader.earth, timeline.samples, first)
        row = _move_tip(track, tip.mean, tip.quaternion, motion.centre_m)
        return Estimate(
            tip.t, row[:3], row[3:6], row[TRACK_QUATERNION:TRACK_TURN], row[TRACK_TURN:],
            tip.covariance, tip.turn_variance, bank.heading_known, tip.time_offset_s,
        )  # fmt: skip

    def before_epoch(self, work: Callable[[], None]) -> None:
        """Do `work`, and only then run any epoch that its rows complete.

        So an estimate taken there is quick, but lacks the corrections of that epoch.
        """
        timeline = self._timeline
        timeline.advance()
        timeline.paused, last_t = True, timeline.t
        try:
            work()
        finally:
            timeline.paused = False
        timeline.advance()
        if timeline.t != last_t:
            self._tip = None
            self.estimate()  # the first after an epoch is dearer

    def _time_offset(self, state: State) -> float:
        if self.motion_table is None or 'time_offset' not in state.blocks:
            return 0.0
        return self.settings.gnss.time_offset + state.mean.item(state.blocks['time_offset'].start)

    def status(self) -> Status:
        """What it waits for, what is wrong, and what it has learnt."""
        self._timeline.advance()
        bank = self._timeline.bank
        learnt = self._learnt(bank.states[0]) if bank.states else {}
        return self._health.status(bank, self._timeline.samples, learnt)

    def _learnt(self, state: State) -> dict[str, Learnt]:
        parts = [self._motion.learnt(state), *(aid.learnt(state) for aid in self._aids)]
        return {name: value for part in parts for name, value in part.items()}

    def learnt_settings(self) -> dict[str, Any]:
        """What it has learnt, by dotted key, as settings that start another run from there."""
        if not self._timeline.bank.states:
            return {}
        state = self._timeline.bank.states[0]
        parts = [
            self._motion.learnt_settings(state),
            *(a.learnt_settings(state) for a in self._aids),
        ]
        return {key: value for part in parts for key, value in part.items()}

    @staticmethod
    def warm_up() -> None:
        """Compile or load the kernels now, so that the first samples do not wait for them."""
        from navest_ros.navigation.warm_up import rehearse

        rehearse(Navigator)


@kernel
def _move_tip(track: Array, mean: Array, quaternion: Array, centre_m: Array) -> Array:
    """Set `mean` and `quaternion` to the track's end, and return base_link's row there."""
    for i in range(6):
        mean[i] = track[-1, i]
    for i in range(4):
        quaternion[i] = track[-1, TRACK_QUATERNION + i]
    move_to_base(track[-1:], centre_m)
    return track[-1]
