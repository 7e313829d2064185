"""Read text as editors and loggers save it; write a file whole or not at all."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from navest_ros.errors import NavestError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
)
GUESSED_ENCODING = 'cp1252'


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The file, or its first `count` bytes."""
    try:
        with path.open('rb') as stream:
            return stream.read(count)
    except OSError as error:
        raise NavestError(f'cannot read {path}: {error.strerror}. Check the path.') from None


def _wide_encoding(raw: bytes | bytearray) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:200:2].count(0), raw[1:200:2].count(0)
    if abs(even - odd) > len(raw[:200]) / 4:
        return 'utf-16-le' if odd > even else 'utf-16-be'
    return None


def decoded(raw: bytes | bytearray) -> tuple[str, str]:
    """The text, with \\n for every line end, and the encoding it was read in."""
    encoding = _wide_encoding(raw) or 'utf-8'
    try:
        text = raw.decode(encoding, 'strict' if encoding == 'utf-8' else 'replace')
    except UnicodeDecodeError:
        encoding = GUESSED_ENCODING
        text = raw.removeprefix(codecs.BOM_UTF8).decode(encoding, 'replace')
    if '\r' in text:
        text = text.replace('\r\r\n', '\n').replace('\r\n', '\n').replace('\r', '\n')
    # A power cut leaves zeros at the end of a file, and DOS an end mark.
    return text.replace('\ufeff', '').rstrip('\0\x1a'), encoding


def check_version(version: object, newest: int, name: str) -> None:
    """Refuse a stored format that is newer than `newest`. `name` is where `version` stood."""
    try:
        number = float(str(version))
    except ValueError:
        number = 0.0
    if number > newest:
        raise NavestError(
            f'{name} is {number:g}, and this release reads up to {newest}. Upgrade navest_ros.'
        )
    if not number >= 1:
        raise NavestError(f'{name} cannot be {str(version)[:40]!r}: write {newest}.')


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Give a UTF-8 stream that takes the place of `path` only if the block ends without error."""
    draft = path.with_name(f'.{path.name[:50]}.{uuid.uuid4().hex[:8]}.part')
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
