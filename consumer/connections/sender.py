"""Publishing readings, as a network's own producers would."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from consumer.connections.kafka import KafkaConnection
from consumer.connections.kafka_internals import discard
from consumer.ingest.decoder import encode_reading
from schemas.messages.reading import Reading
from schemas.network import Network

# kafka-python buffers without limit, so a long file must wait for the broker now and then.
_IN_FLIGHT = 5000


class Sender:
    """Sends one record for each reading, keyed by site, and counts those that Kafka has taken."""

    def __init__(self, kafka: KafkaConnection, network: Network) -> None:
        self._network = network
        self._producer = kafka.producer(linger_ms=20, batch_size=256_000, compression_type="lz4")
        self._pending: deque[Any] = deque()
        self.acknowledged = 0

    def send(self, readings: Iterable[Reading]) -> None:
        """Return once Kafka has all of `readings`.

        Records are stamped with the present: the broker would expire one with an old event time.
        """
        network = self._network
        for reading in readings:
            value, key = encode_reading(reading, network), network.sites.name_of(reading).encode()
            self._pending.append(self._producer.send(network.topics.readings, value, key))
            if len(self._pending) >= 2 * _IN_FLIGHT:
                self._settle(keep=_IN_FLIGHT)
        self._settle(keep=0)

    def close(self) -> None:
        """Drop whatever a failed `send` left behind, rather than wait for it."""
        discard(self._producer)

    def _settle(self, keep: int) -> None:
        while len(self._pending) > keep:
            self._pending.popleft().get()
            self.acknowledged += 1
