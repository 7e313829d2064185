"""From a recording to a folder of results."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from navest_ros import navigation
from navest_ros.recordings import read_recording, write_table
from navest_ros.settings import Settings


def process(
    recording_path: Path,
    out: Path,
    settings: Settings,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Write the results of a recording into `out`, and return their summary."""
    recording = read_recording(recording_path, settings)
    tables = {name: table for name, table in recording.tables.items() if name != 'truth'}
    solution = navigation.navigate(tables, recording.settings, progress)  # type: ignore[attr-defined]
    write_table(out / 'filtered.csv', solution.filtered)
    if solution.smoothed is not None:
        write_table(out / 'smoothed.csv', solution.smoothed)
    return {'motion': solution.motion}
