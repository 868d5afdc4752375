"""What Kafka holds of a network's past: its last commit, and the records on its topics."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from operator import methodcaller
from typing import Any

from kafka import TopicPartition
from kafka.protocol.consumer import OffsetSpec

from consumer.connections.kafka_internals import unpack_quickly
from consumer.connections.reader import backwards, read_spans, read_topic
from consumer.connections.registry_supply import SchemaSupply
from consumer.service.commit import checkpoints
from consumer.service.recovery.versions import Revisions, standing
from consumer.service.servers import Servers, TopicChangedError
from schemas.messages.alert import Alert
from schemas.messages.codec import decode
from schemas.messages.estimate import Estimate
from schemas.messages.parts import Divisible, Joiner, join
from schemas.messages.reading import Reason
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
        self._network, self._schemaless = network, set[tuple[str, int, int]]()
        self.holes: dict[TopicPartition, range] = {}
        """Where compaction has been seen to have removed readings."""
        with ExitStack() as clients:
            self._admin = clients.enter_context(servers.admin())
            self._consumer = clients.enter_context(
                servers.consumer(group_id=self._group, fetch_max_wait_ms=10)
            )
            inputs = self._topics.inputs
            unpack_quickly(self._consumer, inputs, self._note_hole)
            found = self._admin.topics(inputs)
            if missing := [name for name in inputs if name not in found]:
                raise TopicChangedError(f"the topic {missing[0]} does not exist")
            self.ids = {name: found[name].id for name in inputs}
            """Kafka's id for each readings topic."""
            self.retained = self._spans(
                [TopicPartition(name, p.number) for name in inputs for p in found[name].partitions]
            )
            """The offsets that each partition of the readings topics holds."""
            self.push(clients.pop_all())

    def committed(self) -> Checkpoint | None:
        """The latest checkpoint beside the network's offsets, on any topic that it has read."""
        listed = self._admin.ask(lambda client: client.list_group_offsets(self._group))[self._group]
        return checkpoints.from_offsets(self._entries({*self.retained, *listed}).values())

    def topics_kept(self, checkpoint: Checkpoint) -> list[bool]:
        """For each topic that `checkpoint` read, whether it is still one of the network's."""
        ids = [each.id for each in checkpoint.inputs.values()] or [checkpoint.topic_id]
        return [each in self.ids.values() for each in ids]

    def estimates_id(self) -> str:
        """Kafka's id for the estimates topic, or nothing."""
        topics = self._admin.topics([self._topics.estimates])
        return next((topic.id for topic in topics.values()), "")

    def offsets(self) -> dict[TopicPartition, Any]:
        """The group's offset and metadata, for each partition of the readings that has them."""
        return self._entries(self.retained)

    def offsets_retention(self) -> float | None:
        """The seconds after which the broker forgets an idle group's offsets, if it says."""
        minutes = self._admin.broker_config("offsets.retention.minutes")
        return minutes and 60.0 * minutes

    def is_rewritten(self, source: TopicPartition, offset: int, expected: int) -> bool:
        """Whether the reading at `offset`, whose checksum was `expected`, has given way."""
        if offset not in self.retained[source]:
            return False
        found = list(self.read(source.topic, source.partition, range(offset, offset + 1)))
        if found:
            return checksum(found[0]) != expected
        # Unless compaction removed it, a marker or an aborted record has taken its place.
        return source not in self.holes

    def published(self, topic: str) -> Checkpoint | None:
        """The checkpoint of the last commit that published to one of the `CARRIERS`."""
        carried = (checkpoints.from_headers(record.headers) for record in self._backwards(topic))
        return next((each for each in carried if each and each.network == self._name), None)

    def estimates(
        self, checkpoint: Checkpoint, revisions: Revisions | None = None
    ) -> Iterator[tuple[Estimate, float]]:
        """The estimates behind `checkpoint`, oldest first, and when each was published.

        With `revisions`, each is in its latest version. One that lacks a part is left out.
        """
        records = self._standing("estimates", checkpoint)
        joiner: Joiner[Estimate] = Joiner(lambda _: None)
        for record in revisions.applied_to(records) if revisions else records:
            estimate = joiner.add(decode(record.value, Estimate))
            if estimate and estimate.step >= checkpoint.first_step:
                yield estimate, record.timestamp / 1000

    def revisions(self, checkpoint: Checkpoint) -> Revisions:
        """They are read beside the estimates, and so by a consumer of their own."""

        def read() -> Iterator[Any]:
            kafka, topic = self._servers.kafka, self._topics.revisions
            for record in read_topic(kafka, topic, from_start=True, until_end=True):
                self.pulse()
                yield record

        return Revisions(read, checkpoint)

    def alerts(self, checkpoint: Checkpoint) -> Iterator[Alert]:
        """The alerts' events that stand, oldest first."""
        for record in self._standing("alerts", checkpoint):
            yield decode(record.value, Alert)

    def last(
        self, role: str, kind: type[Divisible], checkpoint: Checkpoint | None = None
    ) -> tuple[Divisible, float] | None:
        """An output topic's latest message and when it was published, unless it was taken back."""
        parts: list[Divisible] = []
        for record in filter(self._is_ours, self._backwards(getattr(self._topics, role))):
            parts.insert(0, part := decode(record.value, kind))
            if checkpoint and checkpoint.withdraws(role, record.offset, part.step):
                break
            if (part.part or 1) == 1:
                return join(parts), record.timestamp / 1000
        return None

    def rejected(
        self, checkpoint: Checkpoint, spans: dict[int, range]
    ) -> set[tuple[int, int, int]]:
        """The partition's number, offset and index of each reading in `spans` that was rejected."""
        topic, found, starts = self._topics.rejected, set(), {}
        span = self.span(topic)
        number = checkpoints.numbered(self._topics, checkpoint.inputs).number
        for each in checkpoint.inputs.values():
            start = max(each.rejected_from, checkpoint.rejected_from)
            # A start past the end means that the topic has been made anew.
            starts[each.name] = start if span.start <= start <= span.stop else span.start
        records = self.read(topic, 0, range(min(starts.values()), span.stop))
        for record in filter(self._is_ours, records):
            origin = (message := decode(record.value, Rejected)).origin
            if record.offset >= starts.get(origin.topic, span.stop):
                partition = number(origin.topic, origin.partition)
                if origin.offset in spans.get(partition, ()):
                    found.add((partition, origin.offset, origin.index))
                    if message.reason is Reason.UNKNOWN_SCHEMA:
                        self._schemaless.add((origin.topic, origin.partition, origin.offset))
        return found

    def readings(self, topic: str, partition: int, offsets: range) -> Iterator[Any]:
        """`read`, ready to decode, less the records that `rejected` found to have had no schema."""
        records = self.read(topic, partition, offsets)
        wanted = (r for r in records if (topic, partition, r.offset) not in self._schemaless)
        return SchemaSupply(self._network).along(wanted)

    def span(self, topic: str) -> range:
        """The offsets that an output topic holds. All output goes to partition 0."""
        source = TopicPartition(topic, 0)
        return self._spans([source])[source]

    def read(self, topic: str, partition: int, offsets: range) -> Iterator[Any]:
        """The records at `offsets`. One read must end before the next begins."""
        spans = {TopicPartition(topic, partition): offsets}
        return read_spans(self._consumer, spans, self._servers.timeout, self.pulse)

    def _entries(self, sources: Iterable[TopicPartition]) -> dict[TopicPartition, Any]:
        # Unlike the admin client, a consumer waits for a transaction that is being completed.
        committed, timeout_ms = self._consumer.committed, self._servers.timeout_ms
        found = {s: committed(s, metadata=True, timeout_ms=timeout_ms) for s in sources}
        return {source: entry for source, entry in found.items() if entry}

    def _note_hole(self, topic: str, partition: int, offsets: range) -> None:
        self.holes[TopicPartition(topic, partition)] = offsets

    def _standing(self, kind: str, checkpoint: Checkpoint) -> Iterator[Any]:
        topic = getattr(self._topics, kind)
        ours = filter(self._is_ours, self.read(topic, 0, self.span(topic)))
        return standing(ours, kind, checkpoint)

    def _backwards(self, topic: str) -> Iterator[Any]:
        return backwards(partial(self.read, topic, 0), self.span(topic))

    def _spans(self, sources: list[TopicPartition]) -> dict[TopicPartition, range]:
        # The high watermark, as somebody else's open transaction could hide our last commit.
        starts, ends = (
            self._admin.ask(methodcaller("list_partition_offsets", dict.fromkeys(sources, edge)))
            for edge in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        return {s: range(starts[s].offset, ends[s].offset) for s in sources}

    def _is_ours(self, record: Any) -> bool:
        """Networks may share an output topic."""
        return bool(record.key and record.key.startswith(f"{self._name}/".encode()))
