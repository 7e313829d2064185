"""The wifi node. indoor.launch.py starts it together with ins."""

from navest_ros.nodes.launching import describe


def generate_launch_description():
    return describe(lambda job: [job.node('wifi')], 'wifi', 'scan_topic', 'survey', view=None)
