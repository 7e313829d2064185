"""The gnss node on a u-blox receiver."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

ARGUMENTS = {
    'namespace': ('', 'Namespace of the node and its topics.'),
    'params_file': (
        PathJoinSubstitution([FindPackageShare('navest_ros'), 'config', 'gnss.yaml']),
        'Settings.',
    ),
    'use_sim_time': ('false', 'Take the time from /clock.'),
    'source': ('', 'A serial port, tcp://HOST:PORT or a UBX file. Empty: as the settings say.'),
}


def gnss(context):
    given = LaunchConfiguration
    values = {'use_sim_time': ParameterValue(given('use_sim_time'), value_type=bool)}
    if given('source').perform(context):
        values['receiver.source'] = ParameterValue(given('source'), value_type=str)
    node = Node(
        package='navest_ros',
        executable='gnss',
        namespace=given('namespace'),
        parameters=[given('params_file'), values],
        output='screen',
    )
    return [node]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=gnss)])
