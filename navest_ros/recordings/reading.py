"""Read a recording of any kind."""

from pathlib import Path

import numpy as np

from navest_ros.errors import NavestError
from navest_ros.recordings.recording import Recording
from navest_ros.settings import Settings
from navest_ros.tables import TABLES


def read_recording(path: Path, settings: Settings) -> Recording:
    """The tables of a recording folder."""
    recording = Recording({}, settings)
    for name in TABLES:
        file = path / f'{name}.csv'
        if file.exists():
            data = np.atleast_1d(np.genfromtxt(file, delimiter=',', names=True))
            recording.tables[name] = {key: data[key].copy() for key in data.dtype.names or ()}
            recording.files.append(file)
    if not recording.tables:
        raise NavestError(f'{path} holds no recording. Check the path.')
    return recording
