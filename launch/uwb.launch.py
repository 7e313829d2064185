"""The uwb_ranging node. indoor.launch.py starts it together with ins."""

from navest_ros.nodes.launching import describe


def start(job):
    return [job.node('uwb_ranging')]


def generate_launch_description():
    return describe(start, 'uwb', 'anchors', 'range_topics', view=None)
