"""The messages of an MCAP file or a ROS 1 bag, by its index or else from its start.

rosbags needs the index, which a recorder writes last: a bag from a robot that lost power has
none. It also unpacks without bound, stops at the first damaged chunk, and misses the messages of
an MCAP file that has no message indexes, or no chunks and times out of order.
Layouts: the MCAP specification, and "Bags/Format/2.0" of the ROS wiki.
"""

import io
import struct
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from typing import BinaryIO, NamedTuple

from navest_ros.recordings.bags import packing

MCAP_MAGIC = b'\x89MCAP0\r\n'
ROS1_MAGIC = b'#ROSBAG V2.0\n'

_LARGEST_RECORD_BYTES = 2**31
_MCAP_FOOTER, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 2, 3, 4, 5, 6
_MCAP_CHUNK_INDEX, _MCAP_STATISTICS, _MCAP_DATA_END = 8, 11, 15
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CHUNK_INFO, _ROS1_CONNECTION = 2, 5, 6, 7


class Topic(NamedTuple):
    name: str
    type: str  # as sensor_msgs/msg/Imu


Entry = tuple[Topic, int, bytes]  # with the time of receipt [ns] and the serialised message


def _sized(stream: BinaryIO, size_bytes: int = 4, whole: bool = True) -> bytes:
    """The bytes that follow their count."""
    count = stream.read(size_bytes)
    size = int.from_bytes(count, 'little')
    data = stream.read(min(size, _LARGEST_RECORD_BYTES))
    if whole and len(count) + len(data) < size_bytes + size:
        raise EOFError
    return data


def _number(data: bytes) -> int:
    return int.from_bytes(data, 'little')


def _full_type(name: bytes) -> str:
    return name.decode().replace('/', '/msg/' if name.count(b'/') == 1 else '/')


