"""Reading a topic's committed records, outside any group."""

import time
from collections import deque
from collections.abc import Generator
from contextlib import closing
from typing import Any

from kafka import TopicPartition, errors

from consumer.connections.admin import Admin
from consumer.connections.kafka import KafkaConnection
from consumer.connections.kafka_internals import report_holes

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
    partitions = _partitions(kafka, topic)
    while not partitions and not until_end:
        # All of a topic that appears later is new.
        from_start = True
        time.sleep(0.5)
        partitions = _partitions(kafka, topic)
    if not partitions or (until_end and not from_start):
        return
    with closing(kafka.consumer(fetch_max_wait_ms=100)) as consumer:
        consumer.assign(partitions)
        ends = consumer.end_offsets(partitions)
        for partition in partitions:
            if from_start:
                consumer.seek_to_beginning(partition)
            else:
                consumer.seek(partition, ends[partition])
        if until_end:
            yield from _up_to(consumer, ends)
            return
        while True:
            for records in consumer.poll(timeout_ms=500).values():
                yield from records


def read_last(kafka: KafkaConnection, topic: str, count: int) -> list[Any]:
    """The committed records near the end of each partition: `count` or more, as a rule."""
    partitions = _partitions(kafka, topic)
    if not partitions:
        return []
    with closing(kafka.consumer(fetch_max_wait_ms=100)) as consumer:
        consumer.assign(partitions)
        starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
        for partition in partitions:
            back = ends[partition] - 2 * count - _SPARE_OFFSETS
            consumer.seek(partition, max(starts[partition], back))
        return list(_up_to(consumer, ends))


def first_holes(kafka: KafkaConnection, topic: str) -> dict[int, range]:
    """For each partition, where compaction has removed records near its start."""
    holes: dict[int, range] = {}
    partitions = _partitions(kafka, topic)
    if partitions:
        with closing(kafka.consumer(fetch_max_wait_ms=100)) as consumer:
            report_holes(consumer, topic, holes.__setitem__)
            consumer.assign(partitions)
            starts, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
            for partition, start in starts.items():
                consumer.seek(partition, start)
            deque(_up_to(consumer, {p: min(ends[p], starts[p] + _SPARE_OFFSETS) for p in ends}), 0)
    return holes


def _up_to(consumer: Any, ends: dict[Any, int]) -> Generator[Any, None, None]:
    last_positions: dict[Any, int] = {}
    deadline = time.monotonic() + STALL_TIMEOUT
    while True:
        # Commit markers and aborted records use up offsets, so only the position shows the end.
        positions = {each: consumer.position(each, timeout_ms=5000) or 0 for each in ends}
        if all(positions[each] >= end for each, end in ends.items()):
            return
        if positions != last_positions:
            last_positions, deadline = positions, time.monotonic() + STALL_TIMEOUT
        elif time.monotonic() > deadline:
            raise errors.KafkaTimeoutError("no progress towards the end of the topic")
        for partition, records in consumer.poll(timeout_ms=100).items():
            yield from (record for record in records if record.offset < ends[partition])


def _partitions(kafka: KafkaConnection, topic: str) -> list[Any]:
    with Admin(kafka) as admin:
        found = admin.topics([topic]).values()
    return [TopicPartition(topic, each.number) for one in found for each in one.partitions]
