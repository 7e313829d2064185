"""Tight coupling: the gnss node, and the ins node on its satellites and an IMU."""

from navest_ros.nodes.launching import INS, describe


def start(job):
    return [job.node('gnss'), job.node('ins', {'coupling': 'tight'})]


def generate_launch_description():
    return describe(start, 'tight_coupling', 'source', *INS)
