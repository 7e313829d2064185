"""Write a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from navest_ros.errors import NavestError


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Give a UTF-8 stream that takes the place of `path` only if the block ends without error."""
    draft = path.with_name(f'.{path.name}.{uuid.uuid4().hex[:8]}.part')
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open('x', encoding='utf-8', newline='') as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise NavestError(
            f'cannot write {path}: {error.strerror}. Choose a writable folder with free space.'
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
