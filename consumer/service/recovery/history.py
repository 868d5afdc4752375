"""What Kafka holds of a network's past: its last commit, and the records on its topics."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from operator import methodcaller
from typing import Any

from kafka import TopicPartition
from kafka.protocol.consumer import OffsetSpec

from consumer.connections.kafka_internals import unpack_quickly
from consumer.connections.reader import read_spans
from consumer.service.commit import checkpoints
from consumer.service.servers import Servers, TopicChangedError
from schemas.messages.codec import decode
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.messages.rejected import Rejected
from schemas.network import Network
from schemas.snapshot import Checkpoint


def checksum(record: Any) -> int:
    """Tells a record from another that was later written at the same offset."""
    head = b"%d %b " % (record.timestamp, record.key or b"")
    return zlib.crc32(record.value or b"", zlib.crc32(head))


class History(ExitStack):
    """Reads committed records only. `pulse` is called throughout a long read, and may raise."""

    def __init__(
        self, servers: Servers, network: Network, pulse: Callable[[], None] = lambda: None
    ) -> None:
        super().__init__()
        self._servers, self._name, self._topics = servers, network.name, network.topics
        self._group, self.pulse = checkpoints.identity(network), pulse
        self.holes: dict[int, range] = {}
        """Where compaction has been seen to have removed readings, by partition."""
        with ExitStack() as clients:
            self._admin = clients.enter_context(servers.admin())
            self._consumer = clients.enter_context(
                servers.consumer(group_id=self._group, fetch_max_wait_ms=10)
            )
            unpack_quickly(self._consumer, self._topics.readings, self.holes.__setitem__)
            topic = self._admin.topics([self._topics.readings]).get(self._topics.readings)
            if topic is None:
                raise TopicChangedError(f"the topic {self._topics.readings} does not exist")
            self.topic_id = topic.id
            self.retained = self._spans(topic.name, len(topic.partitions))
            """The offsets that each partition of the readings topic holds."""
            self.push(clients.pop_all())

    def committed(self) -> Checkpoint | None:
        """The latest checkpoint beside the network's offsets, on any topic that it has read."""
        readings = self._topics.readings
        found = [checkpoints.from_offsets(self.offsets().values())]
        listed = self._admin.ask(lambda client: client.list_group_offsets(self._group))[self._group]
        for topic in {source.topic for source in listed} - {readings}:
            entries = self._entries(source for source in listed if source.topic == topic)
            found.append(checkpoints.from_offsets(entries.values()))
        return checkpoints.latest(found)

    def estimates_id(self) -> str:
        """Kafka's id for the estimates topic, or nothing."""
        topics = self._admin.topics([self._topics.estimates])
        return next((topic.id for topic in topics.values()), "")

    def offsets(self) -> dict[int, Any]:
        """The group's offset and metadata, for each partition of the readings that has them."""
        return self._entries(TopicPartition(self._topics.readings, p) for p in self.retained)

    def offsets_retention(self) -> float | None:
        """The seconds after which the broker forgets an idle group's offsets, if it says."""
        minutes = self._admin.broker_config("offsets.retention.minutes")
        return minutes and 60.0 * minutes

    def is_rewritten(self, partition: int, offset: int, expected: int) -> bool:
        """Whether the reading at `offset`, whose checksum was `expected`, has given way."""
        if offset not in self.retained[partition]:
            return False
        found = list(self.read(self._topics.readings, partition, range(offset, offset + 1)))
        if found:
            return checksum(found[0]) != expected
        # Unless compaction removed it, a marker or an aborted record has taken its place.
        return partition not in self.holes

    def published(self, topic: str) -> Checkpoint | None:
        """The checkpoint of the last commit that published an estimate, or a rejection."""
        carried = (checkpoints.from_headers(record.headers) for record in self._backwards(topic))
        return next((each for each in carried if each and each.network == self._name), None)

    def estimates(self, checkpoint: Checkpoint) -> Iterator[tuple[Estimate, float]]:
        """The estimates behind `checkpoint`, oldest first, and when each was published."""
        topic = self._topics.estimates
        for record in filter(self._is_ours, self.read(topic, 0, self.span(topic))):
            estimate = decode(record.value, Estimate)
            stands = not checkpoint.withdraws("estimates", record.offset, estimate.step)
            if stands and estimate.step >= checkpoint.first_step:
                yield estimate, record.timestamp / 1000

    def last_estimate(self) -> tuple[Estimate, float] | None:
        """The latest estimate, and when it was published."""
        record = self._last(self._topics.estimates)
        return record and (decode(record.value, Estimate), record.timestamp / 1000)

    def last_map(self) -> FieldMap | None:
        record = self._last(self._topics.maps)
        return record and decode(record.value, FieldMap)

    def rejected(self, start: int, spans: dict[int, range]) -> set[tuple[int, int, int]]:
        """The partition, offset and index of each reading in `spans` that was rejected.

        `start` is the first offset to read on the rejected topic.
        """
        topic = self._topics.rejected
        span = self.span(topic)
        # A start past the end means that the topic has been made anew.
        first = start if span.start <= start <= span.stop else span.start
        records = filter(self._is_ours, self.read(topic, 0, range(first, span.stop)))
        origins = (decode(record.value, Rejected).origin for record in records)
        inside = (each for each in origins if each.offset in spans.get(each.partition, ()))
        return {(each.partition, each.offset, each.index) for each in inside}

    def span(self, topic: str) -> range:
        """The offsets that an output topic holds. All output goes to partition 0."""
        return self._spans(topic, 1)[0]

    def read(self, topic: str, partition: int, offsets: range) -> Iterator[Any]:
        """The records at `offsets`. One read must end before the next begins."""
        spans = {TopicPartition(topic, partition): offsets}
        return read_spans(self._consumer, spans, self._servers.timeout, self.pulse)

    def _entries(self, sources: Iterable[Any]) -> dict[int, Any]:
        # Unlike the admin client, a consumer waits for a transaction that is being completed.
        committed, timeout_ms = self._consumer.committed, self._servers.timeout_ms
        found = {s.partition: committed(s, metadata=True, timeout_ms=timeout_ms) for s in sources}
        return {partition: entry for partition, entry in found.items() if entry}

    def _last(self, topic: str) -> Any:
        return next(filter(self._is_ours, self._backwards(topic)), None)

    def _backwards(self, topic: str) -> Iterator[Any]:
        span, size = self.span(topic), 8
        while span:
            yield from reversed(list(self.read(topic, 0, span[-size:])))
            span, size = span[:-size], min(4 * size, 512)

    def _spans(self, topic: str, partitions: int) -> dict[int, range]:
        # The high watermark, as somebody else's open transaction could hide our last commit.
        sources = [TopicPartition(topic, partition) for partition in range(partitions)]
        starts, ends = (
            self._admin.ask(methodcaller("list_partition_offsets", dict.fromkeys(sources, edge)))
            for edge in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        return {s.partition: range(starts[s].offset, ends[s].offset) for s in sources}

    def _is_ours(self, record: Any) -> bool:
        """Networks may share an output topic."""
        return bool(record.key and record.key.startswith(f"{self._name}/".encode()))
