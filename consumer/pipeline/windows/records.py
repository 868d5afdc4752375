"""Kafka records as the pipeline sees them, and where a reading came from."""

from typing import Protocol

from msgspec import Struct

from schemas.messages.rejected import PAYLOAD_LIMIT


class Record(Protocol):
    """The part of a Kafka record that the intake reads."""

    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None


class Source(Struct, frozen=True, array_like=True):
    """Where a reading came from, for as long as it may yet be rejected. Snapshots store it."""

    partition: int
    offset: int
    index: int
    stamp: float | None
    payload: bytes | None


def stamp_of(record: Record) -> float | None:
    """A record's Kafka timestamp in seconds, if it has one."""
    millis = record.timestamp
    return millis / 1000 if millis and millis > 0 else None


def source_of(partition: int, record: Record, index: int) -> Source:
    """The source of a record's reading number `index`."""
    payload = record.value and record.value[:PAYLOAD_LIMIT]
    return Source(partition, record.offset, index, stamp_of(record), payload)
