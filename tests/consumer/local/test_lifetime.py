"""The local stack: where it listens, and that nothing of it outlives its parent."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from consumer.connections.kafka import KafkaConnection
from consumer.connections.redis import RedisConnection
from consumer.local.stack import StackUnavailable, local_stack
from consumer.local.stack.processes import LOOPBACK
from consumer.local.stack.server import StartFailed
from consumer.local.stack.valkey import launch_valkey
from tests.servers import FIELDWATCH, wait_for


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.usefixtures("java", "valkey")
def test_the_command_serves_on_loopback_until_it_is_terminated(tmp_path):
    environment = {**os.environ, "TMPDIR": str(tmp_path), "FIELDWATCH_STACK": "java"}
    with psutil.Popen([*FIELDWATCH, "stack"], stdout=subprocess.PIPE, env=environment) as command:
        try:
            addresses = json.loads(command.stdout.readline())
            with KafkaConnection(addresses["kafka"]).admin() as admin:
                assert admin.list_topics() == []
            assert RedisConnection(addresses["redis"]).client().ping()
            children = command.children(recursive=True)
            listening = [
                connection.laddr.ip
                for child in children
                for connection in child.net_connections()
                if connection.status == psutil.CONN_LISTEN
            ]
            assert listening == [LOOPBACK] * 3
        finally:
            command.terminate()
        assert command.stdout.read() == b""
        assert command.wait(60) == 0
    assert all(map(gone, children))
    assert not list(tmp_path.iterdir())


def test_a_cluster_is_refused_where_only_docker_is_allowed(monkeypatch):
    monkeypatch.setenv("FIELDWATCH_STACK", "docker")
    with pytest.raises(StackUnavailable, match="needs Java 17"), local_stack(brokers=3):
        pass


PARENT = """
import sys, time
from consumer.local.stack.processes import Workspace
from consumer.local.stack.valkey import find_valkey, launch_valkey
workspace = Workspace()
running, frozen = (launch_valkey(workspace, find_valkey()) for _ in range(2))
running.start()
frozen.start()
frozen.freeze()
print(workspace.folder, flush=True)
time.sleep(300)
"""


@pytest.mark.usefixtures("valkey")
def test_servers_and_their_data_go_when_the_parent_is_killed():
    with psutil.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE, text=True) as parent:
        folder = Path(parent.stdout.readline().strip())
        children = parent.children(recursive=True)
        existed = len(list(folder.iterdir()))
        parent.send_signal(signal.SIGKILL)
    assert (len(children), existed) == (3, 2)
    wait_for(lambda: all(map(gone, children)) and not folder.exists(), "the reaper")


def test_a_server_keeps_its_port_and_loses_unsaved_writes_in_a_crash(workspace, valkey):
    server = launch_valkey(workspace, valkey)
    server.start()
    client = RedisConnection(f"redis://{server.address}").client()
    client.set("key", "saved")
    server.stop()
    server.start()
    client.set("key", "unsaved")
    server.stop(kill=True)
    server.start()
    assert client.get("key") == b"saved"


def test_a_server_that_cannot_start_shows_its_log(workspace, valkey):
    with pytest.raises(StartFailed, match=r"(?s)Valkey did not start.*no-such-setting"):
        launch_valkey(workspace, valkey, ["no-such-setting yes"]).start()
