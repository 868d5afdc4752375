"""Against a real Alertmanager, which pages a webhook of the tests' own."""

import json
import shutil
from contextlib import suppress

import pytest

from consumer.connections.endpoint import Endpoint, EndpointDownError
from consumer.connections.environment import Variables
from consumer.local.stack.processes import LOOPBACK, Child, free_port
from consumer.notify.receivers import Alertmanager
from tests.consumer.connections.web import StandIn
from tests.servers import lacking, wait_for

CONFIG = """
route: {{ receiver: pager, group_by: [id], group_wait: 300ms, group_interval: 300ms }}
receivers: [{{ name: pager, webhook_configs: [{{ url: "{url}", send_resolved: true }}] }}]
"""
HOSTILE = '{{ .Labels }} <b onload="x">\\"},{"labels":{"a":"b"}} %s Zürich 東京'


class Pager(StandIn):
    def __init__(self):
        super().__init__()
        self.alerts = []

    def respond(self, path, body):
        self.alerts += body["alerts"]
        return 200, b""

    def wait_for(self, *expected):
        wait_for(lambda: len(self.alerts) >= len(expected), f"{expected}", timeout=60)
        assert [f"{a['status']} {a['labels']['id']}" for a in self.alerts] == list(expected)


@pytest.fixture
def pager():
    with Pager() as server:
        yield server


class Server(Child):
    """On loopback, with the port that a cluster gossips on turned off."""

    def __init__(self, workspace, pager):
        binary = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
        if not binary:
            lacking("Alertmanager is not installed")
        folder, address = workspace.folder, f"{LOOPBACK}:{free_port()}"
        (folder / "alertmanager.yml").write_text(CONFIG.format(url=pager.url))
        flags = [f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/data"]
        flags += [f"--web.listen-address={address}", "--cluster.listen-address="]
        super().__init__(workspace, [binary, *flags], folder / "alertmanager.log")
        self.endpoint = Endpoint("Alertmanager", f"http://{address}", Variables("UNSET", {}))

    def firing(self):
        """The summary of each alert, by its id."""
        with suppress(EndpointDownError):
            alerts = json.loads(self.endpoint.ask("/api/v2/alerts").body)
            return {each["labels"]["id"]: each["annotations"]["summary"] for each in alerts}
        return None


@pytest.fixture
def server(workspace, pager):
    return Server(workspace, pager)


def test_a_cluster_pages_once_and_is_resolved(topic, server, pager, start):
    receiver = Alertmanager(server.endpoint, hold=3600)
    stop = start(topic.network, receiver)
    topic.publish(*topic.rising("one", "ab"))
    pager.wait_for("firing one")
    labels = {"alertname": "FieldwatchNotice", "network": topic.network.name, "kind": "rise"}
    assert pager.alerts[0]["labels"] == labels | {"id": "one"}
    assert pager.alerts[0]["startsAt"] == "2026-02-27T00:00:00Z"

    stop()
    start(topic.network, receiver)
    topic.publish(*topic.rising("one", "c", before="ab"))
    wait_for(lambda: server.firing() == {"one": "Rising at a b c."}, "the third site")
    topic.publish(*topic.clearing("one", "abc"))
    pager.wait_for("firing one", "resolved one")
    assert server.firing() == {}


def test_what_comes_and_goes_during_an_outage_still_pages(topic, server, pager, start):
    server.stop(kill=True)
    start(topic.network, Alertmanager(server.endpoint, hold=4), from_start=True)
    topic.publish(*topic.rising("brief", "ab"))
    topic.publish(*topic.clearing("brief", "ab"))
    server.start()
    pager.wait_for("firing brief", "resolved brief")
    assert pager.alerts[0]["annotations"]["summary"] == "Rising at a b."


def test_it_is_reminded_after_both_have_restarted(topic, server, start):
    receiver = Alertmanager(server.endpoint, hold=0)
    topic.publish(*topic.rising("long", "a"), *topic.rising("short", "b"))
    stop = start(topic.network, receiver)
    wait_for(lambda: len(server.firing() or ()) == 2, "both notices")
    topic.publish(*topic.clearing("short", "b"))
    wait_for(lambda: len(server.firing()) == 1, "one to be resolved")
    for restarts_too in (False, True):
        if restarts_too:
            stop()
        server.stop(kill=True)
        server.start()
        if restarts_too:
            start(topic.network, receiver)
        assert wait_for(server.firing, "a reminder") == {"long": "Rising at a."}


def test_users_text_stays_text(topic, server, pager, start):
    topic.publish(topic.event("raised", HOSTILE, message=f"\x1b[31m{HOSTILE}\r\nBcc: x\0"))
    start(topic.network, Alertmanager(server.endpoint, hold=0))
    pager.wait_for(f"firing silent/{HOSTILE}")
    assert pager.alerts[0]["labels"]["site"] == HOSTILE
    assert pager.alerts[0]["annotations"]["summary"] == f"{HOSTILE} Bcc: x"
