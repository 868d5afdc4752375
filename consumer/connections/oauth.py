"""Access tokens by OAuth 2's client credentials grant (RFC 6749, 4.4). No message quotes one."""

import json
import logging
import re
import ssl
import threading
import time
from base64 import b64encode, urlsafe_b64decode
from contextlib import suppress
from http.client import HTTPException
from typing import Any
from urllib import request
from urllib.error import HTTPError
from urllib.parse import quote, urlencode, urlsplit

from consumer.connections.endpoint import EndpointDownError, NoRedirects
from consumer.connections.environment import Variables
from consumer.connections.tls import certificate_trouble, default_context
from schemas.errors import UserError

URL, CLIENT_ID, CLIENT_SECRET, SCOPE, EXTENSIONS = OAUTH_KEYS = tuple(
    f"sasl_oauthbearer_{key}"
    for key in ("token_endpoint_url", "client_id", "client_secret", "scope", "extensions")
)
_TIMEOUT_SECONDS = 5.0
_PAUSE_SECONDS = 1.0
"""The least time between two requests, however many connections are being made."""
_UNSTATED_LIFE_SECONDS = 60.0
_LARGEST_ANSWER = 2**20
# An endpoint's own words may repeat what it was sent, so only the standard's codes are quoted.
_CODES = re.compile(rb"invalid_(request|client|grant|scope)|unauthorized_client|unsupported_grant")

log = logging.getLogger(__name__)


class TokenEndpoint:
    """Shares one token between threads, and renews it once half its life has passed."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._url = variables.required(URL, "OAUTHBEARER")
        self._name = f"the token endpoint at {_host(self._url, variables.name(URL))}"
        self._authorization()
        self._lock = threading.Lock()
        self._token = ""
        self._failure: UserError | None = None
        self._renew_at = self._expires_at = self._asked_at = float("-inf")

    def token(self) -> str:
        """Raises UserError, unless the last token is still good."""
        with self._lock:
            # The wall clock, as a monotonic one stands still while a machine is suspended.
            now = time.time()
            if now >= self._renew_at and abs(now - self._asked_at) >= _PAUSE_SECONDS:
                self._renew()
            if self._failure and time.time() >= self._expires_at:
                raise type(self._failure)(*self._failure.args)
            return self._token

    def discard(self) -> None:
        """The broker has refused the token, perhaps since its signing key was withdrawn."""
        self._renew_at = self._expires_at = float("-inf")

    def _renew(self) -> None:
        began = time.time()
        try:
            self._token, life = self._request()
        except UserError as failure:
            if time.time() < self._expires_at and not self._failure:
                log.warning("using the last token until it expires: %s", failure)
            self._failure = failure
        else:
            self._failure, self._renew_at, self._expires_at = None, began + life / 2, began + life
        self._asked_at = time.time()

    def _authorization(self) -> str:
        parts = (self._variables.required(k, "OAUTHBEARER") for k in (CLIENT_ID, CLIENT_SECRET))
        return "Basic " + b64encode(":".join(quote(p, safe="") for p in parts).encode()).decode()

    def _request(self) -> tuple[str, float]:
        """A new token, and its life in seconds."""
        form = {"grant_type": "client_credentials"}
        if scope := self._variables.text(SCOPE):
            form["scope"] = scope
        headers = {"Authorization": self._authorization(), "Accept": "application/json"}
        asked = request.Request(self._url, urlencode(form).encode(), headers)
        opener = request.build_opener(NoRedirects, request.HTTPSHandler(context=self._context()))
        try:
            try:
                with opener.open(asked, timeout=_TIMEOUT_SECONDS) as answer:
                    body = answer.read(_LARGEST_ANSWER)
            except HTTPError as error:
                with error:
                    raise self._refusal(error.code, error.read(_LARGEST_ANSWER)) from None
        except (OSError, HTTPException) as error:
            if trouble := certificate_trouble(error, self._variables.prefix):
                raise UserError(f"{self._name} {trouble}") from None
            raise EndpointDownError(
                f"{self._name} does not answer; check that it is up, and {self._setting(URL)}"
            ) from None
        with suppress(ValueError, LookupError, TypeError):
            fields = json.loads(body)
            if re.fullmatch(r"[!-~]+", token := fields["access_token"]):
                return token, _life(token, fields.get("expires_in"))
        raise UserError(f"{self._name} answers with no access token; check {self._setting(URL)}")

    def _context(self) -> ssl.SSLContext:
        context = default_context()
        # Beside the system's, since a private cluster may well use a public identity provider.
        if cafile := self._variables.text("ssl_cafile"):
            with suppress(OSError):
                context.load_verify_locations(cafile)
        return context

    def _refusal(self, status: int, body: bytes) -> UserError:
        code = _CODES.search(body)
        said = f"HTTP {status}" + (f", {code[0].decode()}" if code else "")
        if status >= 500 or status in (408, 429):
            return EndpointDownError(f"{self._name} is out of order ({said}); wait for it")
        if status not in (400, 401, 403):
            return UserError(f"{self._name} gives no tokens ({said}); check {self._setting(URL)}")
        keys = [SCOPE] if "scope" in said else [CLIENT_ID, CLIENT_SECRET]
        check = " and ".join(map(self._setting, keys))
        return UserError(f"{self._name} refused our client ({said}); check {check}")

    def _setting(self, key: str) -> str:
        return self._variables.name(key)


def _host(url: str, name: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        plain = re.fullmatch(r"[!-~]+", url) and "@" not in parts.netloc
        if plain and parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts.netloc
    raise UserError(f"{name} must be https://HOST[:PORT]/PATH, with no login in it")


def _life(token: str, expires_in: Any) -> float:
    """The shorter of what the endpoint says, and the expiry in a JWT, which the broker goes by."""
    lives = []
    with suppress(ValueError, TypeError):
        lives.append(float(expires_in))
    with suppress(ValueError, LookupError, TypeError):
        lives.append(json.loads(urlsafe_b64decode(token.split(".")[1] + "=="))["exp"] - time.time())
    return min(lives, default=_UNSTATED_LIFE_SECONDS)
