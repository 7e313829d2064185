"""Gather the raw topics of a u-blox driver into the `satellites` table."""

from collections.abc import Iterable

from navest_ros.gnss.ephemeris import Broadcast
from navest_ros.gnss.shortfalls import SUPPLY_DRIVER
from navest_ros.recordings.bags.collectors import Collector
from navest_ros.recordings.bags.scanning import Topic
from navest_ros.recordings.bags.storage import Decoder
from navest_ros.recordings.gnss.drivers import SUBFRAME_TYPES, ubx_message
from navest_ros.recordings.gnss.reading import satellites_table
from navest_ros.recordings.gnss.ublox import Receiver
from navest_ros.settings import Settings
from navest_ros.tables import Table


class RawCollector(Collector):
    """Of the observations, or of the subframes that go with them: both feed one receiver."""

    def __init__(self, topic: Topic, settings: Settings, receiver: Receiver | None = None) -> None:
        super().__init__('satellites', topic, settings)
        self._receiver = receiver or Receiver(Broadcast())

    def companions(self, topics: Iterable[Topic]) -> list[Collector]:
        # Every receiver hears the same broadcast, so it does not matter whose subframes they are.
        found = (topic for topic in topics if topic.type in SUBFRAME_TYPES)
        return [RawCollector(topic, self._settings, self._receiver) for topic in found]

    def add(self, data: bytes, received_s: float, decoder: Decoder) -> None:
        if (message := decoder.message(self.topic, data)) is None:
            self._receiver.malformed += 1
            return
        if hasattr(message, 'header'):
            self.frame = self.frame or message.header.frame_id
        self._receiver.add(*ubx_message(message))

    def table(self, notes: list[str]) -> Table:
        receiver, table = self._receiver, {}
        remarks = receiver.faults()
        if seen := receiver.observations():
            broadcast = receiver.broadcast
            table = satellites_table(seen, broadcast, self._settings, SUPPLY_DRIVER, remarks)
        notes += [f'{self.topic.name}: {remark}' for remark in remarks]
        return table
