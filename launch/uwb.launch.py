"""The uwb_ranging node. indoor.launch.py starts it together with ins."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

ARGUMENTS = {
    'namespace': ('', 'Namespace of the node and its topics.'),
    'params_file': (
        PathJoinSubstitution([FindPackageShare('navest_ros'), 'config', 'uwb.yaml']),
        'Settings.',
    ),
    'use_sim_time': ('false', 'Take the time from /clock.'),
    'anchors': ('', 'anchors.csv. Empty: as the settings say.'),
    'range_topics': ('', "Pattern of the driver's topics. Empty: as the settings say."),
}
SETTINGS = {'anchors': 'ranging.anchors_file', 'range_topics': 'uwb.topics'}


def uwb_ranging(context):
    given = LaunchConfiguration
    values = {'use_sim_time': ParameterValue(given('use_sim_time'), value_type=bool)}
    for argument, key in SETTINGS.items():
        if given(argument).perform(context):
            values[key] = ParameterValue(given(argument), value_type=str)
    node = Node(
        package='navest_ros',
        executable='uwb_ranging',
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
    return LaunchDescription([*arguments, OpaqueFunction(function=uwb_ranging)])
