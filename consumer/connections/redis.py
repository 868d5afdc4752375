"""redis-py clients with our address, credentials and deadlines."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from redis import CredentialProvider, Redis, exceptions
from redis.backoff import NoBackoff
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, Sentinel

from consumer.connections.environment import Variables
from consumer.connections.redis_url import PREFIX, RedisUrl
from consumer.connections.tls import TLS_KEYS, Tls, certificate_trouble
from schemas.errors import UserError

_LOGIN_KEYS = ("username", "password")
_SENTINEL_KEYS = ("sentinel_username", "sentinel_password")
# redis-py stops at 100, and each network may hold one.
_CONNECTIONS = 10_000
_BAD_LOGIN = re.compile(r"invalid username-password|NOAUTH|[Aa]uthenticat|without any password")


class _Login(CredentialProvider):
    """Asked at each new connection, so that a rotated password is picked up."""

    def __init__(self, variables: Variables, keys: tuple[str, str], url: RedisUrl | None) -> None:
        self._variables, self._keys = variables, keys
        self._in_url = (url.username, url.password) if url else (None, None)
        # Passwords that a server may echo.
        self.used: set[str] = set()

    def get_credentials(self) -> Any:
        given = zip(self._keys, self._in_url, strict=True)
        username, password = (self._variables.text(key) or in_url for key, in_url in given)
        if username and not password:
            raise UserError(f"a Redis user needs {self._variables.name(self._keys[1])}")
        self.used.update(filter(None, [password]))
        return tuple(filter(None, (username, password)))

    def options(self) -> dict[str, Any]:
        return {"credential_provider": self} if self.get_credentials() else {}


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
        self._login = _Login(variables, _LOGIN_KEYS, self._url)
        self._sentinel_login = _Login(variables, _SENTINEL_KEYS, None)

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
        if url.master:
            own = link | self._sentinel_login.options()
            master: Redis = Sentinel(url.hosts, sentinel_kwargs=own).master_for(
                url.master, **options
            )
            return master
        if url.socket:
            return Redis(unix_socket_path=url.socket, **options)
        return Redis(*url.hosts[0], **options)

    def explain(self, error: BaseException) -> str | None:
        """One message for any error from Redis, with no password in it; None for other errors."""
        if not isinstance(error, exceptions.RedisError):
            return None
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
        if isinstance(error, MasterNotFoundError):
            if _BAD_LOGIN.search(text):
                return f"has Sentinels that refuse our login; check {PREFIX}_SENTINEL_PASSWORD"
            if text.count("<redis.client.Redis") >= len(self._url.hosts):
                return f"has no Sentinel that answers; check that they are up, and {PREFIX}"
            return "has no live master of that name; wait for the failover, or check the name"
        if isinstance(error, exceptions.AuthenticationError):
            return f"refuses our login; check {PREFIX}_USERNAME and {PREFIX}_PASSWORD"
        if isinstance(error, exceptions.NoPermissionError):
            cause = text.rpartition("caused error: ")[2]
            return f"denies access ({cause}); grant the ACL rules of docs/connections.md"
        if isinstance(error, exceptions.BusyLoadingError):
            return "is still loading its data"
        if isinstance(error, exceptions.ConnectionError | exceptions.TimeoutError):
            tls = "rediss:// for TLS, redis:// without"
            return f"does not answer; check that it is up, and {PREFIX} ({tls})"
        if isinstance(error, exceptions.ReadOnlyError):
            return "is a read-only replica; name the master, or its Sentinels"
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
        }
