"""A starting configuration, and the command that starts the right node with it."""

import json
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from navest_ros.doctor.examination import Examination
from navest_ros.errors import NavestError
from navest_ros.files import replacing
from navest_ros.settings.schema import changed
from navest_ros.settings.storage import FORMAT_VERSION, VERSION_KEY

# By table name: where the nodes listen.
INPUT_TOPICS = {
    'imu': 'imu/data_raw',
    'fix': 'gps/fix',
    'velocity': 'gps/vel',
    'mag': 'imu/mag',
    'odom': 'odom',
    'heading': 'gps/heading',
    'pressure': 'pressure',
    'pose': 'pose',
    'satellites': 'gnss/satellites',
    'ranges': 'radio/ranges',
    'radio_position': 'radio/position',
}
# By node: its launch file, and the tables for which that has an argument `<table>_topic`.
LAUNCH_FILES = {
    'ins': ('gnss_ins.launch.py', ('imu', 'fix', 'velocity', 'mag', 'odom')),
    'ahrs': ('ahrs.launch.py', ('imu', 'mag')),
}
POSITION_TABLES = {'fix', 'pose', 'satellites', 'ranges', 'radio_position', 'scans', 'start'}
_TITLE = '# A starting configuration from `navest doctor`, for --config and as a params_file.'

# By dotted key: the value, and why it is there.
Choices = dict[str, tuple[Any, str]]


def choose(exam: Examination) -> Choices:
    """What was given, what the sensors call for, and the cures. What TF says is left to TF."""
    given, tables = exam.given, exam.tables.keys()
    choices: Choices = {key: (value, 'As given.') for key, value in changed(given).items()}
    wheels = exam.evidence.streams.get('odom')
    rolls = exam.usable('odom') and not (wheels and wheels.share('sliding') > 0.02)
    if rolls and 'imu' in tables:
        choices.setdefault('platform', ('car', 'The odometry shows no sideways motion.'))
    else:
        why = 'On wheels that cannot move sideways, car holds the track far better.'
        choices.setdefault('platform', ('generic', why))
    if 'imu' in tables:
        why = 'Or industrial, tactical, navigation: it presets every noise figure.'
        choices.setdefault('imu.grade', (given.imu.grade, why))
    elif tables:
        motion = 'odometry' if 'odom' in tables else 'constant_velocity'
        choices.setdefault('motion', (motion, 'There is no IMU.'))
    if 'odom' in tables and not tables & POSITION_TABLES:
        choices.setdefault('start', ((0.0,) * 4, 'Nothing gives a position: dead reckoning.'))
    for finding in exam.findings:
        choices |= {key: (value, finding.cause) for key, value in finding.settings.items()}
    return choices


def as_yaml(choices: Choices) -> str:
    lines = [_TITLE, '/**:', '  ros__parameters:', f'    {VERSION_KEY}: {FORMAT_VERSION}']
    for key, (value, why) in choices.items():
        # JSON is YAML, and keeps text quoted and lists of one type, as ROS needs them.
        comment = printable(why.partition('. ')[0].rstrip('.'))
        lines += [f'    # {comment}.', f'    {key}: {json.dumps(value, ensure_ascii=False)}']
    return '\n'.join(lines) + '\n'


def printable(text: str) -> str:
    """Names from a recording may hold line ends and terminal codes."""
    return ''.join(letter if letter.isprintable() else ' ' for letter in text)


def launch_command(
    tables: Iterable[str], topics: Mapping[str, str], params_file: str, simulated: bool
) -> str:
    """`topics` has the topic of each table that came from one."""
    node = 'ins' if {*tables} & {*POSITION_TABLES, 'odom'} else 'ahrs'
    launch_file, arguments = LAUNCH_FILES[node]
    moved = {
        name: topic
        for name, usual in INPUT_TOPICS.items()
        if (topic := topics.get(name, usual)).lstrip('/') != usual
        and (node == 'ins' or name in arguments)
    }
    if moved.keys() <= {*arguments}:
        words = ['ros2', 'launch', 'navest_ros', launch_file, f'params_file:={params_file}']
        words += [f'{name}_topic:={topic}' for name, topic in moved.items()]
        return shlex.join(words + ['use_sim_time:=true'] * simulated)
    words = ['ros2', 'run', 'navest_ros', node, '--ros-args', '--params-file', params_file]
    words += [w for name, topic in moved.items() for w in ('-r', f'{INPUT_TOPICS[name]}:={topic}')]
    return shlex.join(words + ['-p', 'use_sim_time:=true'] * simulated)


def write_configuration(path: Path, text: str, inputs: Iterable[Path]) -> None:
    """Whole or not at all. In a folder among `inputs`, it replaces only a file of its own."""
    try:
        if path.is_dir():
            raise NavestError(f'{path} is a folder: give --out a file, such as robot.yaml.')
        present = [item for item in inputs if item.exists()] if path.exists() else []
        taken = any(path.samefile(item) for item in present)
        if present and (path.name == 'metadata.yaml' or any(map(path.parent.samefile, present))):
            with path.open('rb') as stream:
                taken = taken or stream.read(len(_TITLE)) != _TITLE.encode()
    except OSError as error:
        raise NavestError(f'cannot write {path}: {error.strerror}. Choose another --out.') from None
    if taken:
        raise NavestError(f'{path} belongs to the input, and would be lost: choose another --out.')
    with replacing(path) as stream:
        stream.write(text)
