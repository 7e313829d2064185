import numpy as np
import pytest

from navest_ros.errors import NavestError
from navest_ros.navigation import row_stack


@pytest.mark.parametrize('memory_bytes', [0, 2000, 10**6])
def test_rows_come_back_last_first_whatever_their_length(memory_bytes, monkeypatch):
    monkeypatch.setattr(row_stack, '_BLOCK_BYTES', 400)
    rng, stack = np.random.default_rng(0), row_stack.RowStack(memory_bytes)
    rows = [rng.normal(size=length).tolist() for length in rng.integers(1, 80, 200)]
    for row in rows:
        stack.push(len(row))[:] = row
    assert [row.tolist() for row in stack.pop_all()] == rows[::-1]
    assert not list(stack.pop_all())


def test_a_folder_that_cannot_take_the_file_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr('tempfile.tempdir', str(tmp_path / 'absent'))
    stack = row_stack.RowStack()
    with pytest.raises(NavestError, match='TMPDIR'):
        for _ in range(4):
            stack.push(100_000)
