"""Why Kafka cannot be used, in one sentence.

kafka-python logs a failed connection and tries again, so a wrong password, a bad certificate and a
dead broker all end in the same timeout. `Transport` watches the connections to tell them apart.
"""

import logging
from typing import Any, NamedTuple

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from consumer.connections.kafka_settings import PREFIX
from consumer.connections.tls import certificate_trouble

# At DEBUG these print their configuration, and the bytes of a SASL exchange.
for _name in ("kafka.admin.client", "kafka.net.connection", "kafka.protocol.parser"):
    logging.getLogger(_name).addFilter(lambda record: record.levelno > logging.DEBUG)

_SILENCES = (
    errors.KafkaTimeoutError,
    errors.KafkaConnectionError,
    errors.NodeNotReadyError,
    errors.RequestTimedOutError,
)
_RIGHTS = {
    errors.TopicAuthorizationFailedError: (
        "the topic",
        "Describe and Read on it, Write to publish, and Create if it does not exist",
    ),
    errors.GroupAuthorizationFailedError: ("the group", "Read on it"),
    errors.TransactionalIdAuthorizationFailedError: ("the transactional id", "Write on it"),
}


class RefusedError(errors.SaslAuthenticationFailedError):  # type: ignore[misc]
    """We and the broker do not accept each other, and waiting will not mend it."""


class Failure(NamedTuple):
    """A connection that broke. It is `greeted` if the broker had said which versions it speaks."""

    address: str
    error: BaseException
    greeted: bool


class Diagnosis:
    """What all the clients of one cluster have seen."""

    def __init__(self, servers: str, settings: dict[str, Any]) -> None:
        self._servers = servers
        self._protocol = settings["security_protocol"]
        self._mechanism = settings.get("sasl_mechanism")
        user = settings.get("sasl_plain_username")
        self._who = f"the user {user!r}" if user else "this client"
        self.last: Failure | None = None

    def refusal(self, failure: Failure) -> str | None:
        """The message, if trying again is of no use."""
        kafka, error = f"Kafka at {failure.address}", failure.error
        if isinstance(error, errors.SaslAuthenticationFailedError):
            return (
                f"{kafka} refused {self._who} with {self._mechanism}; check "
                f"{PREFIX}_SASL_USERNAME and {PREFIX}_SASL_PASSWORD"
            )
        if isinstance(error, errors.UnsupportedSaslMechanismError):
            return f"{kafka} does not offer {self._mechanism}; check {PREFIX}_SASL_MECHANISM"
        if isinstance(error, errors.IllegalSaslStateError):
            return f"{kafka} does not use SASL; {self._check_protocol()}"
        if isinstance(error, errors.InvalidReceiveError):
            return f"{kafka} speaks TLS, or is not Kafka; {self._check_protocol()}"
        trouble = certificate_trouble(error, PREFIX)
        return trouble and f"{kafka} {trouble}"

    def explain(self, error: BaseException) -> str | None:
        if isinstance(error, RefusedError):
            return str(error.args[0])
        if isinstance(error, errors.AuthorizationError):
            return self._forbidden(error)
        if isinstance(error, _SILENCES):
            return (self.last and self.refusal(self.last)) or self._silence()
        return self.refusal(Failure(self._servers, error, greeted=True))

    def _silence(self) -> str:
        last = self.last
        if last and last.address not in self._servers.replace(" ", "").split(","):
            return (
                f"Kafka at {self._servers} does not answer at {last.address}, the address that it "
                "advertises; check that the broker is up, and its advertised.listeners"
            )
        if last and last.greeted and "SASL" not in self._protocol:
            return f"Kafka at {self._servers} hangs up, and may want SASL; {self._check_protocol()}"
        if last and "Handshake failed" in str(last.error):
            return f"Kafka at {self._servers} does not answer in TLS; {self._check_protocol()}"
        return f"Kafka at {self._servers} does not answer; check that it is up, and {PREFIX}"

    def _check_protocol(self) -> str:
        return f"check the port, and {PREFIX}_SECURITY_PROTOCOL (now {self._protocol})"

    def _forbidden(self, error: Exception) -> str:
        kind, rights = _RIGHTS.get(type(error), ("the cluster", "IdempotentWrite on it"))
        named = error.args[0] if error.args else ()
        names = named if isinstance(named, str) else ", ".join(sorted(map(str, named)))
        what = f"{kind} {names}" if names else kind
        return f"Kafka denies {self._who} access to {what}; grant {rights}"


class _Manager(KafkaConnectionManager):  # type: ignore[misc]
    def __init__(self, net: Any, diagnosis: Diagnosis, **settings: Any) -> None:
        self._diagnosis = diagnosis
        self._refusal: str | None = None
        super().__init__(net, **settings)

    def maybe_raise_auth_failure(self, node_id: Any) -> None:
        # This is asked before each attempt, and is the one way out of the bootstrap loop.
        if self._refusal and not self.bootstrapped:
            raise RefusedError(self._refusal)
        super().maybe_raise_auth_failure(node_id)

    async def _build_transport(self, *arguments: Any, **options: Any) -> Any:
        transport = await super()._build_transport(*arguments, **options)
        receive = transport._sock_recv

        def last_words_first() -> tuple[bytes, Exception | None]:
            # A broker says why it refuses and hangs up, and the client drops both if read together.
            data, error = receive()
            return data, None if data else error

        if not self.bootstrapped:
            transport._sock_recv = last_words_first
        return transport

    async def _connect(self, node: Any, conn: Any, *arguments: Any, **options: Any) -> None:
        host = f"[{node.host}]" if ":" in node.host else node.host
        address, diagnosis = f"{host}:{node.port}", self._diagnosis

        def opened(_: object) -> None:
            if diagnosis.last and diagnosis.last.address == address:
                diagnosis.last = None

        def broken(error: BaseException) -> None:
            if not self.closed:
                greeted = conn.init_future.succeeded() and not self.bootstrapped
                diagnosis.last = failure = Failure(address, error, greeted)
                self._refusal = diagnosis.refusal(failure)

        if self.bootstrapped:
            conn.init_future.add_callback(opened)
        conn.close_future.add_errback(broken)
        await super()._connect(node, conn, *arguments, **options)


class Transport(KafkaNetClient):  # type: ignore[misc]
    """A client's network layer, which reports to `diagnosis` and gives up when it is refused."""

    def __init__(self, diagnosis: Diagnosis, **settings: Any) -> None:
        net = NetworkSelector(**settings)
        super().__init__(net, _Manager(net, diagnosis, **settings))
        # A topic that the broker made by itself would have the wrong retention and partitions.
        # kafka-python takes this as a client's setting too, but never passes it on.
        self.cluster.config["allow_auto_create_topics"] = False
