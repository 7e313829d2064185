"""How the cost of a team grows with its size: python benchmarks/team_scale.py

Robots of the `swarm` scenario each have four peers, and there are four ranges a second for each.
CPU time is that of navigating, without simulating, smoothing or writing.

Then what the cores gain: the wall time of processing a distributed team's folder, in one process
and on all cores, where it includes the start of the workers. That needs a quiet machine.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

os.environ['OMP_NUM_THREADS'] = os.environ['OPENBLAS_NUM_THREADS'] = '1'

from navest_ros import workers
from navest_ros.offline import process
from navest_ros.recordings import write_table
from navest_ros.settings import load_settings
from navest_ros.simulation import simulate_team
from navest_ros.team import Robot, navigate_team
from navest_ros.team.network import Network
from navest_ros.team.wire import encode


def cost(fusion, count, inertial, seconds):
    """CPU seconds and bytes sent by the whole team, for each second of data."""
    chosen = f'fusion={fusion}', f'simulation.duration={seconds}', 'smooth=false'
    team = simulate_team('swarm', load_settings(None, chosen), count, inertial=inertial)
    robots = {
        name: Robot({k: v for k, v in member.tables.items() if k != 'truth'}, team.settings)
        for name, member in team.members.items()
    }
    sizes = []

    def carry(_, message):
        sizes.append(len(encode(message, SimpleNamespace)['data']))
        return [message]

    with patch.object(Network, 'carry', carry), patch.object(workers, 'allotted_cores', 1):
        began_s = time.process_time()
        navigate_team(robots, team.settings)
        return (time.process_time() - began_s) / seconds, sum(sizes) / seconds


def walls(count, inertial, seconds):
    """For one core and for all: their number, the wall time, and each process's CPU time."""
    chosen = 'fusion=distributed', f'simulation.duration={seconds}'
    team = simulate_team('swarm', load_settings(None, chosen), count, inertial=inertial)
    wait, used_s = subprocess.Popen.wait, []

    def reap(worker):
        before_s = sum(os.times()[2:4])
        wait(worker)
        used_s.append(sum(os.times()[2:4]) - before_s)

    with tempfile.TemporaryDirectory() as folder, patch.object(subprocess.Popen, 'wait', reap):
        for name, member in team.members.items():
            for key, table in member.tables.items():
                write_table(Path(folder, 'in', name, f'{key}.csv'), table)
        for cores in sorted({1, workers.cores()}):
            used_s.clear()
            began_s, own_s = time.perf_counter(), time.process_time()
            with patch.object(workers, 'allotted_cores', cores):
                process(Path(folder, 'in'), Path(folder, 'out'), team.settings)
            yield cores, time.perf_counter() - began_s, [time.process_time() - own_s, *used_s]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seconds', type=float, default=10.0, help='of data')
    parser.add_argument('--wheeled', action='store_true', help='odometry in place of IMUs')
    parser.add_argument('--distributed', type=int, nargs='*', default=[5, 20, 100])
    parser.add_argument('--centralized', type=int, nargs='*', default=[5, 10, 20, 50])
    parser.add_argument('--cores', type=int, nargs='*', default=[5, 20], help='robots to time')
    parser.add_argument('--cores-seconds', type=float, default=300.0, help='of data to time')
    options = vars(parser.parse_args())
    print('fusion       robots  cores, team  cores, each  kB/s, each')
    for fusion in 'distributed', 'centralized':
        cost(fusion, 3, not options['wheeled'], 6)  # loads the kernels
        for count in options[fusion]:
            cores, sent = cost(fusion, count, not options['wheeled'], options['seconds'])
            kilobytes = f'{sent / count / 1000:.1f}' if sent else '-'
            print(f'{fusion:12} {count:6} {cores:12.3f} {cores / count:12.4f} {kilobytes:>11}')
    print('robots  cores  wall, s  gain  CPU of the parent and of each worker, s')
    list(walls(3, not options['wheeled'], 6))  # loads the report
    for count in options['cores']:
        runs = list(walls(count, not options['wheeled'], options['cores_seconds']))
        for cores, wall_s, used_s in runs:
            each = ' '.join(f'{s:.1f}' for s in used_s)
            print(f'{count:6} {cores:6} {wall_s:8.1f} {runs[0][1] / wall_s:5.2f}  {each}')


if __name__ == '__main__':
    main()
