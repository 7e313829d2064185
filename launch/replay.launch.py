"""The ins node on a recording, played by `navest play` or by `ros2 bag play`."""

import shlex
from pathlib import Path

from launch.actions import ExecuteProcess, RegisterEventHandler
from launch.event_handlers import OnProcessIO

from navest_ros.errors import NavestError
from navest_ros.nodes.launching import INS, PLAYED, describe, require


def rosbag(job, recording, ins):
    require('ros2bag', 'player:=rosbag')
    switches = ['--loop'] * job.on('loop') + ['--start-paused'] * job.on('paused')
    options = ['--clock', '100', '--delay', '1', '--rate', job['rate'], *switches]
    command = ['ros2', 'bag', 'play', recording, *options, *shlex.split(job['rosbag_args'])]
    waiting = [ExecuteProcess(cmd=command, output='screen')]

    # It does not wait for subscribers, and the first start of ins takes a while.
    def once_ready(event):
        return waiting.pop() if waiting and b'Not started.' in event.text else None

    handler = OnProcessIO(target_action=ins, on_stdout=once_ready, on_stderr=once_ready)
    return RegisterEventHandler(handler)


def start(job):
    recording = Path(job['recording']).expanduser().absolute()
    if not recording.exists():
        raise NavestError(f'the recording {recording} does not exist. Check the path.')
    if job['player'] == 'navest':
        playback = {f'playback.{name}': job[name] for name in ('rate', 'loop', 'paused')}
        ins, player = job.node('ins', PLAYED), job.player(str(recording), playback)
    elif job['player'] == 'rosbag':
        ins = job.node('ins')
        player = rosbag(job, str(recording), ins)
    else:
        raise NavestError(f'there is no player {job["player"]!r}: give navest or rosbag.')
    return [player, ins, job.node('wifi') if job['survey'] else None]


def generate_launch_description():
    return describe(
        start,
        'gnss_ins',
        *INS,
        'anchors',
        'survey',
        simulated=True,
        recording=(None, 'A bag; for the player navest, whatever `navest process` reads.'),
        player=('navest', 'navest finds the topics by type; rosbag plays them as recorded.'),
        rate=('1.0', 'Speed: 2 is twice real time.'),
        loop=(False, 'At the end, start again.'),
        paused=(False, 'Start paused.'),
        rosbag_args=('', 'More options for `ros2 bag play`.'),
    )
