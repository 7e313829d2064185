"""A whole robot: ins, and the nodes that its sensors need, on one file of settings."""

from navest_ros.nodes.launching import CALIBRATED, INDOOR, INS, describe

# gnss keeps its own topics, where a driver's fixes come on others.
OWN = {'gps/fix': 'gps/fix', 'gps/vel': 'gps/vel'}


def start(job):
    wiring = CALIBRATED if job.on('calibrate') else ()
    return [
        job.node('ins', *wiring),
        job.node('ahrs', *wiring) if job.on('ahrs') else None,
        job.node('imu_calibration') if job.on('calibrate') else None,
        job.node('gnss', {}, OWN) if job.on('gnss') or job['source'] else None,
        job.node('uwb_ranging') if job.on('uwb') or job['range_topics'] else None,
        job.node('wifi') if job.on('wifi') or job['survey'] else None,
    ]


def generate_launch_description():
    return describe(
        start,
        'gnss_ins',
        *INS,
        'temperature_topic',
        'source',
        *INDOOR,
        calibrate=(False, 'Put imu_calibration before the others, to calibrate while they run.'),
        ahrs=(False, 'Start ahrs, which publishes the attitude on imu/data.'),
        gnss=(False, 'Start gnss, for a u-blox receiver. Giving source does so too.'),
        uwb=(False, 'Start uwb_ranging. Giving range_topics does so too.'),
        wifi=(False, 'Start wifi. Giving survey does so too.'),
    )
