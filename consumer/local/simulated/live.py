"""Simulated readings, sent to Kafka as time passes."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing

from consumer.connections.kafka import KafkaConnection
from consumer.connections.sender import Sender
from consumer.connections.topics import ensure_topics
from consumer.local.simulated.drawing import Drawn
from consumer.pipeline.windows.calendar import Calendar
from schemas.network import Network


def sent(
    network: Network, periods: Iterable[Drawn], kafka: KafkaConnection, pace: float
) -> Iterator[Drawn]:
    """Send a period every `pace` seconds, and yield it once Kafka has it.

    None goes before it has begun, since the service rejects readings from the future.
    """
    calendar, due = Calendar(network.settings.window), 0.0
    with kafka.explained():
        ensure_topics(kafka, network, [network.topics.readings])
        with closing(Sender(kafka, network)) as sender:
            for period in periods:
                time.sleep(max(0.0, max(due, calendar.start(period.number)) - time.time()))
                due = time.time() + pace
                sender.send(period.readings)
                yield period