class Scanner(ABC):
    """Damage outside a chunk raises an error of any kind, after all that is whole."""

    is_ros1 = True

    def __init__(self, stream: BinaryIO) -> None:
        self.damaged = self.oversized = False  # a chunk, or a part of one, was left out as such
        self.definitions: dict[str, str] = {}  # by type: as in a .msg file, with what it needs
        self._stream = stream
        self._topics: dict[int, Topic] = {}
        self._chunks: list[tuple[int, set[Topic]]] = []  # where each starts; its topics if known

    def counts(self) -> Counter[Topic]:
        """From the index; none if there is no whole one."""
        try:
            counts = self._read_index()
        except Exception:
            counts = Counter()
        if not counts:
            self._chunks.clear()
        return counts

    def entries(self, wanted: Collection[Topic] | None = None) -> Iterator[Entry]:
        """In the order in which they were written."""
        for entry in self._indexed(wanted) if self._chunks else self._from_start():
            if wanted is None or entry[0] in wanted:
                yield entry

    def _indexed(self, wanted: Collection[Topic] | None) -> Iterator[Entry]:
        for start, topics in sorted(self._chunks):
            if wanted is None or not topics or not topics.isdisjoint(wanted):
                yield from self._past_damage(self._chunk_at(start))

    def _past_damage(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        """Those of one chunk. The next does not depend on it."""
        try:
            yield from entries
        except packing.TooLarge:
            self.oversized = True
        except Exception:
            self.damaged = True

    def _unpacked(self, data: bytes, compression: str) -> bytes:
        if compression in ('', 'none'):
            return data
        plain = io.BytesIO()
        try:
            plain.writelines(
                packing.blocks(io.BytesIO(data), compression, packing.MOST_CHUNK_BYTES)
            )
        except EOFError:
            self.damaged = True
        return plain.getvalue()

    @abstractmethod
    def _read_index(self) -> Counter[Topic]: ...

    @abstractmethod
    def _from_start(self) -> Iterator[Entry]: ...

    @abstractmethod
    def _chunk_at(self, start: int) -> Iterator[Entry]: ...


class McapScanner(Scanner):
    def __init__(self, stream: BinaryIO) -> None:
        super().__init__(stream)
        self._types = {0: ''}
        stream.seek(len(MCAP_MAGIC) + 9)
        self.is_ros1 = stream.read(8) == b'\4\0\0\0ros1'  # the profile, as after `mcap convert`

    def _records(self, stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
        while operation := stream.read(1):
            if not operation[0]:  # a power cut leaves zeros
                raise EOFError
            yield operation[0], _sized(stream, 8, whole=operation[0] != _MCAP_CHUNK)

    def _read_index(self) -> Counter[Topic]:
        self._stream.seek(-28, io.SEEK_END)
        footer, counts = self._stream.read(), Counter[Topic]()
        if not (footer.endswith(MCAP_MAGIC) and self._stream.seek(_number(footer[:8]))):
            return counts
        numbered, chunks = [], []
        for operation, data in self._records(self._stream):
            if operation == _MCAP_FOOTER:
                break
            if operation == _MCAP_STATISTICS:
                numbered = list(struct.iter_unpack('<HQ', _sized(io.BytesIO(data[42:]))))
            elif operation == _MCAP_CHUNK_INDEX:
                offsets = struct.iter_unpack('<HQ', _sized(io.BytesIO(data[32:])))
                chunks.append((_number(data[16:24]), [channel for channel, _ in offsets]))
            else:
                self._learn(operation, data)
        self._chunks = [(start, {self._topics[c] for c in held}) for start, held in chunks]
        for channel, count in numbered:
            counts[self._topics[channel]] += count
        return counts

    def _learn(self, operation: int, data: bytes) -> None:
        record = io.BytesIO(data)
        number = _number(record.read(2))
        if operation == _MCAP_SCHEMA:
            self._types[number] = kind = _full_type(_sized(record))
            if _sized(record) in (b'ros1msg', b'ros2msg'):
                self.definitions[kind] = _sized(record).decode(errors='replace')
        elif operation == _MCAP_CHANNEL:
            kind = self._types[_number(record.read(2))]
            self._topics[number] = Topic(_sized(record).decode(), kind)

    def _from_start(self) -> Iterator[Entry]:
        self._stream.seek(len(MCAP_MAGIC))
        return self._entries(self._stream)

    def _entries(self, stream: BinaryIO) -> Iterator[Entry]:
        outermost = stream is self._stream
        for operation, data in self._records(stream):
            if operation == _MCAP_MESSAGE:
                if topic := self._topics.get(data[0] | data[1] << 8):  # or lost with its chunk
                    yield topic, _number(data[6:14]), data[22:]
            elif operation == _MCAP_CHUNK and outermost:
                yield from self._past_damage(self._chunk(data))
            elif operation == _MCAP_DATA_END:
                return
            else:
                self._learn(operation, data)
        self.damaged |= outermost

    def _chunk_at(self, start: int) -> Iterator[Entry]:
        self._stream.seek(start + 1)
        yield from self._chunk(_sized(self._stream, 8))

    def _chunk(self, data: bytes) -> Iterator[Entry]:
        record = io.BytesIO(data)
        size, checksum = struct.unpack('<16xQI', record.read(28))
        compression = _sized(record).decode()
        plain = self._unpacked(_sized(record, 8, whole=False), compression)
        self.damaged |= len(plain) != size
        if checksum and len(plain) >= size and zlib.crc32(plain) != checksum:
            raise ValueError
        yield from self._entries(io.BytesIO(plain))


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + _number(header[at : at + 4])
        name, value = header[at + 4 : end].split(b'=', 1)
        fields[name], at = value, end
    return fields


class Ros1Scanner(Scanner):
    def _records(self, stream: BinaryIO) -> Iterator[tuple[int, dict[bytes, bytes], bytes]]:
        while header := _sized(stream, whole=False):
            fields = _ros1_fields(header)
            operation = fields[b'op'][0]
            data = _sized(stream, whole=operation != _ROS1_CHUNK)
            if operation == _ROS1_CONNECTION:
                details = _ros1_fields(data)
                topic = Topic(fields[b'topic'].decode(), _full_type(details[b'type']))
                self._topics[_number(fields[b'conn'])] = topic
                definition = details.get(b'message_definition', b'')
                self.definitions[topic.type] = definition.decode(errors='replace')
            yield operation, fields, data

    def _read_index(self) -> Counter[Topic]:
        self._stream.seek(len(ROS1_MAGIC))
        _, header, _ = next(self._records(self._stream))
        counts = Counter[Topic]()
        if self._stream.seek(_number(header[b'index_pos'])):
            for operation, fields, data in self._records(self._stream):
                if operation == _ROS1_CHUNK_INFO:
                    held = [(self._topics[c], n) for c, n in struct.iter_unpack('<II', data)]
                    self._chunks.append((_number(fields[b'chunk_pos']), set(dict(held))))
                    for topic, count in held:
                        counts[topic] += count
        if len(self._chunks) != _number(header[b'chunk_count']):
            raise EOFError
        return counts

    def _from_start(self) -> Iterator[Entry]:
        self.damaged = True  # a whole one has an index
        self._stream.seek(len(ROS1_MAGIC))
        for operation, fields, data in self._records(self._stream):
            if operation == _ROS1_CHUNK:
                # The size of the chunk that was being written is still 0: it runs to the end.
                yield from self._past_damage(self._chunk(fields, data or self._stream.read()))

    def _chunk_at(self, start: int) -> Iterator[Entry]:
        self._stream.seek(start)
        _, fields, data = next(self._records(self._stream))
        yield from self._chunk(fields, data)

    def _chunk(self, header: dict[bytes, bytes], packed: bytes) -> Iterator[Entry]:
        plain = self._unpacked(packed, header[b'compression'].decode())
        self.damaged |= len(plain) != _number(header[b'size'])
        for operation, fields, data in self._records(io.BytesIO(plain)):
            if operation == _ROS1_MESSAGE and (topic := self._topics.get(_number(fields[b'conn']))):
                seconds, nanoseconds = struct.unpack('<II', fields[b'time'])
                yield topic, seconds * 10**9 + nanoseconds, data
