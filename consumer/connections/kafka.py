"""kafka-python clients with our address, credentials and safe defaults."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from consumer.connections.bootstrap import BootstrapServers
from consumer.connections.environment import Variables
from consumer.connections.kafka_internals import Transport
from consumer.connections.kafka_settings import PREFIX, Security, client_settings
from consumer.connections.kafka_trouble import Diagnosis
from consumer.connections.outages import outage
from schemas.errors import UserError

_SERVER = re.compile(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?")
_COMMON = {
    "client_id": "fieldwatch",
    "bootstrap_timeout_ms": 15_000,
    "reconnect_backoff_max_ms": 1000,
}
_DATA = {"metrics_enabled": False}
_CONSUMER = {
    "isolation_level": "read_committed",
    "enable_auto_commit": False,
    "auto_offset_reset": "earliest",
}


class KafkaConnection:
    """How to reach a cluster. Each method makes a new client, which the caller closes.

    `environment` holds the variables of docs/connections.md, which outrank a method's options.
    """

    def __init__(self, servers: str, environment: Mapping[str, str] | None = None) -> None:
        addresses = [_address(server.strip()) for server in servers.strip(", ").split(",")]
        self.servers, self._bootstrap = ",".join(addresses), BootstrapServers(addresses)
        variables = Variables(PREFIX, environment or {})
        self._settings, self._security = client_settings(variables), Security(variables)
        self.protocol = self._security.protocol
        self._diagnosis = Diagnosis(self.servers, self._security)

    @classmethod
    def from_environment(cls, servers: str | None = None) -> Self:
        """The cluster at `servers`, or else at FIELDWATCH_KAFKA. Raises UserError."""
        servers = servers or Variables(PREFIX).text()
        if not servers:
            raise UserError(
                "no Kafka is named; set FIELDWATCH_KAFKA or --kafka to HOST:PORT "
                "(`fieldwatch stack` starts one to try things on)"
            )
        return cls(servers, os.environ)

    def consumer(self, **options: Any) -> Any:
        """A consumer of raw bytes, which reads only committed records and never auto-commits."""
        return self._client(KafkaConsumer, _DATA | _CONSUMER | options)

    def producer(self, **options: Any) -> Any:
        return self._client(KafkaProducer, _DATA | options)

    def admin(self, **options: Any) -> Any:
        return self._client(KafkaAdminClient, options)

    def explain(self, error: BaseException) -> str | None:
        """One message for a failure that an operator can fix; None for any other."""
        return self._diagnosis.explain(error) or outage(self.servers, error)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn an error from Kafka into UserError."""
        try:
            yield
        except errors.KafkaError as error:
            raise UserError(self.explain(error) or f"Kafka at {self.servers}: {error}") from None

    def _client(self, kind: Any, options: dict[str, Any]) -> Any:
        chosen = self._settings | self._security.options
        options = _COMMON | options | {k: v for k, v in chosen.items() if k in kind.DEFAULT_CONFIG}
        timeout_ms: Any = options.pop("bootstrap_timeout_ms")
        return self._bootstrap.connect(partial(self._client_at, kind, options), timeout_ms)

    def _client_at(self, kind: Any, options: dict[str, Any], address: str, timeout_ms: int) -> Any:
        options = options | {"bootstrap_servers": [address], "bootstrap_timeout_ms": timeout_ms}
        transports = []

        def transport(**settings: Any) -> Transport:
            # A request's own time limit does not cover the wait for its connection.
            setup_ms = min(settings["request_timeout_ms"], 10_000)
            settings["socket_connection_setup_timeout_ms"] = setup_ms
            settings["socket_connection_setup_timeout_max_ms"] = 2 * setup_ms
            transports.append(Transport(self._security, self._diagnosis, **settings))
            return transports[-1]

        try:
            return kind(kafka_client=transport, **options)
        except BaseException as error:
            # A constructor that fails leaves its network thread running.
            for each in transports:
                each.close()
            if isinstance(error, errors.KafkaConfigurationError):
                raise UserError(f"the settings {PREFIX}_* do not agree: {error.args[0]}") from None
            raise


def _address(server: str) -> str:
    match = _SERVER.fullmatch(server)
    if not match or int(match[1] or 0) > 65535:
        # It is not quoted, since a URL here may well hold a password.
        raise UserError(
            f"{PREFIX} must be HOST:PORT, or several with commas between; the protocol and the "
            f"credentials go in {PREFIX}_SECURITY_PROTOCOL and {PREFIX}_SASL_*"
        )
    return server if match[1] else f"{server}:9092"
