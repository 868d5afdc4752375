"""Kafka and Redis in Docker, through testcontainers, whose reaper removes them if we die."""

import os
import re
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self
from unittest.mock import patch

from consumer.local.stack.broker import SINGLE_NODE, broker_answers
from consumer.local.stack.processes import LOOPBACK, free_port
from consumer.local.stack.server import START_TIMEOUT, Server, StackUnavailable
from consumer.local.stack.valkey import redis_answers

KAFKA_IMAGE = "confluentinc/cp-kafka:7.6.0"
REDIS_IMAGE = "redis:7.4-alpine"
_USUAL_SOCKET = "/var/run/docker.sock"


def require_docker() -> None:
    """Raise StackUnavailable unless a Docker engine on this machine answers."""
    try:
        import docker  # type: ignore[import-untyped]
        from testcontainers.core.docker_client import get_docker_host
    except ImportError as error:
        raise StackUnavailable(
            f"{error.name} is not installed (it is in the extra `stack`)"
        ) from None
    # DOCKER_HOST or else the current context, which is how Colima, Desktop and rootless are found.
    host = get_docker_host()
    if host and not host.startswith(("unix:", "npipe:", f"tcp://{LOOPBACK}:", "tcp://localhost:")):
        raise StackUnavailable("DOCKER_HOST or the Docker context names another machine")
    if not host and os.name == "posix" and not Path(_USUAL_SOCKET).exists():
        raise StackUnavailable("no Docker engine is running")
    environment = {**os.environ, "DOCKER_HOST": host or ""}
    try:
        with closing(docker.from_env(timeout=5, environment=environment)) as client:
            client.ping()
    except (docker.errors.DockerException, OSError):
        raise StackUnavailable("the Docker engine does not answer") from None


def engine_socket(host: str, platform: str = sys.platform) -> str:
    """The engine's socket as the engine sees it, which differs if it runs in a virtual machine."""
    native = platform == "linux" and not re.search(r"/\.(docker/desktop|colima|lima|rd)/", host)
    return host.removeprefix("unix://") if native and host.startswith("unix:") else _USUAL_SOCKET


def _start_reaper() -> None:
    """Start it before testcontainers does, which would publish its port on every interface.

    Whoever reaches that port can have containers removed.
    """
    from testcontainers.core import config, container, docker_client

    class OnLoopback(container.DockerContainer):
        def with_exposed_ports(self, *ports: str | int) -> Self:
            bindings: Any = {str(port): (LOOPBACK, None) for port in ports}
            self.ports.update(bindings)
            return self

    settings = config.testcontainers_config
    if settings.ryuk_disabled:
        return
    chosen = os.environ.get("TESTCONTAINERS_DOCKER_SOCKET_OVERRIDE")
    settings.ryuk_docker_socket = chosen or engine_socket(docker_client.get_docker_host() or "")
    with patch.object(container, "DockerContainer", OnLoopback):
        container.Reaper.get_instance()


class _Container:
    """A started container as a `Runner`."""

    def __init__(self, container: Any) -> None:
        self._container = container.get_wrapped_container()

    @property
    def running(self) -> bool:
        return self._status() in ("running", "paused")

    def start(self) -> None:
        if not self.running:
            self._container.start()

    def stop(self, *, kill: bool = False) -> None:
        self.thaw()
        if kill and self.running:
            self._container.kill()
        self._container.stop()

    def freeze(self) -> None:
        self._container.pause()

    def thaw(self) -> None:
        if self._status() == "paused":
            self._container.unpause()

    def output(self) -> str:
        return str(self._container.logs().decode(errors="replace"))

    def _status(self) -> str:
        self._container.reload()
        return str(self._container.status)


def describe_containers(kafka_port: int, redis_port: int) -> tuple[Any, Any]:
    """The two containers, not yet started. Fixed host ports survive a restart."""
    from testcontainers.community.kafka import KafkaContainer
    from testcontainers.community.redis import RedisContainer

    kafka: Any = KafkaContainer(KAFKA_IMAGE).with_kraft()
    for key, value in SINGLE_NODE.items():
        kafka.with_env("KAFKA_" + key.upper().replace(".", "_"), value)
    redis: Any = RedisContainer(REDIS_IMAGE)
    for container, port in ((kafka, kafka_port), (redis, redis_port)):
        container.ports = {str(container.port): (LOOPBACK, port)}
    return kafka, redis


def launch_containers(cleanup: ExitStack) -> tuple[Server, Server]:
    """Start Kafka and Redis, and leave their removal to `cleanup`. Raises StackUnavailable."""
    kafka_port, redis_port = free_port(), free_port()
    try:
        with ExitStack() as started:
            _start_reaper()
            kafka, redis = describe_containers(kafka_port, redis_port)
            started.enter_context(redis)
            started.callback(kafka.stop)
            kafka.start(timeout=int(START_TIMEOUT))
            servers = (
                Server("Kafka", kafka_port, _Container(kafka), broker_answers),
                Server("Redis", redis_port, _Container(redis), redis_answers),
            )
            for server in servers:
                server.start()
            cleanup.push(started.pop_all())
    # Whatever the engine, the registry or testcontainers objects to, Java may still work.
    except Exception as error:
        cause = str(error).partition("\n")[0][:200]
        raise StackUnavailable(f"Docker could not start the servers ({cause})") from None
    return servers
