"""The ahrs node: attitude on imu/data, from an IMU and perhaps a magnetometer."""

from navest_ros.nodes.launching import describe


def start(job):
    return [job.node('ahrs', {'ahrs.publish_tf': True} if job.on('rviz') else {})]


def generate_launch_description():
    return describe(start, 'ahrs', 'imu_topic', 'mag_topic', 'calibration_file', view='attitude')
