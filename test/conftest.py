"""Settings and fixtures of the whole suite."""

import os

import pytest

# Before numpy loads: the workers already fill the cores.
os.environ.setdefault('OMP_NUM_THREADS', '1')
os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')


@pytest.fixture
def ros(tmp_path):
    """A ROS 2 graph of this test's own (live.Graph); skips where ROS 2 is absent."""
    pytest.importorskip('rclpy', reason='ROS 2 is absent: `make test` brings it')
    from live import Graph

    with Graph(tmp_path) as graph:
        yield graph
