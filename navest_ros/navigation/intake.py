"""The door for motion samples: it keeps out bad values, repeats and stray stamps."""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.inertial.polling import Polling
from navest_ros.navigation.health import Health
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.results import Outcome, Record
from navest_ros.navigation.timeline import Timeline


class Intake:
    def __init__(self, motion: Motion, timeline: Timeline, health: Health) -> None:
        self._motion, self._timeline, self._health = motion, timeline, health
        self._after_gap: Array | None = None
        self._polling = Polling() if motion.table == 'imu' else None

    def add(self, rows: Array) -> None:
        usable = self._motion.usable(rows)
        steps_s = rows[:, 0] - np.append(self._timeline.newest_t, rows[:-1, 0])
        if (usable & (steps_s > 0) & (steps_s <= self._motion.longest_gap_s)).all():
            self._after_gap = None
            self._append(rows)
            return
        for row, sane in zip(rows, usable, strict=True):
            if outcome := self._add_one(row) if sane and np.isfinite(row[0]) else Outcome.INVALID:
                self._health.add([Record(float(row[0]), str(self._motion.table), outcome)])

    def _append(self, rows: Array) -> None:
        if self._polling is not None:
            rows = self._polling.mend(rows)
            self._health.repeated_share = self._polling.repeated_share
        self._timeline.add_motion(rows)

    def _add_one(self, row: Array) -> Outcome | None:
        """The reason, if the row is dropped."""
        timeline, longest_s = self._timeline, self._motion.longest_gap_s
        step_s = row[0] - timeline.newest_t
        if step_s <= 0:
            timeline.advance()
            return None if timeline.insert_motion(row) else Outcome.LATE
        held, self._after_gap = self._after_gap, None
        if step_s <= longest_s or not len(timeline.samples):
            self._append(row[None])
        elif held is not None and 0 < row[0] - held[0] <= longest_s:
            self._health.note_gap(timeline.newest_t, held[0])
            self._append(np.array([held, row]))
        else:  # one stamp far ahead would lock out all that follow: wait for a second
            self._after_gap = row
        return None
