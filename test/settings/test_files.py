"""A file is written whole or not at all."""

import errno

import pytest

from navest_ros.errors import NavestError
from navest_ros.files import replacing


def test_the_old_content_stays_until_the_new_is_whole(tmp_path):
    path = tmp_path / 'new' / 'a.txt'
    with replacing(path) as stream:
        stream.write('old')
    with replacing(path) as stream:
        stream.write('é\n')
        stream.flush()
        assert path.read_text() == 'old'
    assert path.read_bytes() == b'\xc3\xa9\n'
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ('fault', 'raised'),
    [(OSError(errno.ENOSPC, 'No space'), NavestError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, fault, raised):
    path = tmp_path / 'a.txt'
    path.write_text('old')
    with pytest.raises(raised), replacing(path) as stream:
        stream.write('half')
        raise fault
    assert path.read_text() == 'old'
    assert list(tmp_path.iterdir()) == [path]


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / 'file').touch()
    with (
        pytest.raises(NavestError, match=r'cannot write .*a\.txt'),
        replacing(tmp_path / 'file' / 'a.txt'),
    ):
        pass
