"""Kafka and Redis in Docker, through testcontainers, whose reaper removes them if we die."""

import os
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from consumer.stack.broker import SINGLE_NODE, broker_answers
from consumer.stack.processes import LOOPBACK, free_port
from consumer.stack.server import START_TIMEOUT, Server, StackUnavailable
from consumer.stack.valkey import redis_answers

KAFKA_IMAGE = "confluentinc/cp-kafka:7.6.0"
REDIS_IMAGE = "redis:7.4-alpine"


def require_docker() -> None:
    """Raise StackUnavailable unless a Docker engine on this machine answers."""
    host = os.environ.get("DOCKER_HOST", "")
    if host and not host.startswith(("unix:", "npipe:", f"tcp://{LOOPBACK}:", "tcp://localhost:")):
        raise StackUnavailable("DOCKER_HOST names another machine")
    if not host and os.name == "posix" and not Path("/var/run/docker.sock").exists():
        raise StackUnavailable("no Docker engine is running")
    try:
        import docker  # type: ignore[import-untyped]
    except ImportError:
        raise StackUnavailable(
            "testcontainers is not installed (it is in the extra `stack`)"
        ) from None
    try:
        with closing(docker.from_env(timeout=5)) as client:
            client.ping()
    except (docker.errors.DockerException, OSError):
        raise StackUnavailable("the Docker engine does not answer") from None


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
