"""Why Kafka cannot be used, in one sentence.

kafka-python logs a failed connection and tries again, so a wrong password, a bad certificate and a
dead broker all end in the same timeout. `Diagnosis` hears of each connection to tell which.
"""

from typing import NamedTuple

from kafka import errors

from consumer.connections.endpoint import EndpointDownError
from consumer.connections.kafka_settings import PREFIX, Security
from consumer.connections.tls import certificate_trouble
from schemas.errors import UserError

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
    """We and the broker do not accept each other, and waiting will not fix it."""


class NoLoginError(errors.KafkaConnectionError):  # type: ignore[misc]
    """We cannot log in just now. The clients and the service treat that as an outage."""


class Failure(NamedTuple):
    """A connection that broke. It is `greeted` if the broker had said which versions it speaks."""

    address: str
    error: BaseException
    greeted: bool


class Diagnosis:
    """What all the clients of one cluster have seen.

    A refusal is final only until the cluster has let us in once. After that it is most likely a
    secret that was changed on one side before the other, and waiting will fix it.
    """

    def __init__(self, servers: str, security: Security) -> None:
        self._servers, self._login = servers, security.login
        self._protocol, self._mechanism = security.protocol, security.mechanism
        self._accepted = False
        self.last: Failure | None = None

    @property
    def _who(self) -> str:
        return self._login.who if self._login else "this client"

    def opened(self, address: str, *, bootstrapped: bool) -> None:
        """A connection is ready for use."""
        self._accepted = True
        if (last := self.last) and (
            self.refusal(last) or (bootstrapped and last.address == address)
        ):
            self.last = None

    def broken(self, failure: Failure) -> Exception | None:
        """A connection broke. Returns the error with which a new client should give up, if any."""
        self.last = failure
        message = self.refusal(failure)
        if not message or (isinstance(failure.error, NoLoginError) and not self._accepted):
            return None
        return NoLoginError(message) if self._accepted else RefusedError(message)

    def login_error(self, address: str, cause: Exception) -> Exception:
        """What to fail a connection with, when it has no credentials or they are refused."""
        message = self.refusal(Failure(address, cause, greeted=True))
        if isinstance(cause, UserError):
            message = f"Kafka at {address} cannot be logged in to: {cause}"
        passing = self._accepted or isinstance(cause, EndpointDownError)
        return NoLoginError(message) if passing else RefusedError(message)

    def refusal(self, failure: Failure) -> str | None:
        """The message, if we and the broker did not accept each other."""
        kafka, error = f"Kafka at {failure.address}", failure.error
        if isinstance(error, RefusedError | NoLoginError):
            return str(error.args[0])
        if isinstance(error, errors.SaslAuthenticationFailedError):
            advice = self._login.advice if self._login else self._check_protocol()
            return f"{kafka} refused {self._who} with {self._mechanism}; {advice}"
        if isinstance(error, errors.UnsupportedSaslMechanismError):
            return f"{kafka} does not offer {self._mechanism}; check {PREFIX}_SASL_MECHANISM"
        if isinstance(error, errors.IllegalSaslStateError):
            return f"{kafka} does not use SASL; {self._check_protocol()}"
        if isinstance(error, errors.InvalidReceiveError):
            return f"{kafka} speaks TLS, or is not Kafka; {self._check_protocol()}"
        trouble = certificate_trouble(error, PREFIX)
        return trouble and f"{kafka} {trouble}"

    def explain(self, error: BaseException) -> str | None:
        if isinstance(error, RefusedError | NoLoginError):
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
