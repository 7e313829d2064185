"""The gnss node, and the ins node on its satellites and an IMU.

It takes the arguments of gnss.launch.py and gnss_ins.launch.py, such as source and imu_topic.
"""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

SHARE = FindPackageShare('navest_ros')


def generate_launch_description():
    # Declared first, so that it also stands in for the defaults of the included files.
    settings = DeclareLaunchArgument(
        'params_file',
        default_value=PathJoinSubstitution([SHARE, 'config', 'tight_coupling.yaml']),
        description='Settings of both nodes; they should say coupling: tight.',
    )
    included = [
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(PathJoinSubstitution([SHARE, 'launch', name]))
        )
        for name in ('gnss.launch.py', 'gnss_ins.launch.py')
    ]
    return LaunchDescription([settings, *included])
