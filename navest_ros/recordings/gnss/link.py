"""The line to a receiver: a serial port, TCP or a file. It never blocks, and reconnects."""

import errno
import os
import socket
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from navest_ros.errors import NavestError

_RETRY_S, _CONNECT_S = 1.0, 3.0
_DEAD_S = 15.0  # a peer that lost its power never closes the connection


def _address(source: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(source)
        if parts.scheme == 'tcp' and parts.hostname and parts.port:
            return parts.hostname, parts.port
    raise NavestError(
        f'setting receiver.source cannot be {source!r}: give tcp://HOST:PORT, or the path of a '
        'serial port or a file.'
    )


class Link:
    """It only listens: nothing is ever sent to the receiver."""

    def __init__(self, source: str, baud: int) -> None:
        self.source = source
        self.fault = ''  # why it is not open, and what to do
        self.is_file = False
        self.openings = self.received_bytes = 0
        self._address, self._baud = _address(source) if '://' in source else None, baud
        self._opener = ThreadPoolExecutor(1)  # looking up a name and connecting take their time
        self._opening: Future | None = None
        self._stream: Any = None
        self._retry_s = self._heard_s = time.monotonic()

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._heard_s

    def open(self) -> bool:
        """Whether it is open. If not, this moves the next attempt on."""
        try:
            return self._stream is not None or self._try_to_open()
        except (OSError, ValueError) as error:
            self._failed(error)
            return False

    def read(self, most_bytes: int) -> bytes:
        """What has come, which may be nothing."""
        try:
            piece = self._read(most_bytes) if self.open() else b''
        except OSError as error:
            self._failed(error)
            return b''
        if piece:
            self._heard_s = time.monotonic()
            self.received_bytes += len(piece)
        return piece

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            with suppress(OSError):
                stream.close()

    def _try_to_open(self) -> bool:
        if self._opening is None and time.monotonic() >= self._retry_s:
            self._opening = self._opener.submit(self._open)
        if self._opening is None or not self._opening.done():
            return False
        opening, self._opening = self._opening, None
        self._stream, self.fault, self._heard_s = opening.result(), '', time.monotonic()
        self.openings += 1
        return True

    def _open(self) -> Any:
        if self._address:
            connection = socket.create_connection(self._address, _CONNECT_S)
            connection.setblocking(False)
            return connection
        path = Path(self.source).expanduser()
        self.is_file = not path.is_char_device()
        if self.is_file:  # or a named pipe, which would block until it has a writer
            return open(path, 'rb', 0, opener=lambda p, flags: os.open(p, flags | os.O_NONBLOCK))
        try:
            import serial
        except ImportError:
            raise NavestError('a serial port needs pyserial: pip install pyserial') from None
        return serial.Serial(str(path), self._baud, timeout=0, exclusive=True)

    def _read(self, most_bytes: int) -> bytes:
        if not self._address:
            return self._stream.read(most_bytes) or b''
        try:
            piece = self._stream.recv(most_bytes)
        except BlockingIOError:
            if self.silent_s > _DEAD_S:
                raise ConnectionError(f'nothing came for {_DEAD_S:.0f} s') from None
            return b''
        if not piece:
            raise ConnectionError('the other side closed the connection')
        return piece

    def _failed(self, error: Exception) -> None:
        self.close()
        self._retry_s = time.monotonic() + _RETRY_S
        number = getattr(error, 'errno', None) or 0
        cause = os.strerror(number) if number > 0 else str(error)
        advice = 'Check receiver.source and the ' + ('server' if self._address else 'cable')
        if not self._address and number == errno.EACCES:
            advice = 'Join the group that owns it, mostly dialout'
        elif not self._address and number in (errno.EBUSY, errno.EAGAIN):
            advice = 'Stop the other program that has the port, such as gpsd'
        self.fault = f'Cannot read {self.source}: {cause}. {advice}; it is tried every second.'
