"""Reading a topic's committed records, outside any group."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from math import inf
from typing import Any

from kafka import TopicPartition, errors

from consumer.connections.admin import Admin
from consumer.connections.kafka import KafkaConnection
from consumer.connections.kafka_internals import unpack_quickly

STALL_TIMEOUT = 60.0
# Commit markers and aborted records use up offsets too.
_SPARE_OFFSETS = 200


def read_topic(
    kafka: KafkaConnection, topic: str, *, from_start: bool, until_end: bool
) -> Generator[Any, None, None]:
    """Yield kafka-python records, in order within each partition.

    With `until_end`, stop at the end as it stood at the start; a missing topic is empty. Otherwise
    wait for the topic, and follow it for ever.
    """
    while not until_end and not _partitions(kafka, topic):
        # All of a topic that appears later is new.
        from_start = True
        time.sleep(0.5)

    def part(held: range) -> range:
        return range(held.start if from_start else held.stop, held.stop if until_end else 2**63)

    yield from _read(kafka, topic, part, STALL_TIMEOUT if until_end else inf)


def read_last(kafka: KafkaConnection, topic: str, count: int) -> list[Any]:
    """The committed records near the end of each partition: `count` or more, as a rule."""
    return list(_read(kafka, topic, lambda held: held[-2 * count - _SPARE_OFFSETS :]))


def read_backwards(kafka: KafkaConnection, topic: str) -> Generator[Any, None, None]:
    """The committed records of a topic's first partition, the latest first."""
    if partitions := _partitions(kafka, topic)[:1]:
        with closing(kafka.consumer(fetch_max_wait_ms=10)) as consumer:
            (source,) = partitions

            def read(span: range) -> Iterator[Any]:
                return read_spans(consumer, {source: span}, STALL_TIMEOUT, pulse=lambda: None)

            starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
            yield from backwards(read, range(starts[source], ends[source]))


def backwards(read: Callable[[range], Iterable[Any]], span: range) -> Iterator[Any]:
    """The records in `span`, the latest first. It starts with a few, as each may be a megabyte."""
    size = 4
    while span:
        yield from reversed(list(read(span[-size:])))
        span, size = span[:-size], min(2 * size, 256)


def first_holes(kafka: KafkaConnection, topic: str) -> dict[int, range]:
    """For each partition, where compaction has removed records near its start."""
    holes: dict[int, range] = {}
    deque(_read(kafka, topic, lambda held: held[:_SPARE_OFFSETS], on_hole=holes.__setitem__), 0)
    return holes


def read_spans(
    consumer: Any,
    spans: Mapping[Any, range],
    timeout: float,
    pulse: Callable[[], None],
) -> Iterator[Any]:
    """The records at each partition's offsets. It gives up after `timeout` s without progress."""
    positions, moved = {source: span.start for source, span in spans.items()}, time.monotonic()
    consumer.assign(list(spans))
    for source, position in positions.items():
        consumer.seek(source, position)
    while any(positions[source] < span.stop for source, span in spans.items()):
        pulse()
        for source, records in consumer.poll(timeout_ms=20 if timeout < inf else 500).items():
            yield from (record for record in records if record.offset < spans[source].stop)
        # Commit markers and aborted records use up offsets, so only the position shows the end.
        reached = {s: consumer.position(s, timeout_ms=5000) or at for s, at in positions.items()}
        if reached != positions:
            positions, moved = reached, time.monotonic()
        elif time.monotonic() > moved + timeout:
            raise errors.KafkaTimeoutError(f"could not read {next(iter(spans)).topic} to its end")


def _read(
    kafka: KafkaConnection,
    topic: str,
    part: Callable[[range], range],
    timeout: float = STALL_TIMEOUT,
    on_hole: Callable[[int, range], None] | None = None,
) -> Iterator[Any]:
    """The records in a `part` of the offsets that each partition holds."""
    if partitions := _partitions(kafka, topic):
        with closing(kafka.consumer(fetch_max_wait_ms=100)) as consumer:
            if on_hole:
                unpack_quickly(consumer, [topic], lambda _, *hole: on_hole(*hole))
            starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
            spans = {each: part(range(starts[each], ends[each])) for each in partitions}
            yield from read_spans(consumer, spans, timeout, pulse=lambda: None)


def _partitions(kafka: KafkaConnection, topic: str) -> list[Any]:
    with Admin(kafka) as admin:
        found = admin.topics([topic]).values()
    return [TopicPartition(topic, each.number) for one in found for each in one.partitions]
