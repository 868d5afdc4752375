"""The demo's outputs: from the service behind real Kafka, or from the pipeline in this process."""

import sys
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import groupby
from typing import Any, NamedTuple

from kafka import TopicPartition
from msgspec import structs

from consumer.connections.kafka import KafkaConnection
from consumer.connections.sender import Sender
from consumer.connections.topics import ensure_topics
from consumer.ingest.files import LeftOut
from consumer.local.stack import Stack
from consumer.local.stack.processes import LOOPBACK, Child, Workspace
from consumer.pipeline.estimation.estimator import Message
from consumer.pipeline.replay import replay
from consumer.pipeline.windows.calendar import Calendar
from filtercore.numerics.compiled import COMPILING, announce_compiling
from schemas.durations import seconds
from schemas.errors import UserError
from schemas.messages.reading import Reading
from schemas.network import Network

# Long enough for the first run to compile the filter on a slow machine.
_SILENCE_TIMEOUT = 600.0
_DAYS_AHEAD = 8
# Its log is shown to the user if it fails.
_SERVICE_SETTINGS = {"FIELDWATCH_LISTEN": f"{LOOPBACK}:0", "FIELDWATCH_LOG_FORMAT": "text"}


def in_process(network: Network, readings: Sequence[Reading]) -> Generator[Message, None, None]:
    """The messages that the service would publish."""
    for output in replay(network, enumerate(readings), LeftOut(), as_arrived=True):
        yield from output.messages()


def through_service(
    network: Network, readings: Sequence[Reading], stack: Stack
) -> Generator[Message, None, None]:
    """Start the service, send it one day after another, and yield what it commits."""
    kafka, names = KafkaConnection(stack.kafka), network.topics
    topics = [names.estimates, names.provisional, names.revisions, names.alerts, names.maps]
    ensure_topics(kafka, network, [network.topics.readings, *topics])
    (batches, days), estimates = _batches(network, readings), network.topics.estimates
    with (
        Workspace() as workspace,
        closing(Sender(kafka, network)) as sender,
        closing(kafka.consumer(fetch_max_wait_ms=50)) as consumer,
    ):
        service = Child(
            workspace,
            [sys.executable, "-P", "-m", "consumer", "run", network.path],
            workspace.folder / "service.log",
            {**stack.environment, **_SERVICE_SETTINGS},
        )
        consumer.assign([TopicPartition(topic, 0) for topic in topics])
        sent = estimated = 0
        while estimated < days:
            while sent < len(batches) and batches[sent].after <= estimated:
                sender.send(batches[sent].readings)
                sent += 1
            records = _next_records(consumer, service)
            # Each period's map and alerts first, so that they are on show with its estimate.
            for record in sorted(records, key=lambda record: record.topic == estimates):
                estimated += record.topic == estimates
                yield Message(record.topic, record.key, record.value)
        if service.stop():
            raise UserError(f"the service did not stop cleanly:\n{service.output()[-3000:]}")
        # A commit reaches its topics at slightly different times, so a map may still be on its way.
        while polled := consumer.poll(timeout_ms=300):
            for batch in polled.values():
                yield from (Message(record.topic, record.key, record.value) for record in batch)


class _Batch(NamedTuple):
    after: int
    """How many periods must have been estimated before it is sent."""
    readings: list[Reading]


def _batches(network: Network, readings: Sequence[Reading]) -> tuple[list[_Batch], int]:
    """The readings, then later ones that close the last period; and how many periods there are."""
    window = network.settings.window
    calendar = Calendar(window)
    first, today, batches = calendar.index(readings[0].time), 0, []
    for number, group in groupby(readings, key=lambda reading: calendar.index(reading.time)):
        day = number - first
        # A service that reads ahead would count a late reading before its period had closed.
        batches.append(_Batch(today if day < today else day - _DAYS_AHEAD + 1, list(group)))
        today = max(today, day)
    closing_time = calendar.start(first + today + 1) + seconds(window.grace)
    last = {reading.site: reading for reading in readings}
    closers = [structs.replace(reading, time=closing_time) for reading in last.values()]
    return [*batches, _Batch(0, closers)], today + 1


def _next_records(consumer: Any, service: Child) -> list[Any]:
    deadline = time.monotonic() + _SILENCE_TIMEOUT
    while not (batches := consumer.poll(timeout_ms=250)):
        if COMPILING in service.output():
            announce_compiling()
        if not service.running or time.monotonic() > deadline:
            raise UserError(f"the service stopped publishing:\n{service.output()[-3000:]}")
    return [record for batch in batches.values() for record in batch]
