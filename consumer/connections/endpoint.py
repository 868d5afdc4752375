"""An HTTP service, with its login and TLS from the environment. No message here quotes a secret."""

import re
import time
from base64 import b64encode
from contextlib import suppress
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib import request
from urllib.error import HTTPError
from urllib.parse import SplitResult, unquote, urlsplit

from consumer.connections.environment import Variables
from consumer.connections.tls import TLS_KEYS, Tls, certificate_trouble
from schemas.errors import UserError

_LOGIN_KEYS = ("username", "password", "token")
_TIMEOUT_SECONDS = 5.0


class EndpointDownError(UserError):
    """A service cannot be used now, but another try may succeed."""


class Answer(NamedTuple):
    """The body is cut off soon after the limit that was asked for."""

    status: int
    body: bytes


class NoRedirects(request.HTTPRedirectHandler):
    """A redirect would take the login along, to any host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Endpoint:
    """`role` names the service in messages. Secrets in files are read again for each request."""

    def __init__(self, role: str, url: str, variables: Variables) -> None:
        """Raises UserError."""
        variables.allow_only((*_LOGIN_KEYS, *TLS_KEYS))
        self._variables, self._url = variables, _split(url.strip(), variables.prefix)
        self._host = self._url.netloc.rpartition("@")[2]
        # Only the host, since a webhook's path is often its secret.
        self.name = f"{role} at {self._host}"
        if self._url.scheme == "http" and (unused := variables.present().intersection(TLS_KEYS)):
            raise UserError(f"{variables.name(min(unused))} needs an https:// address")
        self._authorization()
        Tls.read(variables)

    def ask(self, path: str = "", body: bytes | None = None, limit: int = 2**16) -> Answer:
        """GET, or POST a JSON body, at `path` below the URL. Raises EndpointDownError."""
        url, prefix = self._url, self._variables.prefix
        if path:
            path, _, query = path.partition("?")
            url = url._replace(path=url.path.rstrip("/") + path, query=query)
        headers = {"User-Agent": "fieldwatch", "Accept": "application/json, */*"}
        if body is not None:
            headers["Content-Type"] = "application/json"
        try:
            headers |= self._authorization()
            tls = Tls.read(self._variables).context()
        except UserError as error:
            raise EndpointDownError(f"{self.name} cannot be logged in to: {error}") from None
        opener = request.build_opener(NoRedirects, request.HTTPSHandler(context=tls))
        asked = request.Request(url._replace(netloc=self._host).geturl(), body, headers)
        try:
            try:
                response = opener.open(asked, timeout=_TIMEOUT_SECONDS)
            except HTTPError as error:
                response = error
            with response:
                return Answer(response.status, _body(response, limit))
        except (OSError, HTTPException, ValueError) as error:
            trouble = certificate_trouble(error, prefix)
            trouble = trouble or f"does not answer; check that it is up, and {prefix}"
            raise EndpointDownError(f"{self.name} {trouble}") from None

    def trouble(self, status: int) -> EndpointDownError:
        """What an unwelcome status means."""
        prefix = self._variables.prefix
        if status in (401, 403):
            cause = "refuses our login", f"check {prefix}_USERNAME and _PASSWORD, or _TOKEN"
        elif status >= 500 or status in (408, 429):
            cause = "is out of order", "wait for it"
        else:
            cause = "does not take our request", f"check the path in {prefix}"
        return EndpointDownError(f"{self.name} {cause[0]} (HTTP {status}); {cause[1]}")

    def _authorization(self) -> dict[str, str]:
        variables, url = self._variables, self._url
        user = variables.text("username") or unquote(url.username or "")
        password = variables.text("password") or unquote(url.password or "")
        if token := variables.text("token"):
            if user or password or not re.fullmatch(r"[!-~]+", token):
                raise UserError(f"{variables.name('token')} must be one word, and the only login")
            return {"Authorization": f"Bearer {token}"}
        if password and not user:
            raise UserError(f"a password needs {variables.name('username')}")
        login = b64encode(f"{user}:{password}".encode(errors="surrogateescape")).decode()
        return {"Authorization": f"Basic {login}"} if user else {}


def _split(url: str, name: str) -> SplitResult:
    with suppress(ValueError):
        parts = urlsplit(url)
        sound = re.fullmatch(r"[!-~]+", url) and parts.scheme in ("http", "https")
        if sound and parts.hostname and parts.port != 0:
            return parts
    raise UserError(f"{name} must be a URL such as https://HOST:PORT")


def _body(response: Any, limit: int) -> bytes:
    """The socket's time-out is for each read, so an answer that trickles needs a deadline too."""
    body, deadline = bytearray(), time.monotonic() + _TIMEOUT_SECONDS
    while len(body) <= limit and (chunk := response.read1(2**16)):
        body += chunk
        if time.monotonic() > deadline:
            raise TimeoutError
    if len(body) <= limit and response.length:
        raise HTTPException("the answer was cut short")
    return bytes(body)
