"""The imu_calibration node, and on request the ahrs node on its corrected topics."""

from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

SHARE = FindPackageShare('navest_ros')
ARGUMENTS = {
    'namespace': ('', 'Namespace of the nodes and their topics.'),
    'params_file': (PathJoinSubstitution([SHARE, 'config', 'imu_calibration.yaml']), 'Settings.'),
    'calibration_file': ('calibration.yaml', 'Loaded at the start if it exists, and saved to.'),
    'use_sim_time': ('false', 'Take the time from /clock.'),
    'imu_topic': ('imu/data_raw', 'Topic of the IMU (sensor_msgs/Imu).'),
    'mag_topic': ('imu/mag', 'Topic of the magnetometer (sensor_msgs/MagneticField).'),
    'temperature_topic': ('imu/temperature', "Topic of the IMU's temperature."),
    'ahrs': ('false', 'Also start ahrs, which publishes the attitude on imu/data.'),
}
# What ahrs gets is corrected and in SI units, whatever the file says of the raw topics.
CORRECTED = {'imu.calibration_file': '', 'input.accel_unit': 'm/s2', 'input.gyro_unit': 'rad/s'}


def generate_launch_description():
    given = LaunchConfiguration
    clock = {'use_sim_time': ParameterValue(given('use_sim_time'), value_type=bool)}
    file = {'imu.calibration_file': ParameterValue(given('calibration_file'), value_type=str)}
    calibration = Node(
        package='navest_ros',
        executable='imu_calibration',
        namespace=given('namespace'),
        parameters=[given('params_file'), clock, file],
        remappings=[
            ('imu/data_raw', given('imu_topic')),
            ('imu/mag', given('mag_topic')),
            ('imu/temperature', given('temperature_topic')),
        ],
        output='screen',
    )
    ahrs = Node(
        package='navest_ros',
        executable='ahrs',
        namespace=given('namespace'),
        parameters=[given('params_file'), clock, CORRECTED],
        remappings=[('imu/data_raw', 'imu/calibrated'), ('imu/mag', 'imu/mag_calibrated')],
        output='screen',
        condition=IfCondition(given('ahrs')),
    )
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, calibration, ahrs])
