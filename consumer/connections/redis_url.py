"""The URL of a Redis server, or of the Sentinels that know its master."""

from dataclasses import dataclass, field
from inspect import signature
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from redis import Redis
from redis.connection import parse_url

from schemas.errors import UserError

PREFIX = "FIELDWATCH_REDIS"
_SCHEMES = ("redis", "rediss", "redis+sentinel", "rediss+sentinel", "unix")
# Snapshots are bytes, and the rest is said elsewhere in the URL.
_OPTIONS = signature(Redis).parameters.keys() - {"decode_responses", "host", "port", "ssl"}


@dataclass(frozen=True)
class RedisUrl:
    """`options` are redis-py's, from the query string and the database's number."""

    hosts: list[tuple[str, int]]
    tls: bool
    master: str | None
    socket: str | None
    username: str | None
    password: str | None = field(repr=False)
    options: dict[str, Any] = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises UserError, which never quotes the URL: any part of a bad one may be a secret."""
        try:
            return cls._parse(text.strip())
        except ValueError:
            raise UserError(
                f"{PREFIX} must be redis[s]://[USER:PASSWORD@]HOST[:PORT][/DB], "
                "redis[s]+sentinel://HOST[:PORT],.../MASTER[/DB] or unix://PATH, with only "
                f"redis-py's options after a ?. A password with signs in it is safest in "
                f"{PREFIX}_PASSWORD"
            ) from None

    @property
    def address(self) -> str:
        """For messages."""
        hosts = ",".join(f"[{h}]:{port}" if ":" in h else f"{h}:{port}" for h, port in self.hosts)
        return self.socket or (f"{hosts}/{self.master}" if self.master else hosts)

    @classmethod
    def _parse(cls, text: str) -> Self:
        url = urlsplit(text)
        # An @ this late means that a / or ? in the password has ended the host's part early.
        if url.scheme not in _SCHEMES or "@" in url.path + url.query or url.fragment:
            raise ValueError
        options = parse_url(f"redis://?{url.query}")
        if options.keys() - _OPTIONS:
            raise ValueError
        username = options.pop("username", None) or unquote(url.username or "") or None
        password = options.pop("password", None) or unquote(url.password or "") or None
        if url.scheme == "unix":
            if not url.path:
                raise ValueError
            return cls([], False, None, unquote(url.path), username, password, options)

        sentinel, path = url.scheme.endswith("+sentinel"), url.path.strip("/")
        master, _, database = path.partition("/") if sentinel else ("", "", path)
        if database:
            options["db"] = int(database)
        servers = [urlsplit(f"//{each}") for each in url.netloc.rpartition("@")[2].split(",")]
        hosts = [(s.hostname or "", s.port or (26379 if sentinel else 6379)) for s in servers]
        if not all(host for host, _ in hosts) or (not master if sentinel else len(hosts) > 1):
            raise ValueError
        tls = url.scheme.startswith("rediss")
        return cls(hosts, tls, unquote(master) or None, None, username, password, options)
