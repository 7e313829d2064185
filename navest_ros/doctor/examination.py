"""What the checks share: the data as mended so far, and what they have found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from navest_ros.arrays import Array
from navest_ros.doctor.evidence import Evidence
from navest_ros.doctor.motion import LevelledImu
from navest_ros.inertial.calibration import Calibration
from navest_ros.recordings.transforms import TransformTree, with_mountings
from navest_ros.settings import Settings, override

# Worst first. An error stops or spoils every result, a warning harms some, and a note none.
LEVELS = ('error', 'warning', 'note')


@dataclass(frozen=True)
class Finding:
    level: str
    subject: str  # the topic, file or part that it is about
    cause: str
    fix: str
    settings: dict[str, Any] = field(default_factory=dict)  # those that put it right


class Examination:
    """A check that can mend a fault does so, for the next checks to see beyond it."""

    def __init__(self, evidence: Evidence, given: Settings) -> None:
        recording = evidence.recording
        calibration = Calibration.from_settings(given)
        self.evidence, self.given = evidence, given
        self.tables = calibration.correct_tables(recording.tables)
        self.settings = calibration.correct_settings(recording.settings)  # with TF and the cures
        self.imu: LevelledImu | None = None
        self.unusable: set[str] = set()  # tables that no later check should believe
        self.findings: list[Finding] = []
        self.sound: list[str] = []  # what was measured and is right
        self.unchecked: list[str] = []  # what these data cannot show, and what would

    def source(self, table_name: str) -> str:
        return self.evidence.recording.sources.get(table_name, table_name)

    def usable(self, table_name: str) -> bool:
        return table_name in self.tables and table_name not in self.unusable

    def series(self, table_name: str, columns: str) -> tuple[Array, Array]:
        """Rising times, and those columns (n, k), of the usable rows that give them all."""
        names = columns.split()
        if not self.usable(table_name) or not self.tables[table_name].keys() >= {*names}:
            return np.empty(0), np.empty((0, len(names)))
        table = self.tables[table_name]
        values = np.column_stack([table[name] for name in names])
        given = np.all(np.abs(values) < 1e12, axis=1)
        t, first = np.unique(table['t'][given], return_index=True)
        return t, values[given][first]

    def mount(self, tree: TransformTree) -> None:
        """Fill the unset mountings again, after a change of the base frame."""
        frames = self.evidence.recording.frames
        self.settings = with_mountings(self.settings, tree, self.settings.input.base_frame, frames)

    def report(
        self, level: str, subject: str, cause: str, fix: str, cure: dict[str, Any] | None = None
    ) -> None:
        """`subject` may be a table's name. `{cure}` in `fix` becomes the settings of `cure`."""
        cure = cure or {}
        self.settings = override(self.settings, cure)
        words = ' and '.join(f'{key}={_as_typed(value)}' for key, value in cure.items())
        finding = Finding(level, self.source(subject), cause, fix.replace('{cure}', words), cure)
        self.findings.append(finding)


def _as_typed(value: Any) -> str:
    if isinstance(value, tuple):
        return ','.join(f'{item:g}' for item in value)
    return str(value).lower() if isinstance(value, bool) else str(value)
