"""`fieldwatch tail`."""

import sys
from contextlib import closing
from enum import StrEnum
from typing import Annotated

import typer

from consumer.commands import NetworkFile, Overrides
from consumer.connections.flags import KafkaServers


class Topic(StrEnum):
    ESTIMATES = "estimates"
    REJECTED = "rejected"
    ALERTS = "alerts"
    MAPS = "maps"


def command(
    network_file: NetworkFile,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with the oldest message, not the next.")
    ] = False,
    until_end: Annotated[
        bool, typer.Option("--until-end", help="Stop at the present end, rather than follow.")
    ] = False,
    topic: Annotated[Topic, typer.Option(help="Which of the network's topics.")] = Topic.ESTIMATES,
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Print committed estimates as JSON lines."""
    from consumer.connections.kafka import KafkaConnection
    from consumer.connections.reader import read_topic
    from schemas.network import load_network

    name = getattr(load_network(network_file, overrides).topics, topic)
    kafka = KafkaConnection.from_environment(servers)
    records = read_topic(kafka, name, from_start=from_start, until_end=until_end)
    record = None
    with kafka.explained(), closing(records):
        for record in records:
            if line := _json_line(record.value):
                sys.stdout.buffer.write(line)
                sys.stdout.buffer.flush()
            else:
                print(
                    f"{name}: offset {record.offset} is not a fieldwatch message", file=sys.stderr
                )
    if record is None:
        hint = "" if from_start else " after its end; add --from-start"
        print(f"{name} has no messages{hint}", file=sys.stderr)


def _json_line(value: bytes | None) -> bytes | None:
    """The message as JSON, with any fields that a later release has added."""
    import msgspec

    value = value or b""
    decode = msgspec.json.decode if value.startswith(b"{") else msgspec.msgpack.decode
    try:
        message = decode(value)
        is_ours = isinstance(message, dict) and "schema" in message
        return msgspec.json.encode(message) + b"\n" if is_ours else None
    except (ValueError, TypeError, RecursionError, msgspec.MsgspecError):
        return None
