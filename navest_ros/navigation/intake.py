"""The navigator's door: it keeps out bad motion samples, repeats and stray stamps."""

import math

import numpy as np

from navest_ros.arrays import Array
from navest_ros.inertial.polling import Polling
from navest_ros.jit import kernel
from navest_ros.navigation.health import Health
from navest_ros.navigation.motion.base import Motion
from navest_ros.navigation.results import Outcome, Record
from navest_ros.navigation.timeline import FAR_S, Timeline
from navest_ros.samples import Sample

_MOST_AT_ONE_STAMP = 500


class Intake:
    def __init__(self, motion: Motion, timeline: Timeline, health: Health) -> None:
        self._motion, self._timeline, self._health = motion, timeline, health
        self._after_gap: Array | None = None
        self._ahead: list[tuple[str, Sample]] = []
        self._newest_t = -math.inf
        self._polling = Polling() if motion.table == 'imu' else None

    def add(self, rows: Array) -> None:
        usable = self._motion.usable(rows)
        if _in_order(rows, usable, self._timeline.newest_t, self._motion.longest_gap_s):
            self._after_gap = None
            self._append(rows)
            return
        for row, sane in zip(rows, usable, strict=True):
            if outcome := self._add_one(row) if sane and np.isfinite(row[0]) else Outcome.INVALID:
                self._health.add([Record(float(row[0]), str(self._motion.table), outcome)])

    def add_sample(self, aid: str, sample: Sample) -> None:
        """Take a valid sample of an aid."""
        trusted = self._motion.table or (sample.t == self._newest_t and not self._ahead)
        for name, admitted in ((aid, sample),) if trusted else self._sift(aid, sample):
            if not self._timeline.add(admitted):
                self._health.add([Record(admitted.t, name, Outcome.LATE)])

    def _sift(self, aid: str, sample: Sample) -> list[tuple[str, Sample]]:
        """With no motion sensor, aids set the time. One far ahead waits for another stamp."""
        self._timeline.drop_stray_start(sample.t)
        if self._timeline.t == -math.inf and sample.t < self._newest_t - FAR_S:
            self._newest_t = -math.inf
        ahead, self._ahead = self._ahead, []
        if ahead and sample.t < ahead[0][1].t - FAR_S:
            self._health.add([Record(stray.t, name, Outcome.INVALID) for name, stray in ahead])
            ahead = []
        borne_out = ahead and (sample.t != ahead[0][1].t or len(ahead) == _MOST_AT_ONE_STAMP)
        if not borne_out and -math.inf < self._newest_t < sample.t - FAR_S:
            self._ahead = [*ahead, (aid, sample)]
            return []
        self._newest_t = max(self._newest_t, sample.t)
        return [*ahead, (aid, sample)]

    def _append(self, rows: Array) -> None:
        if self._polling is not None:
            rows = self._polling.mend(rows)
            self._health.repeated_share = self._polling.repeated_share
        self._timeline.add_motion(rows)

    def _add_one(self, row: Array) -> Outcome | None:
        """The reason, if the row is dropped."""
        timeline, longest_s = self._timeline, self._motion.longest_gap_s
        timeline.drop_stray_start(row[0])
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


@kernel
def _in_order(rows: Array, usable: Array, newest_t: float, longest_gap_s: float) -> bool:
    for k in range(len(rows)):
        if not (usable[k] and 0.0 < rows[k, 0] - newest_t <= longest_gap_s):
            return False
        newest_t = rows[k, 0]
    return True
