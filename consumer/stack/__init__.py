"""A throwaway Kafka and Redis on loopback, for `fieldwatch stack`, the demo and the tests."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from consumer.stack.broker import find_java, launch_broker
from consumer.stack.containers import launch_containers, require_docker
from consumer.stack.jars import KAFKA_VERSION, kafka_jars
from consumer.stack.processes import Workspace
from consumer.stack.server import Server, StackUnavailable, StartFailed
from consumer.stack.valkey import find_valkey, launch_valkey
from schemas.errors import UserError

__all__ = ["Stack", "StackUnavailable", "local_stack"]

Tell = Callable[[str], object]


@dataclass(frozen=True)
class Stack:
    """Running servers. Each can be stopped, started and frozen, to rehearse faults."""

    kafka_server: Server
    redis_server: Server
    description: str

    @property
    def kafka(self) -> str:
        """The bootstrap servers."""
        return self.kafka_server.address

    @property
    def redis(self) -> str:
        """The URL."""
        return f"redis://{self.redis_server.address}"

    @property
    def environment(self) -> dict[str, str]:
        """This process's environment, with these servers in place of any other settings."""
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("FIELDWATCH_KAFKA", "FIELDWATCH_REDIS"))
        }
        return {**inherited, "FIELDWATCH_KAFKA": self.kafka, "FIELDWATCH_REDIS": self.redis}


@contextmanager
def local_stack(tell: Tell = lambda _: None) -> Iterator[Stack]:
    """Start the servers: in Docker where an engine answers, and otherwise as processes.

    `FIELDWATCH_STACK` (`docker` or `java`) allows only that way. `tell` hears of slow steps.
    Raises StackUnavailable, with what each way lacks.
    """
    ways = {"docker": _in_docker, "java": _on_java}
    if choice := os.environ.get("FIELDWATCH_STACK"):
        if choice not in ways:
            raise UserError(f"FIELDWATCH_STACK is {choice!r}; use docker or java, or unset it")
        ways = {choice: ways[choice]}
    reasons = []
    with ExitStack() as cleanup:
        for way in ways.values():
            try:
                stack = way(cleanup, tell)
            except StackUnavailable as reason:
                reasons.append(str(reason))
            else:
                yield stack
                return
    raise StackUnavailable(
        f"a local Kafka needs Docker, or Java 17 with Maven: {', and '.join(reasons)}"
    )


def _in_docker(cleanup: ExitStack, tell: Tell) -> Stack:
    require_docker()
    tell("Starting Kafka and Redis in Docker (the first start pulls their images)")
    return Stack(*launch_containers(cleanup), "Kafka and Redis in Docker")


def _on_java(cleanup: ExitStack, tell: Tell) -> Stack:
    java, valkey, jars = find_java(), find_valkey(), kafka_jars(tell)
    description = f"Apache Kafka {KAFKA_VERSION} and Valkey"
    tell(f"Starting {description}")
    workspace = cleanup.enter_context(Workspace())
    redis = _started(lambda: launch_valkey(workspace, valkey))
    return Stack(_started(lambda: launch_broker(workspace, java, jars)), redis, description)


def _started(launch: Callable[[], Server]) -> Server:
    """Launch a server, again if another process took its port after we saw it free."""
    while True:
        server = launch()
        try:
            server.start()
        except StartFailed:
            if "Address already in use" not in server.runner.output():
                raise
        else:
            return server
