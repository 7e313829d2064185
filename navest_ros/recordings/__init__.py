"""Recordings in, results out (docs/recordings.md)."""

from navest_ros.recordings.checks import check_recording
from navest_ros.recordings.csv_reader import read_table
from navest_ros.recordings.csv_writer import write_table
from navest_ros.recordings.reading import read_recording
from navest_ros.recordings.recording import Recording

__all__ = ['Recording', 'check_recording', 'read_recording', 'read_table', 'write_table']
