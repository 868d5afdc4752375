"""Apache Kafka on the machine's own Java: one node that is both broker and controller."""

import os
import re
import shutil
import subprocess
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from kafka.errors import KafkaError

from consumer.connections.kafka import KafkaConnection
from consumer.stack.processes import LOOPBACK, Child, Workspace, free_port
from consumer.stack.server import Server, StackUnavailable, StartFailed

# Shared with the container: one copy of everything, and no waiting for members that never come.
SINGLE_NODE = {
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    "share.coordinator.state.topic.num.partitions": "1",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "500",
}
_SMALL = {
    "num.io.threads": "2",
    "num.network.threads": "2",
    "background.threads": "2",
    "group.coordinator.threads": "1",
    "log.cleaner.dedupe.buffer.size": "2097152",
    "log.index.size.max.bytes": "1048576",
    # After a crash, the broker cannot register again until its old session has run out.
    "broker.session.timeout.ms": "5000",
    "broker.heartbeat.interval.ms": "500",
}
# A short-lived broker never earns back the optimising compiler or a parallel collector.
_JVM = ("-Xms64m", "-Xmx768m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")


def find_java() -> str:
    """The command of a Java that can run the broker."""
    home = os.environ.get("JAVA_HOME")
    problem = "Java is not installed"
    for java in filter(None, (home and shutil.which(f"{home}/bin/java"), shutil.which("java"))):
        banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
        if match := re.search(r'version "(?:1\.)?(\d+)', banner):
            if int(match[1]) >= 17:
                return java
            problem = f"Java is version {match[1]}, and Kafka needs 17"
    raise StackUnavailable(problem)


def launch_broker(
    workspace: Workspace,
    java: str,
    jars: Path,
    properties: Mapping[str, str] | None = None,
    format_options: Sequence[str] = (),
) -> Server:
    """Format a new broker's storage and launch it. `Server.start` waits for it.

    In `properties`, the value of `listeners` is added to the broker's own two.
    """
    port, controller = free_port(), f"{LOOPBACK}:{free_port()}"
    folder = workspace.folder / f"kafka-{port}"
    folder.mkdir()
    settings = {
        "process.roles": "broker,controller",
        "node.id": "1",
        "controller.quorum.voters": f"1@{controller}",
        "controller.listener.names": "CONTROLLER",
        "log.dirs": str(folder / "data"),
        **SINGLE_NODE,
        **_SMALL,
        **(properties or {}),
    }
    listeners = [f"PLAINTEXT://{LOOPBACK}:{port}", f"CONTROLLER://{controller}"]
    settings["listeners"] = ",".join(filter(None, [*listeners, settings.get("listeners")]))
    file, log = folder / "server.properties", folder / "log"
    file.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))

    jvm = [java, *_JVM, f"-Djava.io.tmpdir={folder}", "-Djava.net.preferIPv4Stack=true"]
    jvm += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{jars}/*"]
    formatter = ["kafka.tools.StorageTool", "format", "-t", uuid.uuid4().hex[:21] + "A"]
    if workspace.spawn([*jvm, *formatter, "-c", file, *format_options], log).wait():
        raise StartFailed(
            f"Kafka could not format its storage. If {jars} is damaged, delete it.\n"
            + log.read_text()[-2000:]
        )
    return Server("Kafka", port, Child(workspace, [*jvm, "kafka.Kafka", file], log), broker_answers)


def broker_answers(port: int) -> bool:
    """Whether the broker takes requests. Its port opens well before it does."""
    try:
        with KafkaConnection(f"{LOOPBACK}:{port}").admin(bootstrap_timeout_ms=2000) as admin:
            admin.list_topics()
    except KafkaError:
        return False
    return True
