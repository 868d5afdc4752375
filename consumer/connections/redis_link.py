"""Each connection to Redis: it takes fresh secrets, and is dropped once it leads to a replica."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from redis import CredentialProvider, Redis, exceptions

from consumer.connections.environment import Variables
from consumer.connections.redis_url import RedisUrl
from consumer.connections.tls import Tls
from schemas.errors import UserError

# By text, since an aborted transaction and redis-py's Sentinel client each reword the error.
_NOT_PRIMARY = {
    re.compile(r"read.only (replica|slave)|master is now a slave"): (
        "is a read-only replica; wait for the failover, or name the master or its Sentinels"
    ),
    re.compile(r"Link with (MASTER|PRIMARY) is down"): (
        "is a replica that has lost its master; wait for the failover"
    ),
    re.compile(r"Not enough good (replicas|slaves)"): (
        "takes no writes, as it has fewer replicas than min-replicas-to-write; bring them back"
    ),
}


class NotPrimaryError(exceptions.ConnectionError):
    """This server takes no writes, but a new connection may reach one that does."""


class LoginLapsedError(exceptions.ConnectionError):
    """A login that once worked is refused. Most likely its secret is being rotated."""


class UnusableSecretError(exceptions.ConnectionError):
    """A secret's file, which was sound at start-up, is not so now."""


class RedisLogin(CredentialProvider):
    """Asked at each new connection, so that a rotated password is picked up."""

    def __init__(
        self, variables: Variables, keys: tuple[str, str], url: Callable[[], RedisUrl | None]
    ) -> None:
        self._variables, self._keys, self._url = variables, keys, url
        self.accepted = False
        self.unusable: str | None = None
        # Passwords that a server may echo.
        self.used: set[str] = set()

    def options(self) -> dict[str, Any]:
        """Raises UserError."""
        return {"credential_provider": self} if self._read() else {}

    def get_credentials(self) -> Any:
        with self.reading():
            return self._read()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around the reading of a secret for a new connection."""
        self.unusable = None
        try:
            yield
        except UserError as error:
            self.unusable = str(error)
            raise UnusableSecretError(self.unusable) from None

    def _read(self) -> tuple[str, ...]:
        url = self._url()
        given = zip(self._keys, (url.username, url.password) if url else (None, None), strict=True)
        username, password = (self._variables.text(key) or in_url for key, in_url in given)
        if username and not password:
            raise UserError(f"a Redis user needs {self._variables.name(self._keys[1])}")
        self.used.update(filter(None, [password]))
        return tuple(filter(None, (username, password)))


def supervise(client: Redis, login: RedisLogin, tls: Variables | None) -> None:
    """Change the kind of connection that `client` makes. `tls` names its certificates."""
    pool: Any = client.connection_pool

    class Supervised(pool.connection_class):  # type: ignore[misc]
        def _connect(self) -> Any:
            # redis-py reads the files again, but would blame the server for a bad one.
            if tls:
                with login.reading():
                    password = Tls.read(tls).password
                if "ssl_password" in tls.present():
                    self.certificate_password = password
            return super()._connect()

        def read_response(self, *arguments: Any, **options: Any) -> Any:
            try:
                response = super().read_response(*arguments, **options)
            except exceptions.RedisError as error:
                if (passing := _passing(error, login)) is None:
                    raise
                self.disconnect()
                raise passing from None
            login.accepted = True
            return response

    pool.connection_class = Supervised


def _passing(error: Exception, login: RedisLogin) -> Exception | None:
    """The error to raise in place of one that a new connection may fix."""
    if isinstance(error, exceptions.AuthenticationError) and login.accepted:
        return LoginLapsedError(*error.args)
    found = (words for pattern, words in _NOT_PRIMARY.items() if pattern.search(str(error)))
    return next(map(NotPrimaryError, found), None)
