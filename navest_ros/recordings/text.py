"""Text files as editors and loggers save them."""

from functools import partial
from pathlib import Path

from navest_ros.errors import NavestError
from navest_ros.files import decoded, read_bytes

__all__ = ['LONGEST_LINE', 'long_line', 'read_bytes', 'read_text']

LONGEST_LINE = 100_000
_BLOCK_BYTES = 2**20  # holds more characters than that in any encoding


def long_line(path: Path, number: int) -> NavestError:
    return NavestError(
        f'{path}, line {number}: over {LONGEST_LINE} characters long. Write one row a line.'
    )


def read_text(path: Path) -> tuple[str, str]:
    """As `files.decoded`. A line without end is refused before it fills the memory."""
    raw = bytearray()
    try:
        with path.open('rb') as stream:
            for block in iter(partial(stream.read, _BLOCK_BYTES), b''):
                if b'\n' in block or b'\r' in block or len(block) < _BLOCK_BYTES:
                    raw += block
                    continue
                # A power cut leaves zeros, of which a few stand for all.
                text = block.rstrip(b'\0') if block != bytes(_BLOCK_BYTES) else b''
                if len(text) > 4 * LONGEST_LINE:
                    raise long_line(path, max(raw.count(b'\n'), raw.count(b'\r')) + 1)
                raw += text + bytes(4 + -len(text) % 4)
    except OSError as error:
        raise NavestError(f'cannot read {path}: {error.strerror}. Check the path.') from None
    return decoded(raw)
