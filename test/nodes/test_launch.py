"""The launch files under the real `ros2 launch`, from a real colcon build."""

import importlib.util
import math
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from workspace import ROOT, built, called, launch, stand_ins  # noqa: F401 (fixtures)

# isort: split
from bag_writing import fix, imu, write_bag
from drivers import T0, drive, xyz
from live import message_type, stamp_s
from nav_msgs.msg import Odometry

from navest_ros.nodes import NODES
from navest_ros.recordings import write_table

pytestmark = pytest.mark.usefixtures('built')
FILES = sorted(path.name for path in (ROOT / 'launch').glob('*.launch.py'))


def ends_cleanly(process, count):
    assert process.stop() == 0
    assert process.output.count('process has finished cleanly') == count


def test_ros2_run_finds_every_node_and_runs_one(ros):
    listed = subprocess.check_output(['ros2', 'pkg', 'executables', 'navest_ros'], text=True)
    assert set(listed.split()) == {'navest_ros', *NODES}
    process = ros.start('ros2', 'run', 'navest_ros', 'ins', '--ros-args', '-r', 'gps/fix:=fix')
    ros.hear('ins', 'Waiting for /fix')
    assert process.stop() == 0


@pytest.mark.parametrize('name', FILES)
def test_its_arguments_are_described(name):
    command = ['ros2', 'launch', 'navest_ros', name, '--show-args']
    shown = subprocess.check_output(command, text=True)
    texts = dict(re.findall(r"'(\w+)':\n\s+(.*)", shown))
    assert {'namespace', 'params_file', 'use_sim_time'} <= texts.keys()
    assert 'rviz' in texts or name.partition('.')[0] in ('gnss', 'uwb', 'wifi')
    assert 'no description given' not in shown


@pytest.mark.parametrize(
    ('name', 'argument', 'node', 'words'),
    [
        ('ahrs', 'imu_topic:=/mti/imu', 'ahrs', 'Waiting for /mti/imu'),
        ('gnss', 'source:=/nowhere/port', 'gnss', '/nowhere/port'),
        ('uwb', 'range_topics:=tag/[0-9]', 'uwb_ranging', 'matches tag/[0-9]'),
        ('wifi', 'scan_topic:=/scans', 'wifi', 'Waiting for /scans'),
    ],
)
def test_a_single_node_starts_as_told(ros, name, argument, node, words):
    process = launch(ros, name, argument)
    ros.hear(node, words)
    ends_cleanly(process, 1)


@pytest.mark.usefixtures('stand_ins')
def test_gnss_ins_starts_the_node_and_rviz_in_a_namespace(ros):
    arguments = 'namespace:=rover', 'imu_topic:=/mti/imu', 'use_sim_time:=true', 'rviz:=true'
    process = launch(ros, 'gnss_ins', *arguments, 'params_file:=car', 'namespaced_tf:=true')
    ros.hear('ins', 'Waiting for /mti/imu')
    ros.hear('ins', 'Waiting for /rover/gps/fix')
    ros.hear('ins', 'use_sim_time is true')
    assert not ros.said('ins', 'holds nothing')
    assert 'platform=car' in process.output
    assert ros.node.count_publishers('/rover/tf') and not ros.node.count_publishers('/tf')
    words = called(ros, process, 'rviz2').split()
    assert words[0] == '-d' and Path(words[1]).is_file()
    assert {'__ns:=/rover', '/tf:=tf'} <= set(words)
    ends_cleanly(process, 2)


@pytest.mark.usefixtures('stand_ins')
@pytest.mark.parametrize(('name', 'count'), [('ahrs', 2), ('imu_calibration', 3)])
def test_for_rviz_the_attitude_goes_on_tf(ros, name, count):
    process = launch(ros, name, 'rviz:=true')
    assert Path(called(ros, process, 'rviz2').split()[1]).name == 'attitude.rviz'
    ros.wait(lambda: ros.status('ahrs') and ros.status(name), 'the nodes')
    assert ros.node.count_publishers('/tf') == 1
    ends_cleanly(process, count)


def test_imu_calibration_chains_the_nodes(ros, tmp_path):
    path = tmp_path / 'imu.yaml'
    arguments = 'namespace:=rover', 'imu_topic:=/mti/imu', f'calibration_file:={path}', 'ahrs:=true'
    process = launch(ros, 'imu_calibration', *arguments)
    ros.hear('imu_calibration', 'Waiting for /mti/imu')
    ros.hear('imu_calibration', f'there is no {path}', '/rover/imu_calibration/start')
    ros.hear('ahrs', 'Waiting for /rover/imu/calibrated', 'sent nothing yet')
    ends_cleanly(process, 2)


def test_tight_coupling_is_tight_whatever_the_settings(ros):
    process = launch(ros, 'tight_coupling', 'params_file:=drone')
    ros.hear('ins', 'Waiting for /gnss/satellites', 'sent nothing yet')
    ends_cleanly(process, 2)


def test_indoor_starts_three_nodes_on_one_configuration(ros):
    process = launch(ros, 'indoor', 'namespace:=rover', 'scan_topic:=/scans')
    ros.hear('wifi', 'Waiting for /scans')
    ros.hear('ins', 'Waiting for /rover/imu/data_raw')
    ros.wait(lambda: ros.status('uwb_ranging'), 'uwb_ranging')
    ends_cleanly(process, 3)
    assert process.output.count('max_delay=5.0') == 3


