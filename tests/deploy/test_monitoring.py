"""The Compose file's replicas and feed as processes, scraped by a real Prometheus."""

import json
import re
import urllib.error
import urllib.parse
import urllib.request
import uuid
from types import SimpleNamespace

import pytest
import yaml

from consumer.local.stack.processes import LOOPBACK, Child, Workspace, free_port
from tests.deploy.deployed import DEPLOY, load, promtool, tool
from tests.servers import FIELDWATCH, Replica, wait_for

SERVICES = load("compose.yaml")["services"]
DASHBOARD = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())


class Prometheus:
    """With the Compose file's settings, but for the targets and a faster pace."""

    def __init__(self, workspace, targets):
        settings, file = load("prometheus/prometheus.yml"), workspace.folder / "prometheus.yml"
        settings["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        settings["rule_files"] = [str(DEPLOY / "prometheus" / f) for f in settings["rule_files"]]
        settings["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
        file.write_text(yaml.safe_dump(settings))
        self._address = f"{LOOPBACK}:{free_port()}"
        command = [
            tool("prometheus", "prometheus"),
            f"--config.file={file}",
            f"--storage.tsdb.path={workspace.folder / 'samples'}",
            f"--web.listen-address={self._address}",
        ]
        workspace.spawn(command, workspace.folder / "prometheus.log")

    def api(self, route, **parameters):
        """A route's data, or None while the server starts."""
        url = f"http://{self._address}/api/v1/{route}?{urllib.parse.urlencode(parameters)}"
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
                return json.load(answer)["data"]
        except urllib.error.HTTPError as error:
            assert error.code == 503, f"{parameters}: {error.read()}"  # noqa: PT017
        except OSError:
            pass
        return None

    def values(self, query):
        """The numbers that a query gives now. NaN is no data to a person."""
        series = (self.api("query", query=query) or {}).get("result", ())
        return [float(each["value"][1]) for each in series if each["value"][1] != "NaN"]

    def alerts(self):
        """Those whose condition holds, however briefly."""
        return {alert["labels"]["alertname"] for alert in self.api("alerts")["alerts"]}


@pytest.fixture(scope="module")
def system(stack):
    name = f"ops-{uuid.uuid4().hex[:8]}"

    def command(service):
        verb, file, *options = SERVICES[service]["command"]
        return [verb, DEPLOY / "network" / file, *options, f"--set=name={name}"]

    with Workspace() as workspace:
        replicas = [
            Replica(workspace, stack.environment, *command(service)[1:], FIELDWATCH_GROUP=name)
            for service in ("replica-1", "replica-2")
        ]
        prometheus = Prometheus(workspace, [replica.listen for replica in replicas])
        for replica in replicas:
            replica.wait_until_ready(240)
        # From the past, so as not to wait ten seconds for each period.
        feed = [*FIELDWATCH, *command("feed"), "--start=2026-01-01", "--pace=100ms"]
        Child(workspace, feed, workspace.folder / "feed.log", stack.environment)
        wait_for(lambda: prometheus.values("fieldwatch_last_step >= 40"), "40 periods")
        yield SimpleNamespace(name=name, replicas=replicas, prometheus=prometheus)


def test_promtool_finds_no_fault_in_the_metrics(system):
    for replica in system.replicas:
        text = replica.get("/metrics")[1]
        assert "fieldwatch_build_info" in text
        assert promtool("check", "metrics", input=text) == ""


def test_every_dashboard_query_returns_data(system):
    queries = [
        target["expr"].replace("$network", system.name).replace("$__rate_interval", "1m")
        for panel in DASHBOARD["panels"]
        if panel["type"] != "row"
        for target in panel["targets"]
    ]
    assert len(queries) > 30
    assert [query for query in queries if not system.prometheus.values(query)] == []

    [variable] = (each for each in DASHBOARD["templating"]["list"] if each["type"] == "query")
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
    assert system.prometheus.api(f"label/{label}/values", **{"match[]": metric}) == [system.name]


def test_the_probes_pass_on_the_owner_and_on_the_standby(system):
    [container] = load("kubernetes/deployment.yaml")["spec"]["template"]["spec"]["containers"]
    paths = [
        container[f"{k}Probe"]["httpGet"]["path"] for k in ("startup", "liveness", "readiness")
    ]
    assert sorted(system.prometheus.values("fieldwatch_network_owned")) == [0, 1]
    for replica in system.replicas:
        assert [replica.get(path)[0] for path in paths] == [200, 200, 200]


def test_the_service_logs_nothing_but_json(system):
    lines = [line for replica in system.replicas for line in replica.output().splitlines()]
    messages = [each["message"] for each in map(json.loads, lines) if "network" in each]
    assert any(message.startswith("took over") for message in messages)


def test_no_alert_is_pending_until_the_replicas_stop(system):
    prometheus = system.prometheus
    wait_for(lambda: not prometheus.alerts(), "the alerts of start-up to clear", timeout=20)
    rules = [rule for group in prometheus.api("rules")["groups"] for rule in group["rules"]]
    assert {rule["health"] for rule in rules} == {"ok"}

    assert [replica.stop() for replica in system.replicas] == [0, 0]
    expected = {"FieldwatchDown", "FieldwatchNoOwner"}
    wait_for(lambda: prometheus.alerts() == expected, expected, timeout=30)
