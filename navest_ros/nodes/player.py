"""The node of `navest play`."""

import time
from collections.abc import Sequence
from pathlib import Path

from navest_ros.nodes.playback import PlaybackNode
from navest_ros.nodes.running import session
from navest_ros.recordings import read_recording
from navest_ros.settings import Settings

_LINGER_S = 1.0  # for the last messages to reach their readers


def play(path: Path, settings: Settings, ros_arguments: Sequence[str]) -> None:
    """Until the recording ends, or Ctrl-C."""
    with session(ros_arguments) as graph:
        node = PlaybackNode('player', settings)
        recording = read_recording(path, node.settings)
        for note in recording.notes:
            node.get_logger().info(note)
        node.load(recording.tables, recording.settings)
        graph.add(node)
        graph.spin(until=lambda: node.finished)
        end_s = time.monotonic() + _LINGER_S
        graph.spin(until=lambda: time.monotonic() > end_s)
