"""Loose coupling: the ins node on an IMU and the fixes of any GNSS receiver."""

from navest_ros.nodes.launching import INS, describe


def generate_launch_description():
    return describe(lambda job: [job.node('ins')], 'gnss_ins', *INS)
