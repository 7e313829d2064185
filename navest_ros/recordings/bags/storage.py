"""One file of a bag: its topics and its serialised messages.

Files are opened one by one and known by content, so metadata.yaml is not needed. The libraries
below raise errors of many kinds on a damaged file; each means the same here.
"""

import io
import os
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from navest_ros.errors import NavestError
from navest_ros.recordings.bags import scanning
from navest_ros.recordings.bags.scanning import MCAP_MAGIC, ROS1_MAGIC, ZSTD_MAGIC, Entry, Topic
from navest_ros.recordings.gnss.drivers import FIELDS as DRIVER_FIELDS
from navest_ros.recordings.text import read_bytes

_SQLITE_MAGIC = b'SQLite format 3\0'
OLD_TF_TYPE = 'tf/msg/tfMessage'  # of ROS 1, and laid out as its successor
_SUFFIXES = {'.bag', '.mcap', '.db3'}

_Entries = Callable[[Collection[Topic]], Iterator[Entry]]


def is_bag(path: Path, head: bytes) -> bool:
    named_so = path.suffix in _SUFFIXES
    packed = head.startswith(ZSTD_MAGIC) and bool(_SUFFIXES & set(path.suffixes))
    return named_so or packed or head.startswith((MCAP_MAGIC, ROS1_MAGIC))


class BagFile:
    """Open until `stack` closes."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.path = path
        self.damaged = False
        self.counts: Counter[Topic] = Counter()
        self._stack = stack
        if read_bytes(path, 4) == ZSTD_MAGIC:
            path = self._unpacked(path)
        head = read_bytes(path, 16)
        self.is_ros1 = head.startswith(ROS1_MAGIC)
        self._entries: _Entries = lambda _: iter(())
        try:
            if head == _SQLITE_MAGIC:
                self._entries = self._open_sqlite(path)
            elif self.is_ros1 or head.startswith(MCAP_MAGIC):
                self._entries = self._open_stream(path)
            else:
                self.damaged = True
        except sqlite3.Error:
            self.damaged = True

    def entries(self, wanted: Collection[Topic]) -> Iterator[Entry]:
        """The messages of the `wanted` topics, as far as the file is whole."""
        if self.counts.keys() & wanted:
            yield from self._until_damage(self._entries(wanted))

    def _until_damage(self, items: Iterator[Any]) -> Iterator[Any]:
        try:
            yield from items
        except Exception:
            self.damaged = True

    def _scratch(self) -> Path:
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix='navest-')))

    def _unpacked(self, path: Path) -> Path:
        def blocks() -> Iterator[bytes]:
            with path.open('rb') as stream:
                yield from iter(partial(scanning.open_zstd(stream).read, 2**16), b'')

        copy = self._scratch() / path.stem
        try:
            with copy.open('wb') as stream:
                stream.writelines(self._until_damage(blocks()))
        except OSError as error:
            raise NavestError(
                f'cannot unpack {path}: {error.strerror}. Set TMPDIR to a folder with free space.'
            ) from None
        return copy

    def _open_stream(self, path: Path) -> _Entries:
        from rosbags import rosbag1, rosbag2

        with suppress(Exception):
            reader: Any = (rosbag1 if self.is_ros1 else rosbag2).Reader(path)
            self._stack.enter_context(reader)
            topics = {c.id: Topic(c.topic, c.msgtype) for c in reader.connections}
            for connection in reader.connections:
                self.counts[topics[connection.id]] += connection.msgcount
            return partial(_indexed_entries, reader, topics)

        def scanned(wanted: Collection[Topic] | None) -> Iterator[Entry]:
            with path.open('rb') as stream:
                for entry in (scanning.scan_ros1 if self.is_ros1 else scanning.scan_mcap)(stream):
                    if wanted is None or entry[0] in wanted:
                        yield entry

        # rosbags also turns down a whole MCAP file for its name.
        self.damaged |= self.is_ros1 or path.suffix == '.mcap'
        self.counts = Counter(topic for topic, _, _ in self._until_damage(scanned(None)))
        return scanned

    def _sqlite_address(self, path: Path) -> str:
        """Of the file, or of a copy where it has to be changed before it can be read."""
        log = path.with_name(f'{path.name}-wal')
        has_log = log.exists() and log.stat().st_size > 0
        page_code = int.from_bytes(read_bytes(path, 18)[16:], 'big')
        size = path.stat().st_size
        torn_bytes = size % (page_code if page_code > 1 else 65536)
        if not (has_log or torn_bytes):
            return f'{path.resolve().as_uri()}?immutable=1'
        copy = shutil.copyfile(path, self._scratch() / path.name)
        if has_log:
            shutil.copyfile(log, copy.with_name(log.name))
        # SQLite would fill a torn page with zeros, and give rows that are partly zeros.
        os.truncate(copy, size - torn_bytes)
        self.damaged |= torn_bytes > 0
        return copy.as_uri()

    def _open_sqlite(self, path: Path) -> _Entries:
        """By sqlite3 itself, which unlike rosbags reads a cut file and a recorder's last log."""
        address = self._sqlite_address(path)
        database = self._stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        database.execute('PRAGMA writable_schema=ON')  # accept a file shorter than it claims
        rows = database.execute('SELECT id, name, type FROM topics')
        topics = {number: Topic(name, kind) for number, name, kind in rows}
        numbers = self._until_damage(database.execute('SELECT topic_id FROM messages'))
        self.counts = Counter(topics[number] for (number,) in numbers if number in topics)

        def entries(wanted: Collection[Topic]) -> Iterator[Entry]:
            chosen = [number for number, topic in topics.items() if topic in wanted]
            marks = ','.join('?' * len(chosen))
            query = f'SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks})'
            for number, received_ns, data in database.execute(query, chosen):
                yield topics[number], received_ns, data

        return entries


def _indexed_entries(
    reader: Any, topics: dict[int, Topic], wanted: Collection[Topic]
) -> Iterator[Entry]:
    connections = [c for c in reader.connections if topics[c.id] in wanted]
    for connection, received_ns, data in reader.messages(connections):
        yield topics[connection.id], received_ns, data


def unpacked(data: bytes) -> bytes:
    """A ROS 2 message that may have been compressed by itself; empty if it is damaged."""
    if data[:4] != ZSTD_MAGIC:
        return data
    with suppress(Exception):
        return scanning.open_zstd(io.BytesIO(data)).read()
    return b''


class Decoder:
    """Standard messages from their bytes. A bag's own definitions are not needed for those."""

    def __init__(self, is_ros1: bool) -> None:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore

        store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
        if (name := 'tf2_msgs/msg/TFMessage') not in store.types:
            store.register(get_types_from_msg('geometry_msgs/TransformStamped[] transforms', name))
        self.is_ros1, self._store = is_ros1, store
        self._deserialise = store.deserialize_ros1 if is_ros1 else store.deserialize_cdr

    def message(self, topic: Topic, data: bytes) -> Any:
        """None where the bytes are no such message."""
        kind = 'tf2_msgs/msg/TFMessage' if topic.type == OLD_TF_TYPE else topic.type
        try:
            if topic.type in DRIVER_FIELDS and topic.type not in self._store.types:
                self._learn_drivers()
            return self._deserialise(data if self.is_ros1 else unpacked(data), kind)
        except Exception:
            return None

    def _learn_drivers(self) -> None:
        from rosbags.typesys import get_types_from_msg

        for name, fields in DRIVER_FIELDS.items():
            self._store.register(get_types_from_msg(fields.replace(', ', '\n'), name))
