"""The gnss node on a u-blox receiver. tight_coupling.launch.py starts it together with ins."""

from navest_ros.nodes.launching import describe


def generate_launch_description():
    return describe(lambda job: [job.node('gnss')], 'gnss', 'source', view=None)
