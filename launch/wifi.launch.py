"""The wifi node."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

SHARE = FindPackageShare('navest_ros')
ARGUMENTS = {
    'namespace': ('', 'Namespace of the node and its topics.'),
    'params_file': (
        PathJoinSubstitution([SHARE, 'config', 'wifi.yaml']),
        'Settings; they name the survey.',
    ),
    'use_sim_time': ('false', 'Take the time from /clock.'),
    'scan_topic': ('wifi/scan', 'Topic of the scans (sensor_msgs/PointCloud2: source, rssi).'),
}


def generate_launch_description():
    given = LaunchConfiguration
    clock = {'use_sim_time': ParameterValue(given('use_sim_time'), value_type=bool)}
    wifi = Node(
        package='navest_ros',
        executable='wifi',
        namespace=given('namespace'),
        parameters=[given('params_file'), clock],
        remappings=[('wifi/scan', given('scan_topic'))],
        output='screen',
    )
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, wifi])
