"""One position from open sky to indoors: ins, with the uwb_ranging and wifi nodes."""

from navest_ros.nodes.launching import INDOOR, INS, describe


def start(job):
    return [
        job.node('ins'),
        job.node('uwb_ranging') if job.on('uwb') else None,
        job.node('wifi') if job.on('wifi') else None,
    ]


def generate_launch_description():
    switches = {'uwb': (True, 'Start uwb_ranging.'), 'wifi': (True, 'Start wifi.')}
    return describe(start, 'indoor', *INS, *INDOOR, **switches)
