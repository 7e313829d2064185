"""Time of one lookup in the 20,000 scans of UJIIndoorLoc, beside plain nearest neighbours.

python benchmarks/fingerprint_lookup.py     # the data's folder is $NAVEST_DATA
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

from navest_ros.radio import Fingerprints

DATA = Path(os.environ.get('NAVEST_DATA', Path(__file__).resolve().parents[2] / 'shared/data'))
LIMIT_MS = 5.0
SOURCES, NOT_HEARD = 520, 100


def load(name):
    path = DATA / 'wifi/ujiindoorloc' / f'{name}Data.csv.gz'
    if not path.exists():
        sys.exit(f'{path} is absent: set NAVEST_DATA to the folder of the recordings.')
    values = np.loadtxt(path, delimiter=',', skiprows=1)
    return values[:, :SOURCES], values[:, SOURCES : SOURCES + 3] * (1, 1, 4)


def times_ms(look_up, scans):
    """Of the processor, so that other work on the machine does not count."""
    times = []
    for scan in scans:
        began = time.process_time()
        look_up(scan)
        times.append(1e3 * (time.process_time() - began))
    return np.percentile(times, [50, 99])


def main():
    (levels, at_m), (queries, _) = load('training'), load('validation')
    scan, source = np.nonzero(levels != NOT_HEARD)
    survey = dict(zip('xyz', at_m[scan].T, strict=True))
    survey |= {'scan': scan.astype(str), 'source': source.astype(str), 'rssi': levels[scan, source]}
    scans = [{str(k): row[k] for k in np.flatnonzero(row != NOT_HEARD)} for row in queries]

    print(f'{"method":28}{"loading [s]":>12}{"median [ms]":>12}{"99 % [ms]":>12}')
    slowest_ms = 0.0
    for name, kriging in ('kriging', True), ('neighbours', False):
        began = time.process_time()
        fingerprints = Fingerprints(survey, kriging=kriging)
        loading_s = time.process_time() - began
        median_ms, slow_ms = times_ms(fingerprints.locate, scans)
        slowest_ms = max(slowest_ms, slow_ms)
        print(f'{name:28}{loading_s:12.1f}{median_ms:12.2f}{slow_ms:12.2f}')

    levels, queries = (np.where(a == NOT_HEARD, -105, a) for a in (levels, queries))
    squares = (levels**2).sum(axis=1)
    median_ms, slow_ms = times_ms(
        lambda row: np.argpartition(squares - 2 * (levels @ row), 5), queries
    )
    print(f'{"Euclidean, over every scan":40}{median_ms:12.2f}{slow_ms:12.2f}')
    return 0 if slowest_ms < LIMIT_MS else f'A lookup should take under {LIMIT_MS:g} ms.'


if __name__ == '__main__':
    sys.exit(main())
