"""The imu_calibration node, and on request the ahrs node on its corrected topics."""

from navest_ros.nodes.launching import CALIBRATED, describe


def start(job):
    shown = {'ahrs.publish_tf': True} if job.on('rviz') else {}
    ahrs = job.node('ahrs', CALIBRATED.settings | shown, CALIBRATED.topics)
    return [job.node('imu_calibration'), ahrs if job.on('ahrs') or shown else None]


def generate_launch_description():
    return describe(
        start,
        'imu_calibration',
        'imu_topic',
        'mag_topic',
        'temperature_topic',
        view='attitude',
        calibration_file=('calibration.yaml', 'Loaded at the start if it exists, and saved to.'),
        ahrs=(False, 'Also start ahrs, which publishes the attitude on imu/data.'),
    )
