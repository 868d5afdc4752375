"""redis-py clients with our address and deadlines."""

import os
from typing import Self

from redis import Redis, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry

from schemas.errors import UserError


class RedisConnection:
    """How to reach a Redis server."""

    def __init__(self, url: str) -> None:
        self._url = url
        self.address = url.rpartition("@")[2]

    @classmethod
    def from_environment(cls, url: str | None = None) -> Self:
        """The server at `url`, or else at FIELDWATCH_REDIS. Raises UserError."""
        url = url or os.environ.get("FIELDWATCH_REDIS")
        if not url:
            raise UserError(
                "no Redis is named; set FIELDWATCH_REDIS or --redis to redis://HOST:PORT "
                "(`fieldwatch stack` starts one to try things on)"
            )
        return cls(url)

    def client(self, timeout: float = 5.0) -> Redis:
        """A thread-safe client of raw bytes, which connects when it is first used.

        It retries once, on a new connection, so a write must be safe to repeat.
        """
        return Redis.from_url(
            self._url,
            socket_timeout=timeout,
            socket_connect_timeout=timeout,
            retry=Retry(NoBackoff(), 1),
        )

    def explain(self, error: BaseException) -> str | None:
        """One message for a failure that an operator can mend; None for any other."""
        if isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError):
            return f"Redis at {self.address} does not answer; check FIELDWATCH_REDIS"
        return None
