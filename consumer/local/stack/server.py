"""A server of the local stack, whether a process or a container runs it."""

import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from consumer.local.stack.processes import LOOPBACK
from schemas.errors import UserError

START_TIMEOUT = 180.0


class StackUnavailable(UserError):
    """This machine lacks something that the local stack needs."""


class StartFailed(UserError):
    """A server exited, or never answered. The message ends with its log."""


class Runner(Protocol):
    """What runs a server."""

    @property
    def running(self) -> bool: ...
    def start(self) -> None: ...
    def stop(self, *, kill: bool = False) -> object: ...
    def freeze(self) -> None: ...
    def thaw(self) -> None: ...
    def output(self) -> str: ...


@dataclass(frozen=True)
class Server:
    """A server on a loopback port, which it keeps over restarts."""

    name: str
    port: int
    runner: Runner
    answers: Callable[[int], bool]

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self.port}"

    def start(self) -> None:
        """Start the server unless it is running, and wait until it answers."""
        self.runner.start()
        deadline = time.monotonic() + START_TIMEOUT
        while not (self._listens() and self.answers(self.port)):
            if not self.runner.running or time.monotonic() > deadline:
                raise StartFailed(self.failure("did not start"))
            time.sleep(0.1)

    def stop(self, *, kill: bool = False) -> None:
        """Shut the server down, or with `kill` make it crash."""
        self.runner.stop(kill=kill)

    def freeze(self) -> None:
        """Make the server hang, with its connections open."""
        self.runner.freeze()

    def thaw(self) -> None:
        self.runner.thaw()

    def failure(self, what: str) -> str:
        """A message that says what the server did, with the end of its log."""
        ending = "\n".join(self.runner.output().splitlines()[-20:])
        return f"{self.name} {what}. Its log ends:\n{ending}"

    def _listens(self) -> bool:
        with socket.socket() as probe:
            probe.settimeout(1)
            return probe.connect_ex((LOOPBACK, self.port)) == 0


def started(launch: Callable[[], list[Server]]) -> list[Server]:
    """Launch servers, again if another process took a port after we saw it free."""
    while True:
        servers = launch()
        try:
            for server in servers:
                server.start()
        except StartFailed:
            if not any("Address already in use" in each.runner.output() for each in servers):
                raise
            for server in servers:
                server.stop(kill=True)
        else:
            return servers
