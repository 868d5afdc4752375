"""`fieldwatch check`."""

import os
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from consumer.commands import NetworkFile, Overrides
from consumer.connections.flags import KafkaServers, RedisUrl


def command(
    network_file: NetworkFile,
    sample: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Readings or messages to try; - is standard input."),
    ] = None,
    messages: Annotated[
        list[str] | None,
        typer.Option("--message", metavar="TEXT", help="A message to try; repeatable."),
    ] = None,
    key: Annotated[str | None, typer.Option(help="The Kafka key of each --message.")] = None,
    count: Annotated[int, typer.Option(min=1, help="How many messages or rows to show.")] = 5,
    servers: KafkaServers = None,
    redis_url: RedisUrl = None,
    overrides: Overrides = None,
) -> None:
    """Validate settings, try the servers, and show how messages would be read."""
    from consumer.connections.registry_supply import SchemaSupply, probe_registry
    from consumer.ingest.network import load_network, ready_to_filter
    from consumer.ingest.preview import Preview
    from consumer.pipeline.estimation.estimator import Estimator
    from schemas.errors import UserError
    from schemas.wording import counted

    network = load_network(network_file, overrides)
    Estimator(ready_to_filter(network))  # The engine has checks of its own.
    settings = network.settings
    _say(
        f"{network_file} is valid: {counted(len(network.sites.ids), 'site')}, periods of "
        f"{settings.window.period} in {settings.window.timezone}, {settings.model.family} family, "
        f"{settings.filter.engine} engine"
    )
    preview, given = Preview(network, count), bool(sample or messages)
    if sample:
        _say(f"{sample}:")
        _say(*preview.file(sample))
    for number, message in enumerate(messages or (), 1):
        record = os.fsencode(message), None if key is None else os.fsencode(key), time.time()
        _say(f"Message {number}:", *preview.record(*record))

    _say(*probe_registry(network))
    if servers or redis_url:
        from consumer.connections.kafka import KafkaConnection
        from consumer.connections.probe import peek, probe_holes, probe_kafka, probe_redis
        from consumer.connections.redis import RedisConnection
    if servers:
        kafka = KafkaConnection.from_environment(servers)
        _say(*probe_kafka(kafka, network))
        for topic in network.topics.inputs:
            _say(*probe_holes(kafka, topic))
            records = [] if given else peek(kafka, topic, count)
            if records:
                SchemaSupply(network).fetch(records)
            for each in records:
                _say(f"{topic}, partition {each.partition}, offset {each.offset}:")
                _say(*preview.record(each.value, each.key, each.timestamp / 1000))
            if not records and not given:
                _say(f"{topic} has no messages to try")
    else:
        _say("Kafka was not checked: FIELDWATCH_KAFKA is not set")
    if redis_url:
        _say(*probe_redis(RedisConnection.from_environment(redis_url), network))
    else:
        _say("Redis was not checked: FIELDWATCH_REDIS is not set")
    # The latest records of a shared topic may all be other people's.
    if not preview.readings and (given or preview.rejected):
        raise UserError(f"{network_file}: nothing that was tried gives a reading; see why above")


def _say(*lines: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        # A terminal that lacks a character must not stop the check.
        print(line.encode(encoding, "backslashreplace").decode(encoding))
    sys.stdout.flush()
