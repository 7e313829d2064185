"""Gazebo Harmonic with one rover or a team, its bridge, and our nodes (docs/gazebo.md)."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import yaml
from launch.actions import AppendEnvironmentVariable, ExecuteProcess, Shutdown
from launch_ros.actions import Node

from navest_ros.errors import NavestError
from navest_ros.nodes.launching import describe, require, shipped

# Every copy of the rover names its sensors' frames alike, so a team's nodes are told their own.
FRAMES = {'imu_frame': 'imu_link', 'mag_frame': 'mag_link', 'gnss_frame': 'gps_link'}


def read_world(given):
    """Its path and name, and the names of the rovers in it."""
    path = Path(shipped('worlds', f'{given}.sdf') if given in ('rover', 'team') else given)
    try:
        world = ElementTree.parse(path.expanduser()).find('world[@name]')
    except (OSError, ElementTree.ParseError) as error:
        raise NavestError(f'cannot read the world {given}: {error}') from None
    rovers = [] if world is None else world.findall("include[uri='model://rover']")
    if not rovers:
        raise NavestError(f'{path} has no rover: <include> model://rover in its <world>.')
    names = [rover.findtext('name', 'rover') for rover in rovers]
    return path.expanduser(), world.get('name'), names


def bridge(job, world, names):
    """bridge.yaml, once for each rover."""
    require('ros_gz_bridge', 'gazebo.launch.py')
    clock, *of_rover = yaml.safe_load(Path(shipped('worlds', 'bridge.yaml')).read_text())
    entries = [clock]
    for name in names:
        prefix = f'{name}/' if len(names) > 1 else ''
        for entry in of_rover:
            topic = entry['gz_topic_name'].replace('/world/navest/', f'/world/{world}/')
            topic = topic.replace('/model/rover/', f'/model/{name}/')
            ros_topic = prefix + entry['ros_topic_name']
            entries.append(entry | {'gz_topic_name': topic, 'ros_topic_name': ros_topic})
    job.scratch('bridge.yaml').write_text(yaml.safe_dump(entries))
    return Node(
        package='ros_gz_bridge',
        executable='parameter_bridge',
        namespace=job.namespace(),
        parameters=[{'config_file': str(job.scratch('bridge.yaml'))}],
        output='screen',
    )


def navigators(job, names, sensors):
    for robot in names if len(names) > 1 else ['']:
        told = {'coupling': 'tight' if 'satellites' in sensors else 'loose'}
        if robot:
            told |= {f'input.{key}': f'{robot}/{frame}' for key, frame in FRAMES.items()}
            told |= {'fusion': 'distributed', 'team.namespace': f'/{job.namespace("team")}'}
            told['ros.publish_earth_tf'] = robot == names[0]  # an edge has one owner
            yield job.node('team_fusion', told, robot=robot)
        else:
            yield job.node('ins', told)
        yield job.node('wifi', robot=robot) if 'wifi' in sensors else None


def start(job):
    path, world, names = read_world(job['world'])
    if not shutil.which('gz'):
        raise NavestError('there is no gz command: sudo apt install ros-$ROS_DISTRO-ros-gz')
    if job.on('namespaced_tf') and len(names) > 1:
        raise NavestError('the rovers of a team share one TF tree: leave namespaced_tf false.')
    team, sensors = len(names) > 1, '' if job['sensors'] == 'none' else job['sensors']
    followed = {'simulation.follow': sensors, 'simulation.names': ' '.join(names) if team else ''}
    command = ['gz', 'sim', '-r', *([] if job.on('gui') else ['-s']), str(path)]
    return [
        AppendEnvironmentVariable('GZ_SIM_RESOURCE_PATH', shipped('worlds')),
        ExecuteProcess(cmd=command, output='screen', on_exit=Shutdown()),
        bridge(job, world, names),
        job.node('simulator', followed) if sensors else None,
        *navigators(job, names, sensors),
        job.rviz('team' if team else 'robot') if job.on('rviz') else None,
    ]


def generate_launch_description():
    return describe(
        start,
        'gazebo',
        view=None,
        simulated=True,
        rviz=(False, 'Also start RViz.'),
        world=('rover', 'rover, team, or an SDF file that includes model://rover.'),
        gui=(True, "Open Gazebo's window."),
        sensors=('uwb', 'What simulator adds: any of uwb,wifi,satellites; or none.'),
        anchors=(shipped('worlds', 'site', 'anchors.csv'), 'UWB anchors and WiFi access points.'),
    )
