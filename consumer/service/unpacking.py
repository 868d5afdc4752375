"""Unpacks the records of a readings topic, in place of kafka-python's own code for that.

The client spends longer on a record than the whole pipeline does, and one header that is not UTF-8
would stop it for good. It still checks each batch, decompresses it, and drops what was aborted.
"""

from collections.abc import Iterator
from typing import Any

import kafka
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.default_records import DefaultRecord, DefaultRecordBatch
from msgspec import Struct

_KNOWN_RELEASES = "3.0."
"""This leans on the client's private names, so a later release is left to do its own unpacking."""


class Record(Struct, gc=False):
    """All that the intake reads of a record."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


def unpack_quickly(consumer: Any, topic: str) -> None:
    """Make `consumer` return `Record`s for `topic`."""

    def records_of(offset: int, source: Any, *arguments: Any, **options: Any) -> Any:
        kind = _Fetched if source.topic == topic else Fetcher.PartitionRecords
        return kind(offset, source, *arguments, **options)

    if kafka.__version__.startswith(_KNOWN_RELEASES):
        consumer._fetcher.PartitionRecords = records_of


class _Fetched(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _unpack_records(self, source: Any, batches: Any, *_: object) -> Iterator[Any]:
        for whole in super()._unpack_records(source, _Batches(batches), None, None):
            # Batches from before Kafka 0.11 come a record at a time, as usual.
            for record in whole.value if type(whole.value) is list else [whole]:
                self.next_fetch_offset = record.offset + 1
                yield record


class _Batches:
    def __init__(self, batches: Any) -> None:
        self._batches = batches

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        if type(batch) is DefaultRecordBatch:
            batch.__class__ = _Batch
        return batch


class _Batch(DefaultRecordBatch):  # type: ignore[misc]
    """Passes for a batch of one record, whose value is the list of them all."""

    __slots__ = ()

    def __iter__(self) -> Iterator[Any]:
        self._maybe_uncompress()
        data, count = bytes(self._buffer[self._pos :]), self.records_count
        try:
            records = _unpack(data, count, self.base_offset, self.first_timestamp)
        except IndexError:
            raise CorruptRecordError(f"the batch at {self.base_offset} is malformed") from None
        if self.timestamp_type == self.LOG_APPEND_TIME:
            for record in records:
                record.timestamp = self.max_timestamp
        yield DefaultRecord(0, self.last_offset, 0, 0, None, records, [])


def _unpack(data: bytes, count: int, base_offset: int, base_timestamp: int) -> list[Record]:
    """A record is its length, a spare byte, two deltas, a key and a value, and then headers."""
    records, end = [], 0
    for _ in range(count):
        length, at = _varint(data, end)
        end = at + length
        lapse, at = _varint(data, at + 1)
        place, at = _varint(data, at)
        size, at = _varint(data, at)
        key = None
        if size >= 0:
            key = data[at : at + size]
            at += size
        size, at = _varint(data, at)
        value = data[at : at + size] if size >= 0 else None
        if at + size >= end:
            raise IndexError
        records.append(Record(base_offset + place, base_timestamp + lapse, key, value))
    if end != len(data):
        raise IndexError
    return records


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The zigzag integer at `at`, and where it ends."""
    number = data[at]
    if number < 128:
        return (number >> 1) ^ -(number & 1), at + 1
    number, shift = number - 128, 7
    while (byte := data[at := at + 1]) >= 128:
        number |= (byte - 128) << shift
        shift += 7
    number |= byte << shift
    return (number >> 1) ^ -(number & 1), at + 1
