"""Unpacks the records of a readings topic, in place of kafka-python's own code for that.

The client spends longer on a record than the whole pipeline does, and one header that is not UTF-8
would stop it for good. It still checks each batch, decompresses it, and drops what was aborted.
"""

from msgspec import Struct


class UnpackedRecord(Struct, gc=False):
    """All that the intake reads of a record."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


def unpack(data: bytes, count: int, base_offset: int, base_timestamp: int) -> list[UnpackedRecord]:
    """The records of one batch. Raises IndexError if it is malformed."""
    # A record is its length, a spare byte, two deltas, a key and a value, and then headers.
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
        records.append(UnpackedRecord(base_offset + place, base_timestamp + lapse, key, value))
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
