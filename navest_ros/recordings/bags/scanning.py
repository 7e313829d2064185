"""Read a bag from its start, without its index, as far as it is whole.

rosbags needs the index, which a recorder writes last: a bag from a robot that lost power has
none. Layouts: the MCAP specification, and "Bags/Format/2.0" of the ROS wiki.
"""

import bz2
import importlib
import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

MCAP_MAGIC = b'\x89MCAP0\r\n'
ROS1_MAGIC = b'#ROSBAG V2.0\n'
ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'

_LARGEST_RECORD_BYTES = 2**31
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK, _MCAP_DATA_END = 3, 4, 5, 6, 15
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b'\x02', b'\x05', b'\x07'


class Topic(NamedTuple):
    name: str
    type: str  # as sensor_msgs/msg/Imu


Entry = tuple[Topic, int, bytes]  # with the time of receipt [ns] and the serialised message


def open_zstd(stream: BinaryIO) -> Any:
    """`stream` unpacked, by whichever module this release of rosbags brings."""
    for name in 'compression.zstd', 'backports.zstd':
        with suppress(ImportError):
            return importlib.import_module(name).open(stream, 'rb')
    return importlib.import_module('zstandard').open(stream, 'rb')


def _unpacked(data: bytes, compression: str) -> BinaryIO:
    stream = io.BytesIO(data)
    if compression == 'zstd':
        return open_zstd(stream)
    if compression == 'lz4':
        return importlib.import_module('lz4.frame').open(stream, 'rb')
    return bz2.open(stream) if compression == 'bz2' else stream  # type: ignore[return-value]


def _sized(stream: BinaryIO, size_bytes: int = 4, whole: bool = True) -> bytes:
    """The bytes that follow their count."""
    count = stream.read(size_bytes)
    size = int.from_bytes(count, 'little')
    data = stream.read(min(size, _LARGEST_RECORD_BYTES))
    if whole and len(count) + len(data) < size_bytes + size:
        raise EOFError
    return data


def scan_mcap(stream: BinaryIO) -> Iterator[Entry]:
    stream.seek(len(MCAP_MAGIC))
    return _mcap_entries(stream, {}, {})


def _mcap_entries(
    stream: BinaryIO, types: dict[bytes, str], topics: dict[bytes, Topic]
) -> Iterator[Entry]:
    while (operation := stream.read(1)) and operation[0] != _MCAP_DATA_END:
        data = _sized(stream, 8, whole=operation[0] != _MCAP_CHUNK)
        record = io.BytesIO(data)
        if operation[0] == _MCAP_MESSAGE:
            yield topics[data[:2]], int.from_bytes(data[6:14], 'little'), data[22:]
        elif operation[0] == _MCAP_SCHEMA:
            schema = record.read(2)
            types[schema] = _sized(record).decode()
        elif operation[0] == _MCAP_CHANNEL:
            channel, schema = record.read(2), record.read(2)
            topics[channel] = Topic(_sized(record).decode(), types.get(schema, ''))
        elif operation[0] == _MCAP_CHUNK:
            record.seek(28)  # past the times, the size and the checksum
            compression = _sized(record).decode()
            chunk = _unpacked(_sized(record, 8, whole=False), compression)
            yield from _mcap_entries(chunk, types, topics)


def scan_ros1(stream: BinaryIO) -> Iterator[Entry]:
    stream.seek(len(ROS1_MAGIC))
    return _ros1_entries(stream, {})


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(header), {}
    while stream.tell() < len(header):
        name, _, value = _sized(stream).partition(b'=')
        fields[name] = value
    return fields


def _ros1_entries(stream: BinaryIO, topics: dict[bytes, Topic]) -> Iterator[Entry]:
    while header := _sized(stream, whole=False):
        fields = _ros1_fields(header)
        data = _sized(stream, whole=fields[b'op'] != _ROS1_CHUNK)
        if fields[b'op'] == _ROS1_MESSAGE:
            seconds, nanoseconds = struct.unpack('<II', fields[b'time'])
            yield topics[fields[b'conn']], seconds * 10**9 + nanoseconds, data
        elif fields[b'op'] == _ROS1_CONNECTION:
            kind = _ros1_fields(data)[b'type'].decode().replace('/', '/msg/')
            topics[fields[b'conn']] = Topic(fields[b'topic'].decode(), kind)
        elif fields[b'op'] == _ROS1_CHUNK:
            # The size of the chunk that was being written is still 0: it runs to the end.
            chunk = _unpacked(data or stream.read(), fields[b'compression'].decode())
            yield from _ros1_entries(chunk, topics)
