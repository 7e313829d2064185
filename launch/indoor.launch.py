"""One position from open sky to indoors: ins, with the uwb_ranging and wifi nodes.

It takes the arguments of gnss_ins.launch.py and wifi.launch.py, such as imu_topic and rviz.
"""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

SHARE = FindPackageShare('navest_ros')


def _included(name, condition=None):
    source = PythonLaunchDescriptionSource(PathJoinSubstitution([SHARE, 'launch', name]))
    return IncludeLaunchDescription(source, condition=condition)


def generate_launch_description():
    # Declared first, so that it also stands in for the defaults of the included files.
    settings = DeclareLaunchArgument(
        'params_file',
        default_value=PathJoinSubstitution([SHARE, 'config', 'indoor.yaml']),
        description='Settings of all the nodes; they name the origin, the anchors and the survey.',
    )
    return LaunchDescription(
        [
            settings,
            DeclareLaunchArgument('uwb', default_value='true', description='Start uwb_ranging.'),
            DeclareLaunchArgument('wifi', default_value='true', description='Start wifi.'),
            _included('gnss_ins.launch.py'),
            _included('uwb.launch.py', IfCondition(LaunchConfiguration('uwb'))),
            _included('wifi.launch.py', IfCondition(LaunchConfiguration('wifi'))),
        ]
    )
