import os
import subprocess
import sys

SCRIPT = """
import sys
sys.modules['numba'] = None
from navest_ros import estimation as est
assert 'scipy' not in sys.modules
tracker = est.KalmanFilter((0.0, 1.0))
tracker.predict(est.LinearMotion(1.0, 2.0))
print(round(tracker.update(est.LinearSensor(1.0, 1.0), 4.0).nis, 9), tracker.mean.round(9))
"""


def test_imports_no_scipy_and_runs_without_numba():
    environment = {**os.environ, 'PYTHONPATH': os.pathsep.join(sys.path)}
    output = subprocess.check_output([sys.executable, '-c', SCRIPT], text=True, env=environment)
    assert output.split() == ['4.0', '[3.]']
