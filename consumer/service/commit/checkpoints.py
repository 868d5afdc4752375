"""Where a checkpoint lives in Kafka: beside the offsets, and on a commit's last messages.

Kafka forgets an idle group's offsets after a week. The copy in the messages' headers stays.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition
from msgspec import DecodeError, Struct, convert, json, structs, to_builtins

from consumer.pipeline.windows.saved import Bookmark
from schemas.errors import UserError
from schemas.network import PARTITIONS, Network, Topics
from schemas.snapshot import Checkpoint, Input

HEADER = "fieldwatch-checkpoint"
CARRIERS = ("estimates", "rejected", "provisional", "revisions")
"""The topics whose last message in a commit has the header. No alert is published without one."""
_BY_PARTITION = ("offsets", "marks", "last_read", "inputs")


class _Versioned(Struct):
    format: int
    network: str


def identity(network: Network) -> str:
    """The network's transactional id, and the group that its offsets are committed under."""
    return f"fieldwatch.{network.name}"


def numbered(topics: Topics, inputs: dict[int, Input]) -> Topics:
    """The topics, with their partitions numbered as in a checkpoint that has these `inputs`."""
    if not inputs:
        return topics
    firsts = range(0, max(inputs) + 1, PARTITIONS)
    return replace(topics, inputs=tuple(inputs[n].name if n in inputs else "" for n in firsts))


def latest(found: Iterable[Checkpoint | None]) -> Checkpoint | None:
    return max(filter(None, found), key=lambda checkpoint: checkpoint.sequence, default=None)


def with_bookmark(checkpoint: Checkpoint, bookmark: Bookmark) -> Checkpoint:
    common = to_builtins(bookmark)
    return structs.replace(checkpoint, marks=common.pop("partitions"), bookmark=common)


def bookmark_in(checkpoint: Checkpoint) -> Bookmark:
    return convert({**checkpoint.bookmark, "partitions": checkpoint.marks}, Bookmark)


def to_offsets(checkpoint: Checkpoint, topics: Topics) -> dict[Any, Any]:
    """Metadata holds 4 KB for each partition, so each carries only its own offset and mark."""
    offsets, locate = {}, numbered(topics, checkpoint.inputs).locate
    for partition, offset in checkpoint.offsets.items():
        whole = {name: getattr(checkpoint, name) for name in _BY_PARTITION}
        own = {k: {partition: v[partition]} if partition in v else {} for k, v in whole.items()}
        metadata = json.encode(structs.replace(checkpoint, **own)).decode()
        offsets[TopicPartition(*locate(partition))] = OffsetAndMetadata(offset, metadata, -1)
    return offsets


def from_offsets(committed: Iterable[Any]) -> Checkpoint | None:
    """The latest, if every partition's share is there. A topic no longer read has an older one."""
    shares = [share for entry in committed if entry and (share := _decode(entry.metadata or ""))]
    last = latest(shares)
    shares = [share for share in shares if last and share.snapshot == last.snapshot]
    if not shares or len(shares) != shares[0].partitions:
        return None
    whole = {
        name: {p: value for share in shares for p, value in getattr(share, name).items()}
        for name in _BY_PARTITION
    }
    return structs.replace(shares[0], **whole)


def to_headers(checkpoint: Checkpoint) -> list[tuple[str, bytes]]:
    return [(HEADER, json.encode(checkpoint))]


def from_headers(headers: Iterable[tuple[str, bytes | None]]) -> Checkpoint | None:
    return _decode(dict(headers).get(HEADER) or b"")


def _decode(text: str | bytes) -> Checkpoint | None:
    try:
        found = json.decode(text, type=_Versioned)
    except DecodeError:
        return None
    try:
        return json.decode(text, type=Checkpoint)
    except DecodeError:
        raise UserError(
            f"{found.network}: its last commit is in format {found.format}, which this release "
            "cannot read; upgrade fieldwatch"
        ) from None
