"""redis-py clients with our address, credentials and deadlines."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Self

from redis import Redis, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, Sentinel

from consumer.connections.environment import Variables
from consumer.connections.redis_link import (
    LoginLapsedError,
    NotPrimaryError,
    RedisLogin,
    UnusableSecretError,
    supervise,
)
from consumer.connections.redis_url import PREFIX, RedisUrl
from consumer.connections.tls import STRICT, TLS_KEYS, Tls, certificate_trouble
from schemas.errors import UserError

_LOGIN_KEYS = ("username", "password")
_SENTINEL_KEYS = ("sentinel_username", "sentinel_password")
# redis-py stops at 100, and each network may hold one.
_CONNECTIONS = 10_000
_BAD_LOGIN = re.compile(r"invalid username-password|NOAUTH|[Aa]uthenticat|without any password")


class RedisConnection:
    """How to reach a Redis server. `environment` holds the variables of docs/connections.md."""

    def __init__(self, url: str, environment: Mapping[str, str] | None = None) -> None:
        self._url = RedisUrl.parse(url)
        self.address = self._url.address
        variables = Variables(PREFIX, environment or {})
        variables.allow_only([*_LOGIN_KEYS, *_SENTINEL_KEYS, *TLS_KEYS])
        for keys, used, scheme in (
            (TLS_KEYS, self._url.tls, "rediss://"),
            (_SENTINEL_KEYS, self._url.master, "redis+sentinel://"),
        ):
            if not used and (idle := variables.present().intersection(keys)):
                raise UserError(f"{variables.name(min(idle))} needs a URL that begins {scheme}")
        self._tls = Tls.read(variables) if self._url.tls else None
        self._variables = variables
        self._login = RedisLogin(variables, _LOGIN_KEYS, _url_reader(url, variables))
        self._sentinel_login = RedisLogin(variables, _SENTINEL_KEYS, lambda: None)

    @classmethod
    def from_environment(cls, url: str | None = None) -> Self:
        """The server at `url`, or else at FIELDWATCH_REDIS. Raises UserError."""
        url = url or Variables(PREFIX).text()
        if not url:
            raise UserError(
                "no Redis is named; set FIELDWATCH_REDIS or --redis to redis://HOST:PORT "
                "(`fieldwatch stack` starts one to try things on)"
            )
        return cls(url, os.environ)

    def client(self, timeout: float = 5.0) -> Redis:
        """A thread-safe client of raw bytes, which connects when it is first used.

        It retries once, on a new connection, so a write must be safe to repeat.
        """
        url = self._url
        link = {"socket_timeout": timeout, "socket_connect_timeout": timeout, **self._tls_options()}
        options = {
            "retry": Retry(NoBackoff(), 1),
            "max_connections": _CONNECTIONS,
            **link,
            **self._login.options(),
            **url.options,
        }
        tls = self._variables if self._tls else None
        if url.master:
            # The next Sentinel is the retry.
            own = link | self._sentinel_login.options() | {"retry": Retry(NoBackoff(), 0)}
            sentinels = Sentinel(url.hosts, sentinel_kwargs=own)
            for each in sentinels.sentinels:
                supervise(each, self._sentinel_login, tls)
            client: Redis = sentinels.master_for(url.master, **options)
        elif url.socket:
            client = Redis(unix_socket_path=url.socket, **options)
        else:
            client = Redis(*url.hosts[0], **options)
        supervise(client, self._login, tls)
        return client

    def explain(self, error: BaseException) -> str | None:
        """One message for any error from Redis, with no password in it; None for other errors."""
        if not isinstance(error, exceptions.RedisError):
            return None
        # A transaction reports a broken connection as a change to the key that it watched.
        if isinstance(error, exceptions.WatchError) and error.__context__:
            return self.explain(error.__context__) or f"Redis at {self.address} answers: {error}"
        text = str(error)
        for password in self._login.used | self._sentinel_login.used:
            text = text.replace(password, "***")
        return f"Redis at {self.address} {self._trouble(error, text)}"

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn an error from Redis into UserError."""
        try:
            yield
        except exceptions.RedisError as error:
            raise UserError(self.explain(error)) from None

    def _trouble(self, error: Exception, text: str) -> str:
        if trouble := certificate_trouble(text, PREFIX):
            return trouble
        if isinstance(error, UnusableSecretError):
            return f"cannot be logged in to: {text}"
        if isinstance(error, NotPrimaryError):
            return text
        if isinstance(error, MasterNotFoundError):
            if self._sentinel_login.unusable:
                return f"cannot be logged in to: {self._sentinel_login.unusable}"
            if _BAD_LOGIN.search(text):
                return f"has Sentinels that refuse our login; check {PREFIX}_SENTINEL_PASSWORD"
            if text.count("<redis.client.Redis") >= len(self._url.hosts):
                return f"has no Sentinel that answers; check that they are up, and {PREFIX}"
            return "has no live master of that name; wait for the failover, or check the name"
        if isinstance(error, exceptions.AuthenticationError | LoginLapsedError):
            return f"refuses our login; check {PREFIX}_USERNAME and {PREFIX}_PASSWORD"
        if isinstance(error, exceptions.NoPermissionError):
            cause = text.rpartition("caused error: ")[2]
            return f"denies access ({cause}); grant the ACL rules of docs/connections.md"
        if isinstance(error, exceptions.BusyLoadingError):
            return "is still loading its data"
        if isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError):
            tls = "rediss:// for TLS, redis:// without"
            return f"does not answer; check that it is up, and {PREFIX} ({tls})"
        if isinstance(error, exceptions.OutOfMemoryError):
            return "is full; raise its maxmemory"
        # A pipeline's error quotes the command, with a snapshot's bytes in it.
        return f"answers: {text.rpartition('caused error: ')[2][:200]}"

    def _tls_options(self) -> dict[str, Any]:
        if not (tls := self._tls):
            return {}
        return {
            "ssl": True,
            "ssl_ca_certs": tls.cafile,
            "ssl_certfile": tls.certfile,
            "ssl_keyfile": tls.keyfile,
            "ssl_password": tls.password,
            "ssl_check_hostname": tls.check_hostname,
            "ssl_exclude_verify_flags": [STRICT],
        }


def _url_reader(url: str, variables: Variables) -> Callable[[], RedisUrl]:
    """A URL that came from a file is read again, for the sake of the password in it."""
    with suppress(UserError):
        if variables.text() == url:
            return lambda: RedisUrl.parse(variables.text() or url)
    return lambda: RedisUrl.parse(url)
