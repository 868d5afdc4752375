"""kafka-python clients with our address and safe defaults."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from schemas.errors import UserError

_COMMON = {"client_id": "fieldwatch", "reconnect_backoff_max_ms": 1000}
# A topic that the broker made by itself would have the wrong retention and partitions.
_DATA = {"allow_auto_create_topics": False, "metrics_enabled": False}
_CONSUMER = {
    "isolation_level": "read_committed",
    "enable_auto_commit": False,
    "auto_offset_reset": "earliest",
}


class KafkaConnection:
    """How to reach a cluster. Each method makes a new client, which the caller closes."""

    def __init__(self, servers: str) -> None:
        self.servers = servers

    @classmethod
    def from_environment(cls, servers: str | None = None) -> Self:
        """The cluster at `servers`, or else at FIELDWATCH_KAFKA. Raises UserError."""
        servers = servers or os.environ.get("FIELDWATCH_KAFKA")
        if not servers:
            raise UserError(
                "no Kafka is named; set FIELDWATCH_KAFKA or --kafka to HOST:PORT "
                "(`fieldwatch stack` starts one to try things on)"
            )
        return cls(servers)

    def consumer(self, **options: Any) -> Any:
        """A consumer of raw bytes, which reads only committed records and never auto-commits."""
        return self._client(KafkaConsumer, _DATA | _CONSUMER | options)

    def producer(self, **options: Any) -> Any:
        return self._client(KafkaProducer, _DATA | options)

    def admin(self, **options: Any) -> Any:
        return self._client(KafkaAdminClient, options)

    def explain(self, error: BaseException) -> str | None:
        """One message for a failure that an operator can mend; None for any other."""
        if isinstance(error, errors.KafkaTimeoutError | errors.KafkaConnectionError):
            return f"Kafka at {self.servers} does not answer; check FIELDWATCH_KAFKA"
        return None

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the failures that `explain` knows into UserError."""
        try:
            yield
        except errors.KafkaError as error:
            if message := self.explain(error):
                raise UserError(message) from None
            raise

    def _client(self, kind: Any, options: dict[str, Any]) -> Any:
        transports = []

        def transport(**settings: Any) -> Any:
            transports.append(kind.DEFAULT_CONFIG["kafka_client"](**settings))
            return transports[-1]

        servers = [server.strip() for server in self.servers.split(",")]
        try:
            return kind(bootstrap_servers=servers, kafka_client=transport, **(_COMMON | options))
        except BaseException:
            # A constructor that fails leaves its network thread running.
            for each in transports:
                each.close()
            raise
