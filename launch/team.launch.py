"""A team: team_fusion for each robot in its namespace, and a centre where fusion is centralized."""

import re

from navest_ros.errors import NavestError
from navest_ros.nodes.launching import describe


def start(job):
    robots, guests = names(job['robots']), names(job['guests'])
    everyone = robots + guests
    if len(set(everyone)) < len(everyone):
        raise NavestError('robots and guests must each have a name of their own.')
    shared = {'fusion': job['fusion'], 'team.namespace': f'/{job.namespace("team")}'}
    nodes = [
        job.node('team_fusion', shared | {'team.role': 'guest'}, robot=name) for name in guests
    ]
    for name in robots:
        # In one tree, earth → map must have one owner.
        others = (
            {} if name == robots[0] or job.on('namespaced_tf') else {'ros.publish_earth_tf': False}
        )
        nodes.append(job.node('team_fusion', shared | others, robot=name))
    if job['fusion'] == 'centralized' and job.on('centre'):
        nodes.append(job.node('team_fusion', shared | {'team.role': 'centre'}))
    return nodes


def names(text):
    """From a count, or from names with spaces or commas between them."""
    if text.strip().isdecimal():
        return [f'robot{number + 1}' for number in range(int(text))]
    return re.findall(r'[^\s,]+', text)


def generate_launch_description():
    return describe(
        start,
        'team',
        view='team',
        robots=('5', 'Those to start here: their names, or a count for robot1 and on.'),
        guests=('0', 'Names of robots that run another estimator, to start here too.'),
        fusion=('distributed', 'centralized or distributed.'),
        centre=(True, 'With fusion:=centralized, start the centre here.'),
    )
