"""A network's published messages, from a file of JSON lines or from their topic."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

from consumer.connections.kafka import KafkaConnection
from consumer.ingest.files.text import opened
from consumer.service.recovery.published import read_published
from consumer.view.surfaces import is_whole
from schemas.errors import UserError
from schemas.messages.alert import Alert
from schemas.messages.codec import decode
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.messages.parts import joined
from schemas.network import Network
from schemas.wording import shown

Published = TypeVar("Published", Estimate, Alert, FieldMap)

_NOUNS = {Estimate: "estimate", Alert: "alert", FieldMap: "map"}


def from_file(path: Path, kind: type[Published], network: Network) -> Iterator[Published]:
    """Raises UserError at the first line that is not one of the network's messages."""

    def refuse(gap: str) -> None:
        raise UserError(f"{path}: {gap}; give the JSON lines that `fieldwatch tail` writes")

    return _whole(_lines(path, kind, network), kind, refuse)


def _lines(path: Path, kind: type[Published], network: Network) -> Iterator[Published]:
    flag = "" if kind is Estimate else f" --{_NOUNS[kind]}s"
    with opened(path) as file:
        for number, line in enumerate(file.lines(), 1):
            if not line.strip():
                continue
            try:
                yield _checked(line.encode(), kind, network)
            except UserError as error:
                raise UserError(
                    f"{file.name}, line {number}: {error}; give the JSON lines that "
                    f"`fieldwatch replay{flag}` or `tail` wrote for {network.path}"
                ) from None


def from_topic(
    kafka: KafkaConnection, topic: str, kind: type[Published], network: Network
) -> Iterator[Published]:
    """Nobody can fix a topic, so a record that does not belong is named and passed over."""
    found = _records(kafka, topic, kind, network)
    return _whole(found, kind, lambda gap: print(f"{topic}: {gap}", file=sys.stderr))


def _whole(
    messages: Iterator[Any], kind: type[Published], on_gap: Callable[[str], None]
) -> Iterator[Published]:
    return messages if kind is Alert else joined(messages, on_gap)


def _records(
    kafka: KafkaConnection, topic: str, kind: type[Published], network: Network
) -> Iterator[Published]:
    records = read_published(kafka, network, network.topics.roles[topic], until_end=True)
    with kafka.explained(), closing(records):
        for record in records:
            try:
                yield _checked(record.value or b"", kind, network)
            except UserError as error:
                print(f"{topic}: offset {record.offset} is {error}", file=sys.stderr)


def _checked(data: bytes, kind: type[Published], network: Network) -> Published:
    noun = _NOUNS[kind]
    if data[:1].isalpha():
        raise UserError(f"not a fieldwatch {noun}")
    message = decode(data, kind)
    if message.network != network.name:
        raise UserError(f"from the network {shown(message.network)}, not {network.name!r}")
    if message.start.tzinfo is None:
        raise UserError(f"not a fieldwatch {noun}: its start has no offset from UTC")
    if isinstance(message, FieldMap) and not is_whole(message):
        raise UserError("not a fieldwatch map: an array is missing or has the wrong length")
    return message
