"""The `satellites` and `fix` tables from the files of a receiver."""

from pathlib import Path

from navest_ros.errors import NavestError
from navest_ros.gnss.converter import Converter
from navest_ros.gnss.ephemeris import Broadcast
from navest_ros.gnss.observations import Observations, joined
from navest_ros.gnss.shortfalls import SUPPLY_FILE, shortfalls
from navest_ros.recordings.gnss.rinex import is_rinex, split_rinex
from navest_ros.recordings.gnss.rinex_navigation import read_navigation
from navest_ros.recordings.gnss.rinex_observations import read_observations
from navest_ros.recordings.gnss.unpacking import plain_bytes, plain_head
from navest_ros.recordings.recording import Recording


def is_receiver_file(path: Path, _head: bytes) -> bool:
    return is_rinex(plain_head(path))


def read_receiver_files(paths: list[Path], recording: Recording) -> None:
    broadcast, parts, names = Broadcast(), list[Observations](), []
    for path in paths:
        remarks: list[str] = []
        rinex = split_rinex(plain_bytes(path, remarks))
        if rinex.kind == 'O':
            parts += read_observations(rinex, remarks)
            names.append(path.name)
        else:
            read_navigation(rinex, broadcast, remarks)
        recording.notes += [f'{path.name}: {remark}' for remark in remarks]
    if not parts:
        raise NavestError(f'{recording.path} has no observations. Add the RINEX observation file.')
    converter, source = Converter(recording.settings, broadcast), ', '.join(names)
    table = converter.convert(joined(parts))
    recording.notes += [f'{source}: {remark}' for remark in shortfalls(converter, SUPPLY_FILE)]
    recording.add('satellites', table, source)