def test_robot_wires_every_node(ros, tmp_path):
    switches = [f'{name}:=true' for name in ('calibrate', 'ahrs', 'gnss', 'uwb', 'wifi')]
    arguments = 'imu_topic:=/mti/imu', 'fix_topic:=/fix', f'calibration_file:={tmp_path}/imu.yaml'
    process = launch(ros, 'robot', 'params_file:=slow_robot', *switches, *arguments)
    ros.hear('imu_calibration', 'Waiting for /mti/imu')
    for node in 'ins', 'ahrs':
        ros.hear(node, 'Waiting for /imu/calibrated', 'sent nothing yet')
    ros.wait(lambda: all(map(ros.status, ('gnss', 'uwb_ranging', 'wifi'))), 'the other nodes')
    ros.hear('ins', 'Waiting for /fix', 'nothing publishes it')
    ends_cleanly(process, 6)


def test_simulation_puts_the_estimate_on_the_truth(ros):
    truth = ros.listen('truth', Odometry, connect=False)
    estimates = ros.listen('odometry/filtered', Odometry, connect=False)
    process = launch(ros, 'simulation', 'scenario:=everywhere')
    ros.hear('wifi', 'survey')
    ros.wait(lambda: truth and len(estimates) > 100, 'estimates')
    assert math.dist(xyz(truth[0].pose.pose.position), xyz(estimates[99].pose.pose.position)) < 6
    ends_cleanly(process, 3)


def test_replay_loops_a_recording_and_converts_its_units_once(ros, tmp_path):
    tables = drive(4).tables
    tables['imu'] |= {axis: tables['imu'][axis] / 9.80665 for axis in ('ax', 'ay', 'az')}
    for name in 'imu', 'fix':
        write_table(tmp_path / 'my drive' / f'{name}.csv', tables[name])
    (tmp_path / 'g.yaml').write_text('/**: {ros__parameters: {input.accel_unit: g}}')
    estimates = ros.listen('/r/odometry/filtered', Odometry, connect=False)
    arguments = f'recording:={tmp_path}/my drive', f'params_file:={tmp_path}/g.yaml', 'loop:=true'
    process = launch(ros, 'replay', *arguments, 'namespace:=r', 'rate:=2')
    ros.hear('ins', 'Time jumped', 'back')
    assert max(map(stamp_s, estimates)) > T0 + 3.9
    assert max(abs(estimate.pose.pose.position.z) for estimate in estimates) < 10
    ends_cleanly(process, 2)


@pytest.mark.usefixtures('stand_ins')
def test_replay_starts_ros2_bag_once_ins_listens(ros, tmp_path):
    arguments = 'player:=rosbag', 'rate:=3', 'loop:=true', 'paused:=true'
    process = launch(ros, 'replay', f'recording:={tmp_path}', *arguments, 'rosbag_args:=-x /tf')
    assert called(ros, process, 'ros2').startswith(
        f'bag play {tmp_path} --clock 100 --delay 1 --rate 3 --loop --start-paused -x /tf'
    )
    assert process.output.index('Not started') < process.output.index('stand-in')
    ends_cleanly(process, 2)


@pytest.mark.skipif(not importlib.util.find_spec('ros2bag'), reason='there is no `ros2 bag`')
def test_replay_loops_a_bag_with_ros2_bag(ros, tmp_path):
    entries = [('/imu/data_raw', imu(T0 + k / 50)) for k in range(200)]
    entries += [('/gps/fix', fix(T0 + k / 5)) for k in range(20)]
    bag = write_bag(tmp_path / 'bag', sorted(entries, key=lambda entry: entry[1].t))
    estimates = ros.listen('odometry/filtered', Odometry, connect=False)
    process = launch(ros, 'replay', f'recording:={bag}', 'player:=rosbag', 'loop:=true')
    ros.hear('ins', 'Time jumped', 'back')
    assert len(estimates) > 50
    assert process.stop() == 0


@pytest.mark.usefixtures('stand_ins')
@pytest.mark.parametrize(
    ('world', 'node', 'prefixes', 'count'),
    [('rover', 'ins', [''], 5), ('team', 'team_fusion', ['robot1/', 'robot2/', 'robot3/'], 7)],
)
def test_gazebo_bridges_what_the_nodes_wait_for(ros, world, node, prefixes, count):
    process = launch(ros, 'gazebo', f'world:={world}', 'gui:=false', 'rviz:=true')
    *options, path, _, resources = called(ros, process, 'gz').rstrip(')').split()
    assert options == ['sim', '-r', '-s'] and Path(path).is_file()
    assert Path(resources.split(':')[-1], 'rover/model.config').is_file()
    assert Path(called(ros, process, 'rviz2').split()[1]).is_file()
    parameters = re.search(r'--params-file (\S+)', called(ros, process, 'parameter_bridge'))[1]
    (given,) = yaml.full_load(Path(parameters).read_text()).values()
    entries = yaml.safe_load(Path(given['ros__parameters']['config_file']).read_text())
    assert len({entry['gz_topic_name'] for entry in entries}) == 1 + 6 * len(prefixes)
    for entry in entries:
        if entry['direction'] == 'GZ_TO_ROS':
            ros.publisher(entry['ros_topic_name'], message_type(entry['ros_type_name']))
    ros.hear('simulator', f'Waiting for /{prefixes[-1]}truth', 'sent nothing yet')
    ros.hear(node, 'imu/data_raw', 'sent nothing yet')
    assert process.stop() == 0
    assert process.output.count('process started') == count


@pytest.mark.parametrize(
    ('name', 'argument', 'words'),
    [
        ('gnss_ins', 'params_file:=cra', 'params_file cra does not exist'),
        ('replay', 'recording:=/nowhere', '/nowhere does not exist'),
        ('simulation', 'scenario:=moon', 'choose from tunnel'),
        ('gazebo', 'world:=/nowhere.sdf', 'cannot read the world'),
    ],
)
def test_a_bad_argument_ends_the_launch_before_any_node(ros, name, argument, words):
    process = launch(ros, name, argument)
    assert ros.finish(process) == 1
    assert words in process.output and 'process started' not in process.output
