"""Our unpacking of records, against kafka-python's."""

import struct
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record.memory_records import MemoryRecords, MemoryRecordsBuilder

from consumer.connections.kafka_internals import unpack_quickly
from consumer.connections.unpacking import UnpackedRecord

ATTRIBUTES, COUNT = 21, 57
"""Where these are in a batch."""


def batch(records, first=0, codec=0, log_append_time=False):
    builder = MemoryRecordsBuilder(2, codec, 10**7)
    for record in records:
        builder.append(*record)
    builder.close()
    data = bytearray(builder.buffer())
    struct.pack_into(">q", data, 0, first)
    data[ATTRIBUTES + 1] |= 8 * log_append_time
    return data


def ours():
    consumer = SimpleNamespace(_fetcher=SimpleNamespace())
    unpack_quickly(consumer, ["readings"], on_hole=lambda *_: None)
    return consumer._fetcher.PartitionRecords


def polls(kind, data, start=0, size=100):
    """Each poll's records, and the position after it."""
    source, found = TopicPartition("readings", 0), []
    fetched = kind(start, source, MemoryRecords(bytes(data)), check_crcs=False)
    while fetched:
        records = [
            UnpackedRecord(r.offset, r.timestamp, r.key, r.value) for r in fetched.take(size)
        ]
        found.append((records, fetched.next_fetch_offset))
    return found


blobs = st.none() | st.binary(max_size=5) | st.integers(60, 20_000).map(bytes)
headers = st.lists(st.tuples(st.text(max_size=3), blobs), max_size=2)
records = st.lists(st.tuples(st.integers(0, 2**44), blobs, blobs, headers), min_size=1, max_size=9)
batches = st.lists(st.tuples(records, st.integers(0, 4), st.booleans()), min_size=1, max_size=4)


@given(batches, st.integers(0, 12), st.integers(1, 12))
def test_records_and_positions_are_the_clients_own(batches, start, size):
    data = b"".join(batch(each, 10 * n, *options) for n, (each, *options) in enumerate(batches))
    assert polls(ours(), data, start, size) == polls(Fetcher.PartitionRecords, data, start, size)


@pytest.mark.parametrize("count", [1, 3])
def test_a_batch_that_miscounts_its_records_is_corrupt(count):
    data = batch([(0, b"key", b"value")] * 2)
    struct.pack_into(">i", data, COUNT, count)
    with pytest.raises(CorruptRecordError):
        polls(ours(), data)
