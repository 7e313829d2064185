"""The ahrs node: attitude on imu/data, from an IMU and perhaps a magnetometer."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

SHARE = FindPackageShare('navest_ros')
ARGUMENTS = {
    'namespace': ('', 'Namespace of the node and its topics.'),
    'params_file': (PathJoinSubstitution([SHARE, 'config', 'ahrs.yaml']), 'Settings.'),
    'use_sim_time': ('false', 'Take the time from /clock.'),
    'imu_topic': ('imu/data_raw', 'Topic of the IMU (sensor_msgs/Imu).'),
    'mag_topic': ('imu/mag', 'Topic of the magnetometer (sensor_msgs/MagneticField).'),
}


def generate_launch_description():
    given = LaunchConfiguration
    clock = {'use_sim_time': ParameterValue(given('use_sim_time'), value_type=bool)}
    ahrs = Node(
        package='navest_ros',
        executable='ahrs',
        namespace=given('namespace'),
        parameters=[given('params_file'), clock],
        remappings=[('imu/data_raw', given('imu_topic')), ('imu/mag', given('mag_topic'))],
        output='screen',
    )
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, ahrs])
