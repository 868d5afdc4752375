"""How a network's thread shows that it is alive, says what it is doing, and is told to stop."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from redis import RedisError

from consumer.connections.registry import RegistryDownError
from consumer.service.http import metrics
from consumer.service.options import Options
from consumer.service.servers import REFUSALS, Servers
from consumer.service.status import State, Status

log = logging.getLogger(__name__)

_LEVELS = {State.WAITING: logging.WARNING, State.PAUSED: logging.ERROR, State.FAILED: logging.ERROR}


class StoppedError(Exception):
    """The network has been assigned to another replica, or this one is shutting down."""


class Heartbeat:
    """A thread that misses the deadline it last set makes /healthz fail."""

    def __init__(self, status: Status, servers: Servers, options: Options) -> None:
        self.status = status
        self._servers, self._options = servers, options
        self._stop = threading.Event()
        self.alive()

    def stop(self) -> None:
        self._stop.set()

    @property
    def stopping(self) -> bool:
        return self._stop.is_set()

    def alive(self) -> None:
        self.status.allow(self._options.stall_timeout)

    def computing(self) -> None:
        """What comes next may take as long as a filter step."""
        self.status.allow(self._options.step_timeout)

    def pulse(self) -> None:
        """Between two pieces of a long job that can be dropped."""
        if self.stopping:
            raise StoppedError
        self._long_job()

    def _long_job(self) -> None:
        self.status.allow(max(self._options.step_timeout, self._options.stall_timeout))

    def sleep(self, seconds: float, *, healthy: bool = True) -> None:
        """Wait, unless told to stop."""
        if healthy:
            self.status.allow(seconds + self._options.stall_timeout)
        self._stop.wait(seconds)

    def enter(
        self,
        state: State,
        detail: str = "",
        *,
        error: Exception | None = None,
        quietly: bool = False,
    ) -> None:
        """Change state, and log it once however often it recurs."""
        status = self.status
        if (state, detail) != (status.state, status.detail):
            status.state, status.detail = state, detail
            message = f"{state}: {detail}" if detail else str(state)
            level = logging.DEBUG if quietly else _LEVELS.get(state, logging.INFO)
            log.log(level, "%s", message, exc_info=error, extra={"network": status.name})

    def until_redis_takes(self, write: Callable[[], None]) -> float:
        """Repeat a write until it succeeds, and return the seconds lost.

        The state is safe in memory meanwhile, so even a Redis that comes back empty costs nothing.
        """
        return self._until(write, RedisError, "redis")

    def until_registry_answers(self, fetch: Callable[[Any], None], records: Any) -> None:
        """The same, for fetching the schemas of records that are in hand."""
        self._until(lambda: fetch(records), RegistryDownError, "registry")

    def _until(self, call: Callable[[], None], failure: type[Exception], cause: str) -> float:
        before, began, lost = (self.status.state, self.status.detail), time.monotonic(), 0.0
        while True:
            self._long_job()
            try:
                call()
            except REFUSALS:
                raise
            except failure as error:
                metrics.ERRORS.labels(self.status.name, cause).inc()
                self.enter(State.WAITING, self._servers.explain(error))
                self.sleep(0.5)
                self.pulse()
                lost = time.monotonic() - began
            else:
                self.alive()
                self.enter(*before)
                return lost
