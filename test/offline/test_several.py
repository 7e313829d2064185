import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from navest_ros.offline.several import folder_names
from navest_ros.recordings import write_table


@pytest.mark.parametrize(
    ('paths', 'names'),
    [
        ('a.bag x/b.mcap', 'a b'),
        ('monday/run tuesday/run.bag walk', 'monday_run tuesday_run walk'),
        ('a.bag a.mcap A a_2', 'a a_2 A_3 a_2_2'),
        ('/ /x/.hidden', 'recording hidden'),
    ],
)
def test_each_recording_gets_a_folder_of_its_own(paths, names):
    assert folder_names([Path(path) for path in paths.split()]) == names.split()


def test_one_that_fails_does_not_lose_the_other(tmp_path):
    t = np.arange(0, 3, 0.1)
    write_table(tmp_path / 'good/pose.csv', {'t': t, 'x': t, 'y': 0 * t, 'z': 0 * t})
    arguments = 'process absent good --out out --export TUM'
    command = [sys.executable, '-m', 'navest_ros', *arguments.split()]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (1, 'navest: 1 of 2 failed: absent.\n')
    assert 'failed: cannot read absent' in run.stdout
    assert [path.name for path in (tmp_path / 'out').iterdir()] == ['good']
    assert np.loadtxt(tmp_path / 'out/good/smoothed.tum')[-1, 1] == pytest.approx(2.9, abs=0.1)
