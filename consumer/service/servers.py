"""Kafka and Redis clients as the service needs them: every wait has a deadline."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, Self

from kafka import errors as kafka_errors
from redis import exceptions as redis_errors

from consumer.connections.admin import Admin
from consumer.connections.kafka import KafkaConnection
from consumer.connections.redis import RedisConnection
from schemas.errors import UserError

log = logging.getLogger(__name__)

REFUSALS = (
    kafka_errors.AuthorizationError,
    kafka_errors.SaslAuthenticationFailedError,
    redis_errors.AuthenticationError,
    redis_errors.NoPermissionError,
)
"""Errors that no amount of waiting will fix."""

_SHORTEST_REQUEST = 5.0


class FencedError(Exception):
    """Another process has taken the network over."""


class TopicChangedError(Exception):
    """A topic is missing, or is no longer the one that was in use."""


class Servers:
    """`timeout` is how many seconds one call to Kafka may take."""

    def __init__(self, kafka: KafkaConnection, redis: RedisConnection, timeout: float) -> None:
        self.kafka = kafka
        self.redis = redis.client()
        self.timeout = timeout
        self.timeout_ms = round(timeout * 1000)
        self._explainers = (kafka.explain, redis.explain)
        # A request to a broker that has gone silent must leave time to try the next leader.
        self._request_timeout = min(max(timeout / 3, _SHORTEST_REQUEST), timeout)
        self._options = {
            "request_timeout_ms": round(self._request_timeout * 1000),
            "bootstrap_timeout_ms": self.timeout_ms,
        }

    @classmethod
    def from_environment(cls, kafka: str | None, redis: str | None, timeout: float = 15) -> Self:
        """The servers that the flags name, or else the environment."""
        cluster = KafkaConnection.from_environment(kafka)
        return cls(cluster, RedisConnection.from_environment(redis), timeout)

    def admin(self) -> Admin:
        return Admin(self.kafka, self.timeout)

    def consumer(self, **options: Any) -> Any:
        # Past the end of retention we must stop and say so, not jump.
        return self.kafka.consumer(**self._options, auto_offset_reset="none", **options)

    def producer(self, **options: Any) -> Any:
        limits = {"max_block_ms": self.timeout_ms, "delivery_timeout_ms": 2 * self.timeout_ms}
        return self.kafka.producer(**self._options, **limits, **options)

    @contextmanager
    def timed(self, what: str, network: str) -> Iterator[None]:
        """Log a call that succeeded, but only after a pause that an operator would wonder at."""
        began = time.monotonic()
        yield
        if (took := time.monotonic() - began) > _SHORTEST_REQUEST:
            log.warning(
                "Kafka took %.0f s over %s, as when a broker stops or a leader moves",
                took,
                what,
                extra={"network": network},
            )

    def in_time(self, what: str, call: Callable[[], None]) -> None:
        """Give a deadline to a call that has none. One that overruns is left to itself."""
        outcome: Future[None] = Future()

        def attempt() -> None:
            try:
                call()
            except Exception as error:
                outcome.set_exception(error)
            else:
                outcome.set_result(None)

        thread = threading.Thread(target=attempt, name=what, daemon=True)
        thread.start()
        thread.join(self.timeout)
        if not outcome.done():
            raise kafka_errors.KafkaTimeoutError(f"{what} took over {self.timeout:g} s")
        outcome.result()

    def explain(self, error: Exception) -> str:
        """One sentence about a server's error."""
        kafka, redis = self._explainers
        explained = redis(error) if isinstance(error, redis_errors.RedisError) else kafka(error)
        if not explained and isinstance(error, kafka_errors.KafkaError):
            return f"Kafka at {self.kafka.servers} refused a request: {error}"
        return explained or str(error) or type(error).__name__

    @contextmanager
    def explained(self) -> Iterator[None]:
        """For a command that gives up at a server's first error."""
        try:
            yield
        except (
            kafka_errors.KafkaError,
            redis_errors.RedisError,
            FencedError,
            TopicChangedError,
        ) as error:
            raise UserError(self.explain(error)) from None
