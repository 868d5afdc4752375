"""Which way the stack runs, and what it says when none can. Stand-ins play the tools."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from consumer.local.stack import StackUnavailable, local_stack
from consumer.local.stack.containers import describe_containers, engine_socket, require_docker
from consumer.local.stack.jars import kafka_jars
from consumer.local.stack.processes import LOOPBACK
from schemas.errors import UserError


@pytest.fixture
def tools(tmp_path, monkeypatch, closed_port):
    """A machine with no Docker, Java, Maven or cache. Returns a function that adds a tool."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("DOCKER_HOST", f"tcp://{closed_port}")
    for name in ("JAVA_HOME", "FIELDWATCH_STACK"):
        monkeypatch.delenv(name, raising=False)

    def add(name, script):
        (folder / name).write_text(f"#!/bin/sh\nPATH=/usr/bin:/bin\n{script}\n")
        (folder / name).chmod(0o755)

    return add


@pytest.fixture
def docker_engine(monkeypatch):
    """Something that answers as Docker's API does, and runs nothing. Yields its orders."""
    asked = []

    class Engine(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"OK" if self.path.endswith("_ping") else b'{"ApiVersion": "1.45"}')

        def do_POST(self):
            asked.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])) or "{}"))
            self.send_error(500)

    with HTTPServer((LOOPBACK, 0), Engine) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("DOCKER_HOST", f"tcp://{LOOPBACK}:{server.server_port}")
        yield asked
        server.shutdown()


@pytest.mark.parametrize(
    ("java", "maven", "reason"),
    [
        (None, None, "Java is not installed"),
        ("1.8.0_402", None, "Java is version 8, and Kafka needs 17"),
        ("21.0.2", None, r"Maven \(mvn\) is not installed"),
        ("17", "echo '[ERROR] offline'; exit 1", "Maven could not fetch Kafka: .* offline"),
    ],
)
def test_an_unavailable_stack_says_what_each_way_lacks(tools, java, maven, reason):
    if java:
        tools("java", f"echo 'openjdk version \"{java}\"' >&2")
    if maven:
        tools("mvn", maven)
    expected = f"Docker engine does not answer, and {reason}"
    with pytest.raises(StackUnavailable, match=expected), local_stack():
        pass


def test_a_misspelt_way_is_refused(monkeypatch):
    monkeypatch.setenv("FIELDWATCH_STACK", "podman")
    with pytest.raises(UserError, match="use docker or java"), local_stack():
        pass


def test_simultaneous_first_uses_fetch_the_jars_once(tools, tmp_path):
    calls = tmp_path / "calls"
    tools("mvn", f"echo >> {calls}; mkdir jars; touch jars/a; sleep 0.3; touch jars/b")
    with ThreadPoolExecutor() as pool:
        found = pool.map(lambda _: sorted(p.name for p in kafka_jars(str).iterdir()), range(4))
    assert list(found) == [["a", "b"]] * 4
    assert calls.read_text() == "\n"


def test_a_broken_fetch_is_not_mistaken_for_the_jars(tools):
    tools("mvn", "mkdir jars; touch jars/half; exit 1")
    with pytest.raises(StackUnavailable):
        kafka_jars(str)
    tools("mvn", "mkdir jars; touch jars/whole")
    assert [path.name for path in kafka_jars(str).iterdir()] == ["whole"]


@pytest.mark.usefixtures("docker_engine")
def test_containers_listen_on_loopback_and_allow_transactions():
    require_docker()
    kafka, redis = describe_containers(20001, 20002)
    assert kafka.ports == {"9093": (LOOPBACK, 20001)}
    assert redis.ports == {"6379": (LOOPBACK, 20002)}
    assert kafka.kraft_enabled
    assert kafka.env["KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR"] == "1"
    assert kafka.env["KAFKA_TRANSACTION_STATE_LOG_MIN_ISR"] == "1"


@pytest.mark.usefixtures("docker_engine")
def test_the_engine_is_found_through_the_current_context(tmp_path, monkeypatch, closed_port):
    def use(host):
        folder = tmp_path / "contexts" / "meta" / sha256(b"colima").hexdigest()
        folder.mkdir(parents=True, exist_ok=True)
        endpoints = {"docker": {"Host": host, "SkipTLSVerify": False}}
        (folder / "meta.json").write_text(
            json.dumps({"Name": "colima", "Metadata": {}, "Endpoints": endpoints})
        )

    (tmp_path / "config.json").write_text('{"currentContext": "colima"}')
    use(os.environ["DOCKER_HOST"])
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    monkeypatch.delenv("DOCKER_HOST")
    monkeypatch.delenv("DOCKER_CONTEXT", raising=False)
    require_docker()
    use(f"ssh://{closed_port}")
    with pytest.raises(StackUnavailable, match="context names another machine"):
        require_docker()


@pytest.mark.parametrize(
    ("path", "platform", "mounted"),
    [
        ("/run/user/1000/docker.sock", "linux", "/run/user/1000/docker.sock"),
        ("/home/me/.docker/desktop/docker.sock", "linux", "/var/run/docker.sock"),
        ("/Users/me/.colima/default/docker.sock", "darwin", "/var/run/docker.sock"),
    ],
)
def test_the_reaper_is_given_the_socket_that_the_engine_sees(path, platform, mounted):
    assert engine_socket(f"unix://{path}", platform) == mounted


@pytest.mark.usefixtures("tools")
def test_an_engine_that_cannot_start_containers_gives_way_to_java(docker_engine):
    expected = "Docker could not start the servers .*, and Java is not installed"
    with pytest.raises(StackUnavailable, match=expected), local_stack():
        pass
    (reaper,) = docker_engine
    assert "ryuk" in reaper["Image"]
    assert reaper["HostConfig"]["PortBindings"] == {
        "8080/tcp": [{"HostIp": LOOPBACK, "HostPort": ""}]
    }


@pytest.mark.usefixtures("tools")
@pytest.mark.parametrize(
    ("ci", "status", "outcome"), [("", 0, "1 skipped"), ("true", 1, "1 error")]
)
def test_a_broker_test_with_no_stack_skips_except_in_ci(tmp_path, ci, status, outcome):
    (tmp_path / "test_one.py").write_text("def test_one(stack): pass\n")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "tests.servers", "-ra", tmp_path / "test_one.py"],
        env={**os.environ, "CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "COLUMNS": "200"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == status
    assert outcome in done.stdout
    assert "Java is not installed" in done.stdout
