"""Undo the compressions in which GNSS files are handed out."""

import bz2
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from navest_ros.errors import NavestError
from navest_ros.recordings.text import read_bytes

_GZIP, _BZIP2, _COMPRESS = b'\x1f\x8b', b'BZh', b'\x1f\x9d'
_STEP_BYTES = 1 << 14
_HEAD_BYTES = 1 << 16
_PACKED_HEAD_BYTES = 1 << 20  # bzip2 gives nothing until it has a whole block


def _inflated(packed: bytes, enough: float = float('inf')) -> tuple[bytes, bool]:
    """As much as can be had from gzip or bzip2, and whether that is all."""
    start: Callable[[], Any] = (
        (lambda: zlib.decompressobj(wbits=31)) if packed.startswith(_GZIP) else bz2.BZ2Decompressor
    )
    stream, plain = start(), bytearray()
    try:
        for at in range(0, len(packed), _STEP_BYTES):
            piece = packed[at : at + _STEP_BYTES]
            while piece.strip(b'\0') if stream.eof else piece:  # files may be joined or padded
                stream = start() if stream.eof else stream
                plain += stream.decompress(piece)
                piece = stream.unused_data
            if len(plain) > enough:
                break
    except (zlib.error, OSError):
        return bytes(plain), False
    return bytes(plain), stream.eof


def _hatanaka(path: Path) -> Any:
    try:
        import hatanaka
    except ImportError:
        raise NavestError(f'reading {path} needs hatanaka: pip install hatanaka.') from None
    return hatanaka


def _uncompressed(path: Path, packed: bytes) -> bytes:
    _hatanaka(path)  # which brings ncompress
    import ncompress

    try:
        return ncompress.decompress(packed)
    except ValueError:
        raise NavestError(f'{path} is damaged and cannot be unpacked. Fetch it again.') from None


def plain_head(path: Path) -> bytes:
    """The first bytes of what the file holds."""
    head = read_bytes(path, _HEAD_BYTES)
    if head.startswith(_COMPRESS):
        return _uncompressed(path, read_bytes(path))[:_HEAD_BYTES]
    if head.startswith((_GZIP, _BZIP2)):
        return _inflated(read_bytes(path, _PACKED_HEAD_BYTES), _HEAD_BYTES)[0][:_HEAD_BYTES]
    return head


def plain_bytes(path: Path, remarks: list[str]) -> bytes:
    raw = read_bytes(path)
    if raw.startswith(_COMPRESS):
        raw = _uncompressed(path, raw)
    elif raw.startswith((_GZIP, _BZIP2)):
        raw, whole = _inflated(raw)
        if not whole:
            remarks.append('the archive is cut off or damaged, and was read as far as it is whole.')
    return _expanded(path, raw, remarks) if b'COMPACT RINEX' in raw[:80] else raw


def _expanded(path: Path, compact: bytes, remarks: list[str]) -> bytes:
    """From Hatanaka's format. An epoch there is its line, a clock line (mostly empty), and data."""
    hatanaka = _hatanaka(path)
    compact = compact.replace(b'\r\n', b'\n')
    last_epoch = compact.rfind(b'\n', 0, max(compact.rfind(b'\n\n'), 0)) + 1
    for text in (compact, compact[:last_epoch]):
        try:
            with warnings.catch_warnings(record=True) as complaints:
                warnings.simplefilter('always')
                plain = hatanaka.crx2rnx(text, skip_strange_epochs=True)
        except hatanaka.HatanakaException:
            continue
        if complaints or text is not compact:
            remarks.append('it is cut off or damaged, and was read as far as it is whole.')
        return plain
    raise NavestError(f'{path} is damaged Compact RINEX and cannot be unpacked. Fetch it again.')
