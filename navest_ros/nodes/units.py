"""Tell when the samples of a live IMU are not in the units that the settings declare."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.navigation.results import Finding
from navest_ros.recordings import Recording, check_recording
from navest_ros.settings import Settings
from navest_ros.tables import TABLES

_SPAN_S = 5.0
_MOST_SAMPLES = 10_000


class UnitWatch:
    """The check takes some milliseconds, so it runs only while in doubt, as it is at first."""

    def __init__(self, settings: Settings) -> None:
        self.in_doubt = True
        self._settings = settings
        self._recent: deque[Sequence[float]] = deque(maxlen=_MOST_SAMPLES)
        self._findings: list[Finding] = []

    def add(self, sample: Sequence[float]) -> None:
        """Time, acceleration and turn rate."""
        self._recent.append(sample)

    def findings(self, topic: str, *, at_once: bool = False) -> list[Finding]:
        """`at_once` judges too few samples to tell the gyro's unit by, which shows gravity's."""
        recent = self._recent
        if not (self.in_doubt and recent):
            return self._findings
        full = len(recent) == _MOST_SAMPLES or recent[-1][0] - recent[0][0] >= _SPAN_S
        if not (full or at_once):
            return self._findings
        samples = np.array(recent)
        table = dict(zip(TABLES['imu'].required, samples[samples[:, 0].argsort()].T, strict=True))
        recent.clear()
        try:
            check_recording(
                Recording(Path(), self._settings, {'imu': table}, sources={'imu': topic})
            )
        except NavestError as error:
            self._findings = [Finding('error', 'units', str(error))]
        else:
            self._findings, self.in_doubt = [], not full
        return self._findings
