"""What reading a recording gives."""

from dataclasses import dataclass, field
from pathlib import Path

from navest_ros.settings import Settings
from navest_ros.tables import Table, length

RESULT_BAG = 'result_bag'  # a folder of results, which is no robot of a team


@dataclass
class Recording:
    path: Path
    settings: Settings  # as given, with unset mountings filled from TF
    tables: dict[str, Table] = field(default_factory=dict)  # none is empty
    notes: list[str] = field(default_factory=list)  # what was assumed, repaired or left out
    sources: dict[str, str] = field(default_factory=dict)  # file or topic, by table name
    frames: dict[str, str] = field(default_factory=dict)  # frame_id, by table name
    files: list[Path] = field(default_factory=list)  # every file that was read
    members: dict[str, 'Recording'] = field(default_factory=dict)  # of a team, by name

    def add(self, table_name: str, table: Table, source: str) -> None:
        """Take `table`, unless it is empty or an earlier source gave one of that name."""
        if not length(table):
            self.notes.append(f'{source}: it holds no rows.')
        elif table_name in self.tables:
            first = self.sources[table_name]
            self.notes.append(
                f'{source}: its {table_name} rows are left out, in favour of {first}.'
            )
        else:
            self.tables[table_name], self.sources[table_name] = table, source
