"""Real servers for tests, and `fieldwatch` as a process beside them."""

import os
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from contextlib import ExitStack

import pytest
from typer.testing import CliRunner

from consumer.cli import build_app
from consumer.connections.kafka import KafkaConnection
from consumer.connections.reader import read_topic
from consumer.connections.redis import RedisConnection
from consumer.local.stack import StackUnavailable, local_stack
from consumer.local.stack.broker import find_java
from consumer.local.stack.jars import kafka_jars
from consumer.local.stack.processes import LOOPBACK, Child, Workspace, free_port
from consumer.local.stack.valkey import find_valkey

FIELDWATCH = (sys.executable, "-m", "consumer")


def lacking(reason):
    """Skip for want of a server or tool. In CI, that is a failure."""
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"CI must run this test, but {reason}", pytrace=False)
    pytest.skip(str(reason))


def _required(find):
    try:
        return find()
    except StackUnavailable as reason:
        lacking(reason)


@pytest.fixture(scope="session")
def java():
    """The Java and the jars, for a test that launches a broker of its own."""
    return _required(lambda: (find_java(), kafka_jars(print)))


@pytest.fixture(scope="session")
def valkey():
    """The binary, for a test that launches a Redis server of its own."""
    return _required(find_valkey)


@pytest.fixture(scope="session")
def stack():
    """Kafka and Redis, shared by a worker's tests: give each test's network its own name."""
    with ExitStack() as cleanup:
        yield _required(lambda: cleanup.enter_context(local_stack()))


@pytest.fixture
def faulty_stack(stack):
    """The same servers, for a test that stops or freezes them. They are fixed afterwards."""
    yield stack
    for server in (stack.kafka_server, stack.redis_server):
        server.thaw()
        server.start()


@pytest.fixture(scope="session")
def kafka(stack):
    return KafkaConnection(stack.kafka)


@pytest.fixture
def redis(stack):
    with RedisConnection(stack.redis).client() as client:
        yield client


@pytest.fixture
def closed_port():
    """The address of a port that we hold, and that refuses connections."""
    with socket.socket() as held:
        held.bind((LOOPBACK, 0))
        yield f"{LOOPBACK}:{held.getsockname()[1]}"


@pytest.fixture
def workspace():
    with Workspace() as opened:
        yield opened


@pytest.fixture
def start_replica(stack, workspace):
    """A function like `Replica`, less its first two arguments. A failed test shows the logs."""
    started = []
    # In a shared group, one test's killed replica would delay the next test's join.
    group = f"fieldwatch-{uuid.uuid4().hex[:8]}"

    def start(*arguments, **options):
        options.setdefault("FIELDWATCH_GROUP", group)
        started.append(Replica(workspace, stack.environment, *arguments, **options))
        return started[-1]

    yield start
    for replica in started:
        print(f"--- replica at {replica.listen}\n{replica.output()[-20_000:]}")


class Replica(Child):
    """`fieldwatch run ARGUMENTS` as a process. Keywords are further environment variables."""

    def __init__(self, workspace, environment, *arguments, program=FIELDWATCH, **variables):
        port = free_port()
        self.listen = f"{LOOPBACK}:{port}"
        defaults = {"FIELDWATCH_LISTEN": self.listen, "FIELDWATCH_SESSION_TIMEOUT": "6s"}
        super().__init__(
            workspace,
            [*program, "run", *map(str, arguments)],
            workspace.folder / f"replica-{port}.log",
            {**environment, **defaults, **variables},
        )

    def get(self, path):
        """The status and text of a route, or (None, "") if nothing answers."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://{self.listen}{path}", timeout=5) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def metric(self, name, **labels):
        """The sum of the samples with this name and these labels; None if there are none."""
        from prometheus_client.parser import text_string_to_metric_families

        # To parse a whole page takes long, and tests ask for it again and again.
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(name)]
        values = [
            sample.value
            for family in text_string_to_metric_families("\n".join(lines))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def wait_until_ready(self, timeout=120):
        def ready():
            assert self.running, f"the replica exited:\n{self.output()}"
            return self.get("/readyz")[0] == 200

        wait_for(ready, "the replica to be ready", timeout)
        return self


def wait_for(condition, what="the condition", timeout=120, interval=0.1):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what}")
        time.sleep(interval)
    return value


def fieldwatch(environment, *arguments, status=0, timeout=240, **options):
    """Run a command to its end, check its exit status, and return the finished process."""
    done = subprocess.run(
        [*FIELDWATCH, *map(str, arguments)],
        env=environment,
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
    assert done.returncode == status, f"exit status {done.returncode}:\n{done.stderr}"
    return done


def in_process(environment, *arguments, input=None):
    """What a command prints. It spares a process's imports, and raises its UserError."""
    words = list(map(str, arguments))
    done = CliRunner().invoke(build_app(), words, input, environment, catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


def committed(kafka, topic):
    """All of a topic's committed records."""
    return list(read_topic(kafka, topic, from_start=True, until_end=True))


def wait_for_records(kafka, topic, count, timeout=120):
    """All of a topic's committed records, once there are at least `count`."""

    def enough():
        records = committed(kafka, topic)
        return len(records) >= count and records

    return wait_for(enough, f"{count} records on {topic}", timeout, interval=0.3)
