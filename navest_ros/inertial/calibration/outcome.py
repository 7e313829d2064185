"""What calibrating gives, beside the calibration itself."""

from dataclasses import dataclass, field

import numpy as np

from navest_ros.arrays import Array
from navest_ros.inertial.calibration.model import Calibration
from navest_ros.inertial.calibration.rests import Rest


@dataclass(frozen=True, eq=False)
class Check:
    """One kind of error through the recording, without and with the calibration."""

    title: str
    unit: str
    t: Array
    before: Array
    after: Array

    @property
    def rms(self) -> tuple[float, float]:
        before, after = (float(np.sqrt(np.mean(e**2))) for e in (self.before, self.after))
        return before, after


@dataclass
class Outcome:
    calibration: Calibration = field(default_factory=Calibration)
    checks: dict[str, Check] = field(default_factory=dict)
    rests: list[Rest] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was assumed, found or left out
    advice: list[str] = field(default_factory=list)  # what was not determined, and how to get it
