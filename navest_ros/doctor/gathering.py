"""Evidence from a recording, or from the messages of a live graph."""

import math
import re
import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from navest_ros.doctor.evidence import Evidence, Stream, Transforms, Wiring
from navest_ros.errors import NavestError
from navest_ros.recordings import Recording
from navest_ros.recordings.bags import is_bag
from navest_ros.recordings.bags.bag import Bag
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.storage import BagFile, Decoder
from navest_ros.recordings.bags.topics import choose_topics
from navest_ros.recordings.messages import rows_from_message
from navest_ros.recordings.ordering import in_time_order
from navest_ros.recordings.text import read_bytes
from navest_ros.recordings.transforms import with_mountings
from navest_ros.settings import Settings

# The tables whose messages come at a steady rate, one row each.
STEADY = ('imu', 'odom', 'fix', 'velocity', 'heading', 'mag', 'pressure', 'pose')
_MOST_INSPECTED = 2000  # messages of a topic in a file; of the rest, only the stamp is read
_MOST_TF_MESSAGES = 20_000
_TF_TOPIC = re.compile(r'(.*/|)tf(_static)?')
# In ROS 1 and in little-endian CDR alike, a message that starts with a header has it here.
_STAMP = struct.Struct('<4xiI')


def from_recording(recording: Recording, team: Recording | None = None) -> Evidence:
    """The tables are sorted and mended, so a bag is read once more, as it was received."""
    evidence = Evidence(recording)
    files = recording.files or (team.files if team else [])
    paths = [path for path in files if is_bag(path, read_bytes(path, 16))]
    if paths:
        evidence.transforms = Transforms()
        with ExitStack() as stack:
            for file in Bag(paths, stack).files:
                _read_bag(file, evidence)
    return evidence


def _read_bag(file: BagFile, evidence: Evidence) -> None:
    decoder, sources = Decoder(file.is_ros1), evidence.recording.sources
    streams = {
        topic: [evidence.streams.setdefault(name, Stream()) for name in names]
        for topic in file.counts
        if (names := [name for name in STEADY if sources.get(name) == topic.name])
    }
    # Another robot's TF, in its own namespace, may use the same names.
    tf_topics = {
        topic
        for topic in file.counts
        if topic.type in ('tf2_msgs/msg/TFMessage', 'tf/msg/tfMessage')
        and (found := _TF_TOPIC.fullmatch(topic.name))
        and any(source.startswith(found[1]) or found[1] == '/' for source in sources.values())
    }
    seen: Counter[Topic] = Counter()
    for topic, received_ns, data in file.entries(streams.keys() | tf_topics):
        seen[topic] += 1
        if topic in tf_topics:
            wanted = seen[topic] <= _MOST_TF_MESSAGES
            if wanted and evidence.transforms and (message := decoder.message(topic, data)):
                evidence.transforms.add(message, static=topic.name.endswith('tf_static'))
            continue
        plain = len(data) >= _STAMP.size and (file.is_ros1 or data[:2] == b'\0\1')
        if plain and (seen[topic] - 1) % math.ceil(file.counts[topic] / _MOST_INSPECTED):
            sec, nanosec = _STAMP.unpack_from(data)
            for stream in streams[topic]:
                stream.add_stamp(sec + nanosec / 1e9, received_ns / 1e9)
        elif message := decoder.message(topic, data):
            for stream in streams[topic]:
                stream.add(message, received_ns / 1e9)


def from_messages(
    heard: Mapping[Topic, Sequence[tuple[Any, float]]],
    transforms: Transforms | None,
    wiring: Wiring,
    settings: Settings,
) -> Evidence:
    """`heard` has each message with its time of receipt. Topics are chosen as in a bag."""
    recording = Recording(Path(), settings)
    evidence = Evidence(recording, {}, transforms, wiring)
    counts = {topic: len(messages) for topic, messages in heard.items()}
    try:
        chosen = choose_topics(counts, settings, recording.notes)
    except NavestError as error:
        raise NavestError(str(error).replace('the bag has', 'the graph has')) from None
    for name, topic in chosen.items():
        stream, rows = Stream(), []
        try:
            for message, received_s in heard[topic]:
                stream.add(message, received_s)
                rows += rows_from_message(name, message, settings, received_s)
        except NavestError as error:
            recording.notes.append(f'{topic.name}: {error}')
            continue
        shared = [key for key in rows[0] if all(key in row for row in rows)] if rows else []
        table = {key: np.array([row[key] for row in rows]) for key in shared}
        recording.add(name, in_time_order(table, []) if table else table, topic.name)
        recording.frames[name] = heard[topic][0][0].header.frame_id
        if name in STEADY:
            evidence.streams[name] = stream
    if transforms:
        base_frame = settings.input.base_frame
        recording.settings = with_mountings(settings, transforms.tree, base_frame, recording.frames)
    return evidence
