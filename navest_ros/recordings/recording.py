"""What reading a recording gives."""

from dataclasses import dataclass, field
from pathlib import Path

from navest_ros.settings import Settings
from navest_ros.tables import Table


@dataclass
class Recording:
    tables: dict[str, Table]
    settings: Settings  # as given, with unset mountings filled from /tf_static
    notes: list[str] = field(default_factory=list)  # what was assumed, repaired or left out
    sources: dict[str, str] = field(default_factory=dict)  # file or topic, by table name
    files: list[Path] = field(default_factory=list)  # every file that was read
