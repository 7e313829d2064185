"""The ins node on an IMU and a GNSS receiver."""

from launch.actions import DeclareLaunchArgument
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

SHARE = FindPackageShare('navest_ros')
ARGUMENTS = {
    'namespace': ('', 'Namespace of the node and its topics.'),
    'params_file': (
        PathJoinSubstitution([SHARE, 'config', 'gnss_ins.yaml']),
        'Settings, such as the learnt.yaml of `navest process`.',
    ),
    'use_sim_time': ('false', 'Take the time from /clock.'),
    'imu_topic': ('imu/data_raw', 'Topic of the IMU (sensor_msgs/Imu).'),
    'fix_topic': ('gps/fix', 'Topic of the fixes (sensor_msgs/NavSatFix).'),
    'rviz': ('false', 'Also start RViz.'),
}


def generate_launch_description():
    given = LaunchConfiguration
    clock = {'use_sim_time': ParameterValue(given('use_sim_time'), value_type=bool)}
    ins = Node(
        package='navest_ros',
        executable='ins',
        namespace=given('namespace'),
        parameters=[given('params_file'), clock],
        remappings=[('imu/data_raw', given('imu_topic')), ('gps/fix', given('fix_topic'))],
        output='screen',
    )
    rviz = Node(
        package='rviz2',
        executable='rviz2',
        namespace=given('namespace'),
        arguments=['-d', PathJoinSubstitution([SHARE, 'rviz', 'gnss_ins.rviz'])],
        parameters=[clock],
        condition=IfCondition(given('rviz')),
    )
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, ins, rviz])
