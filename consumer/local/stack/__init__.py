"""A throwaway Kafka and Redis on loopback, for `fieldwatch stack`, the demo and the tests."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from consumer.local.stack.broker import find_java, launch_brokers, share_classes
from consumer.local.stack.containers import launch_containers, require_docker
from consumer.local.stack.jars import KAFKA_VERSION, kafka_jars
from consumer.local.stack.jvm import Jvm
from consumer.local.stack.processes import Workspace
from consumer.local.stack.server import Server, StackUnavailable, started
from consumer.local.stack.valkey import MASTER, find_valkey, launch_valkey, start_replicated
from schemas.errors import UserError

__all__ = ["Stack", "StackUnavailable", "local_stack"]

Tell = Callable[[str], object]


@dataclass(frozen=True)
class Stack:
    """Running servers. Each can be stopped, started and frozen, to rehearse faults."""

    brokers: Sequence[Server]
    """In the order of their ids, which begin at 1."""
    redis_servers: Sequence[Server]
    """The one that began as the primary comes first."""
    description: str
    sentinels: Sequence[Server] = ()

    @property
    def servers(self) -> list[Server]:
        return [*self.brokers, *self.redis_servers, *self.sentinels]

    @property
    def kafka_server(self) -> Server:
        return self.brokers[0]

    @property
    def redis_server(self) -> Server:
        return self.redis_servers[0]

    @property
    def kafka(self) -> str:
        """The bootstrap servers."""
        return ",".join(broker.address for broker in self.brokers)

    @property
    def redis(self) -> str:
        """The URL."""
        if self.sentinels:
            return f"redis+sentinel://{','.join(each.address for each in self.sentinels)}/{MASTER}"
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
def local_stack(
    tell: Tell = lambda _: None,
    *,
    brokers: int = 1,
    sentinel: bool = False,
    properties: Callable[[int], Mapping[str, str]] | None = None,
) -> Iterator[Stack]:
    """Start the servers: in Docker where an engine answers, and otherwise as processes.

    `FIELDWATCH_STACK` (`docker` or `java`) allows only that way. `tell` hears of slow steps.
    With `sentinel`, Redis has a replica and three Sentinels. `properties` gives further settings
    for the broker with each id. Only a plain stack with one broker can run in Docker.
    Raises StackUnavailable, with what each way lacks.
    """
    if brokers < 1:
        raise UserError(f"a stack needs at least one broker, not {brokers}")
    nodes = [properties(node) if properties else {} for node in range(1, brokers + 1)]
    ways: dict[str, Callable[[ExitStack, Tell], Stack]] = {
        "docker": _in_docker,
        "java": partial(_on_java, nodes=nodes, sentinel=sentinel),
    }
    if choice := os.environ.get("FIELDWATCH_STACK"):
        if choice not in ways:
            raise UserError(f"FIELDWATCH_STACK is {choice!r}; use docker or java, or unset it")
        ways = {choice: ways[choice]}
    needs = "a local Kafka needs Docker, or Java 17 with Maven"
    if nodes != [{}] or sentinel:
        needs = "a cluster, or Sentinel, needs Java 17 with Maven"
        if "java" not in ways:
            raise StackUnavailable(f"{needs}, and FIELDWATCH_STACK allows only Docker")
        ways.pop("docker", None)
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
    raise StackUnavailable(f"{needs}: {', and '.join(reasons)}")


def _in_docker(cleanup: ExitStack, tell: Tell) -> Stack:
    require_docker()
    tell("Starting Kafka and Redis in Docker (the first start pulls their images)")
    kafka, redis = launch_containers(cleanup)
    return Stack([kafka], [redis], "Kafka and Redis in Docker")


def _on_java(
    cleanup: ExitStack, tell: Tell, nodes: Sequence[Mapping[str, str]], sentinel: bool
) -> Stack:
    java, valkey = find_java(), find_valkey()
    jvm = Jvm(java, kafka_jars(tell))
    size = f" ({len(nodes)} brokers)" if len(nodes) > 1 else ""
    description = f"Apache Kafka {KAFKA_VERSION}{size} and Valkey{' with Sentinel' * sentinel}"
    tell(f"Starting {description}")
    workspace = cleanup.enter_context(Workspace())
    if len(nodes) > 1:
        share_classes(workspace, jvm)
    with ThreadPoolExecutor() as pool:
        redis = pool.submit(_start_redis, workspace, valkey, sentinel)
        brokers = started(lambda: launch_brokers(workspace, jvm, nodes))
        servers, sentinels = redis.result()
    return Stack(brokers, servers, description, sentinels)


def _start_redis(
    workspace: Workspace, valkey: Path, sentinel: bool
) -> tuple[list[Server], list[Server]]:
    if sentinel:
        return start_replicated(workspace, valkey)
    return started(lambda: [launch_valkey(workspace, valkey)]), []
