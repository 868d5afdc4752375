"""`fieldwatch send`."""

import sys
from collections.abc import Iterator
from contextlib import closing
from itertools import chain

from consumer.commands import NetworkFile, Overrides, ReadingsFiles
from consumer.connections.flags import KafkaServers


def command(
    network_file: NetworkFile,
    readings: ReadingsFiles,
    servers: KafkaServers = None,
    overrides: Overrides = None,
) -> None:
    """Publish a file of readings in time order, keyed by site."""
    from consumer.connections.kafka import KafkaConnection
    from consumer.connections.sender import Sender
    from consumer.connections.topics import ensure_topics
    from consumer.ingest.files import LeftOut, in_time_order, read_readings
    from consumer.ingest.files.parts import named
    from consumer.ingest.network import load_network
    from schemas.errors import UserError
    from schemas.messages.reading import Reading
    from schemas.wording import counted

    network, left_out = load_network(network_file, overrides), LeftOut()
    kafka, topic = KafkaConnection.from_environment(servers), network.topics.readings

    def usable() -> Iterator[Reading]:
        for line, item in in_time_order(read_readings(readings, network, left_out)):
            if isinstance(item, Reading):
                yield item
            else:
                left_out.add(line, item)

    # Sorting reads the whole file first, so a mistake anywhere in it publishes nothing.
    ordered = usable()
    if (first := next(ordered, None)) is None:
        raise left_out.nothing_usable(named(readings))
    with kafka.explained():
        ensure_topics(kafka, network, [topic])
        sender = Sender(kafka, network)
    with closing(sender):
        try:
            with kafka.explained():
                sender.send(chain([first], ordered))
        except UserError as error:
            raise UserError(
                f"{error}. Kafka confirmed the earliest {sender.acknowledged:,} readings"
            ) from None
    for line in (f"sent {counted(sender.acknowledged, 'reading')} to {topic}", *left_out.report()):
        print(line, file=sys.stderr)
