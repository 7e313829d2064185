"""Recordings in, results out (docs/recordings.md)."""

from navest_ros.recordings.csv_writer import write_table
from navest_ros.recordings.reading import read_recording
from navest_ros.recordings.recording import Recording

__all__ = ['Recording', 'read_recording', 'write_table']
