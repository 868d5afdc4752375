"""What a commit records in Kafka, and the snapshot that it names.

Later releases must read all of these, so only add fields with defaults.
"""

from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any, Literal, TypeVar

from msgspec import DecodeError, Struct, json, msgpack

Format = Literal[1, 2]
"""The formats that this release reads."""
FORMAT: Format = 2
"""The one that it writes."""

Stored = TypeVar("Stored", bound=Struct)

_MAGIC = b"fieldwatch snapshot\n"
_SEAL_BYTES = 32
_CHANGES_NAMED = 5


class UnusableSnapshotError(Exception):
    """A snapshot is missing, corrupt, or in a later release's format. The message says which."""


class Rewind(Struct, frozen=True, array_like=True):
    """The messages of `step` and later that lie before `ends` have been taken back."""

    step: int
    ends: dict[str, int]
    """The offset at which each topic then ended, by its key in `[topics]`."""


class Input(Struct, frozen=True, array_like=True):
    """A readings topic. Offsets mean nothing in another topic of the same name."""

    name: str
    id: str
    rejected_from: int = 0
    """Where the rejected topic begins to speak of this topic."""


class Checkpoint(Struct, frozen=True, kw_only=True):
    """One commit of one network. With the topics, it is enough to rebuild the snapshot."""

    format: Format = FORMAT
    network: str
    lineage: str
    """Drawn when the network first starts, to tell it from an earlier one of the same name."""
    sequence: int = 0
    owner: str = ""
    """Drawn at each takeover, so that two owners never give a snapshot the same name."""
    model: str
    """The digest of the fingerprint."""
    first_step: int = 0
    steps: int = 0
    """The filter has taken in the published periods in `range(first_step, steps)`."""
    revisions: int = 0
    """How many revisions have been published, so that a rebuild can tell if some are gone."""
    topic_id: str
    """Kafka's id for the first readings topic."""
    inputs: dict[int, Input] = {}
    """Each readings topic, by the number of its first partition."""
    rejected_from: int = 0
    """Where the rejected topic begins to matter to a rebuild."""
    partitions: int = 0
    offsets: dict[int, int] = {}
    bookmark: dict[str, Any] = {}
    marks: dict[int, Any] = {}
    """The windows' bookmark, and each partition's part of it."""
    last_read: dict[int, tuple[int, int]] = {}
    """The offset and checksum of each partition's last record read, to detect a rewritten log."""
    output_ids: dict[str, str] = {}
    """Kafka's id for each topic that is written to, by its key in `[topics]`."""
    committed_at: int = 0
    """Epoch seconds, or 0 if unknown."""
    rewinds: list[Rewind] = []

    @property
    def snapshot(self) -> str:
        """The name of this commit's snapshot."""
        return f"{self.sequence}-{self.owner}"

    def withdraws(self, kind: str, offset: int, step: int) -> bool:
        """Whether a rewind has taken back the message at `offset` of a topic in `[topics]`."""
        return any(step >= each.step and offset < each.ends.get(kind, 0) for each in self.rewinds)

    def follows(self, other: "Checkpoint") -> bool:
        """Whether this is a later commit in the same history."""
        return self.lineage == other.lineage and self.sequence > other.sequence


@dataclass(frozen=True)
class Part:
    """A piece of a snapshot. It is stored under its checksum, so only when it changes."""

    data: bytes

    @cached_property
    def checksum(self) -> str:
        return sha256(self.data).hexdigest()


@dataclass(frozen=True)
class Snapshot:
    """A network's whole state at one commit."""

    checkpoint: Checkpoint
    parts: dict[str, Part]
    """`fingerprint`, `filter` and `windows`."""

    @property
    def size(self) -> int:
        return sum(len(part.data) for part in self.parts.values())


class Manifest(Struct, frozen=True, kw_only=True):
    """A snapshot in Redis: the checksum of each part."""

    format: Format = FORMAT
    checkpoint: Checkpoint
    parts: dict[str, str]


class _File(Struct, frozen=True, kw_only=True):
    format: Format = FORMAT
    checkpoint: Checkpoint
    parts: dict[str, bytes]


def fingerprint_part(fingerprint: dict[str, str]) -> Part:
    """The settings that a filter's state depends on, in a form that does not depend on order."""
    return Part(json.encode(fingerprint, order="sorted"))


def fingerprint_in(part: Part) -> dict[str, str]:
    """The inverse of `fingerprint_part`."""
    return json.decode(part.data, type=dict[str, str])


def describe_changes(before: dict[str, str], after: dict[str, str]) -> str:
    """The differences between two fingerprints, in words."""
    changes = []
    for key in after | before:
        old, new = before.get(key), after.get(key)
        if key.startswith("site ") and None in (old, new):
            changes.append(f"{key} was {'added' if old is None else 'removed'}")
        elif old != new:
            changes.append(f"{key} was {old or 'the default'} and is now {new or 'the default'}")
    if more := changes[_CHANGES_NAMED:]:
        changes[_CHANGES_NAMED:] = [f"and {len(more)} more"]
    return f"the model has changed since the snapshot ({'; '.join(changes)})"


def seal(stored: Struct) -> bytes:
    """A checksum, then msgpack."""
    body = msgpack.encode(stored)
    return sha256(body).digest() + body


def unseal(data: bytes, kind: type[Stored]) -> Stored:
    """The inverse of `seal`."""
    body = memoryview(data)[_SEAL_BYTES:]
    if sha256(body).digest() != data[:_SEAL_BYTES]:
        raise UnusableSnapshotError("it is corrupt (its checksum is wrong)")
    try:
        return msgpack.decode(body, type=kind)
    except DecodeError as error:
        raise UnusableSnapshotError(f"a later release wrote it ({error})") from None


def to_file(snapshot: Snapshot) -> bytes:
    """A snapshot as the contents of one file."""
    parts = {kind: part.data for kind, part in snapshot.parts.items()}
    return _MAGIC + seal(_File(checkpoint=snapshot.checkpoint, parts=parts))


def from_file(data: bytes) -> Snapshot:
    """The inverse of `to_file`."""
    if not data.startswith(_MAGIC):
        raise UnusableSnapshotError("it is not a file from `fieldwatch snapshot export`")
    stored = unseal(data[len(_MAGIC) :], _File)
    return Snapshot(stored.checkpoint, {kind: Part(part) for kind, part in stored.parts.items()})
