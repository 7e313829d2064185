"""The node of `navest play`."""

import os
import select
import time
from collections.abc import Sequence
from pathlib import Path

from rclpy.parameter import Parameter

from navest_ros.nodes.playback import PlaybackNode
from navest_ros.nodes.running import session
from navest_ros.recordings import read_recording
from navest_ros.settings import Settings

_LINGER_S = 1.0  # for the last messages to reach their readers
_KEYS_S = 0.05


def play(path: Path, settings: Settings, ros_arguments: Sequence[str]) -> None:
    """Until the recording ends, or Ctrl-C."""
    with session(ros_arguments) as graph:
        node = PlaybackNode('player', settings)
        recording = read_recording(path, node.settings)
        for note in recording.notes:
            node.get_logger().info(note)
        node.load(recording.tables, recording.settings, recording.members)
        if _at_a_terminal():
            node.get_logger().info('Press Enter to pause, and to go on.')
            node.every(_KEYS_S, lambda: _pause_on_enter(node))
        graph.add(node)
        graph.spin(until=lambda: node.finished)
        end_s = time.monotonic() + _LINGER_S
        graph.spin(until=lambda: time.monotonic() > end_s)


def _at_a_terminal() -> bool:
    """And in the foreground: a job in the background that reads the terminal is stopped."""
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False


def _pause_on_enter(node: PlaybackNode) -> None:
    if _at_a_terminal() and select.select([0], [], [], 0)[0] and os.read(0, 4096):
        node.set_parameters([Parameter('playback.paused', value=not node.settings.playback.paused)])
