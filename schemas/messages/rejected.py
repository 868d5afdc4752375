"""The record that stands for a rejected reading on the rejected topic."""

from typing import Literal

from msgspec import Struct

from schemas.messages.reading import Reason

PAYLOAD_LIMIT = 8192


class Origin(Struct, frozen=True):
    """Where a reading came from. `index` is its place among the readings of its record."""

    topic: str
    partition: int
    offset: int
    index: int


class Rejected(Struct, frozen=True, kw_only=True):
    """A reading that was not counted, with its origin and the reason."""

    schema: Literal[1] = 1
    network: str
    origin: Origin
    reason: Reason
    detail: str
    payload: bytes | None
    """The record's value, cut to PAYLOAD_LIMIT bytes; only on a record's first rejection."""
