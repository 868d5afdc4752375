"""Apache Kafka on the machine's own Java. Each node is both broker and controller."""

import os
import re
import shutil
import subprocess
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from kafka.errors import KafkaError

from consumer.connections.kafka import KafkaConnection
from consumer.local.stack.jvm import Jvm
from consumer.local.stack.processes import LOOPBACK, Child, Workspace, free_port
from consumer.local.stack.server import Server, StackUnavailable, StartFailed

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
    # An idle controller would write an empty record twice a second.
    "metadata.max.idle.interval.ms": "0",
}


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


def launch_brokers(
    workspace: Workspace,
    jvm: Jvm,
    nodes: Sequence[Mapping[str, str]],
    format_options: Sequence[str] = (),
) -> list[Server]:
    """Format and launch one broker for each mapping of properties. `Server.start` waits for one.

    The properties `listeners` and `advertised.listeners` are added to the broker's own.
    """
    ports = {node: (free_port(), free_port()) for node in range(1, len(nodes) + 1)}
    voters = ",".join(f"{node}@{LOOPBACK}:{port}" for node, (_, port) in ports.items())
    cluster, servers = uuid.uuid4().hex[:21] + "A", []
    for (node, (port, controller)), properties in zip(ports.items(), nodes, strict=True):
        folder = workspace.folder / f"kafka-{port}"
        folder.mkdir()
        settings = {
            "process.roles": "broker,controller",
            "node.id": str(node),
            "controller.quorum.voters": voters,
            "controller.listener.names": "CONTROLLER",
            "log.dirs": str(folder / "data"),
            # Apart, so that a broker can lose its records while its controller keeps its votes.
            "metadata.log.dir": str(folder / "metadata"),
            **SINGLE_NODE,
            **_SMALL,
            **_replication(len(nodes)),
            **properties,
        }
        listeners = [f"PLAINTEXT://{LOOPBACK}:{port}", f"CONTROLLER://{LOOPBACK}:{controller}"]
        settings["listeners"] = ",".join(filter(None, [*listeners, settings.get("listeners")]))
        if advertised := settings.get("advertised.listeners"):
            settings["advertised.listeners"] = f"{listeners[0]},{advertised}"
        file, log = folder / "server.properties", folder / "log"
        file.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        if node == 1:
            blank = folder / "blank"
            formatter = ["kafka.tools.StorageTool", "format", "-t", cluster, "-c", str(file)]
            if workspace.spawn([*jvm.command(folder), *formatter, *format_options], log).wait():
                raise StartFailed(
                    f"Kafka could not format its storage. If {jvm.jars} is damaged, delete it.\n"
                    + log.read_text()[-2000:]
                )
            shutil.copytree(folder / "metadata", blank)
        else:
            # The formatter takes seconds, and only the label differs from node to node.
            shutil.copytree(blank, folder / "metadata")
            for disk in ("data", "metadata"):
                label_disk(folder / disk, cluster, node)
        child = Child(workspace, [*jvm.command(folder), "kafka.Kafka", file], log)
        servers.append(Server("Kafka", port, child, broker_answers))
    return servers


def share_classes(workspace: Workspace, jvm: Jvm) -> None:
    """Run a broker once, to keep the classes that it loads. Later ones then start faster."""
    with jvm.recording() as recorder:
        if recorder:
            [broker] = launch_brokers(workspace, recorder, [{}])
            broker.start()
            broker.stop()


def label_disk(disk: Path, cluster: str, node: int) -> None:
    """Mark a folder as formatted. The broker gives it an id of its own when it starts."""
    disk.mkdir(exist_ok=True)
    (disk / "meta.properties").write_text(f"version=1\ncluster.id={cluster}\nnode.id={node}\n")


def _replication(brokers: int) -> dict[str, str]:
    """Kafka's own topics survive the loss of a broker. Other topics get what their maker asks."""
    if brokers == 1:
        return {}
    copies = min(brokers, 3)
    return {
        "offsets.topic.replication.factor": str(copies),
        "transaction.state.log.replication.factor": str(copies),
        "transaction.state.log.min.isr": str(copies - 1),
        # A dead broker's partitions have no leader for this long.
        "broker.session.timeout.ms": "2500",
        # And first for about these, if it was the active controller.
        "controller.quorum.fetch.timeout.ms": "1500",
        "controller.quorum.election.timeout.ms": "700",
        "controller.quorum.election.backoff.max.ms": "300",
        "replica.fetch.backoff.ms": "200",
    }


def broker_answers(port: int) -> bool:
    """Whether the broker takes requests. Its port opens well before it does."""
    try:
        with KafkaConnection(f"{LOOPBACK}:{port}").admin(bootstrap_timeout_ms=2000) as admin:
            admin.list_topics()
    except KafkaError:
        return False
    return True
