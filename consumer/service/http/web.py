"""The read-only HTTP routes: /metrics, /healthz, /readyz and the status page."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple

from schemas.errors import UserError

log = logging.getLogger(__name__)

DEFAULT_ADDRESS = ("127.0.0.1", 9464)


class Reply(NamedTuple):
    """What a route answers."""

    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


def verdict(problems: list[str]) -> Reply:
    """A health check's answer: `ok`, or 503 with a line for each problem."""
    status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
    return Reply(("\n".join(problems or ["ok"]) + "\n").encode(errors="replace"), status=status)


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: tuple[str, int], routes: Mapping[str, Callable[[], Reply]]) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.routes = routes
        super().__init__(address, _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def do_GET(self) -> None:
        self.wfile.write(self._begin().body)

    def do_HEAD(self) -> None:
        self._begin()

    def _begin(self) -> Reply:
        route = self.server.routes.get(self.path.partition("?")[0])
        try:
            reply = route() if route else Reply(b"not found\n", status=HTTPStatus.NOT_FOUND)
        except Exception:
            log.exception("could not answer %r", self.path)
            reply = Reply(b"see the log\n", status=HTTPStatus.INTERNAL_SERVER_ERROR)
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        return reply

    def log_message(self, format: str, *args: Any) -> None:
        """Probes would drown the log."""


@contextmanager
def serving(listen: str | None, routes: Mapping[str, Callable[[], Reply]]) -> Iterator[None]:
    """Serve the routes at `listen`, which is `host:port`."""
    with _bind(listen, routes) as server:
        host, port = server.socket.getsockname()[:2]
        log.info("listening on http://%s:%d", f"[{host}]" if ":" in host else host, port)
        threading.Thread(target=server.serve_forever, args=(0.2,), name="http", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


def _bind(listen: str | None, routes: Mapping[str, Callable[[], Reply]]) -> _Server:
    if listen is None:
        # A second replica on the same machine should simply work.
        with suppress(OSError):
            return _Server(DEFAULT_ADDRESS, routes)
        return _Server((DEFAULT_ADDRESS[0], 0), routes)
    host, _, port = listen.rpartition(":")
    if not (port.isdecimal() and int(port) < 2**16):
        raise UserError(f"FIELDWATCH_LISTEN: {listen!r} is not host:port, such as 127.0.0.1:9464")
    try:
        return _Server((host.strip("[]") or DEFAULT_ADDRESS[0], int(port)), routes)
    except (OSError, UnicodeError) as error:
        raise UserError(
            f"FIELDWATCH_LISTEN: cannot listen on {listen} ({error}); "
            "choose another address, or port 0 for any free port"
        ) from None
