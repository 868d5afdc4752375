"""The topics that fieldwatch creates, and the audit of those that it finds."""

import socket

import pytest
from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from consumer.connections.admin import Admin, Partition, TopicMetadata
from consumer.connections.audit import CHECKS, Subject, audit_kafka
from consumer.connections.kafka import KafkaConnection
from consumer.connections.outages import is_transient
from consumer.connections.topics import ensure_topics
from consumer.ingest.network import load_network
from consumer.local.stack.processes import LOOPBACK, free_port
from schemas.errors import UserError
from tests.consumer.service.rig import days
from tests.servers import wait_for

DAY_MS = 86_400_000


def test_scenario_32_new_topics_pass_the_audit_whatever_the_brokers_defaults(new_rig, kafka):
    rig = new_rig(create=False)
    network = load_network(rig.path, ["window.period=28d", "window.grace=2d"])
    careless = {
        "log.retention.ms": "3600000",
        "log.retention.bytes": "1000000000",
        "log.cleanup.policy": "compact,delete",
    }
    with kafka.admin() as client, Admin(kafka) as admin:
        client.alter_configs([ConfigResource("broker", "1", careless)])
        try:
            wait_for(lambda: admin.broker_config("log.retention.ms") == 3_600_000)
            ensure_topics(kafka, network)
            assert audit_kafka(admin, network) == []
            kept = admin.configs([rig.topics.readings], ["retention.ms"])[rig.topics.readings]
        finally:
            client.reset_configs([ConfigResource("broker", "1", list(careless))])
    assert int(kept["retention.ms"]) == 31 * DAY_MS + 1000


def test_scenario_32_a_replication_factor_that_cannot_be_had_is_refused(new_rig, kafka):
    rig = new_rig(create=False)
    for setting in ("topics.replication_factor=3", "topics.min_insync_replicas=2"):
        with pytest.raises(UserError, match=r"refuses to create .* only 1 broker"):
            ensure_topics(kafka, load_network(rig.path, [setting]))


def forbid(monkeypatch, key):
    """A broker's policy is a Java class of its operator's, so we answer in its place."""

    def create_topics(client, layouts, real=KafkaAdminClient.create_topics, **options):
        refused = [name for name, layout in layouts.items() if key in layout.get("configs", ())]
        allowed = {name: layout for name, layout in layouts.items() if name not in refused}
        answers = real(client, allowed, **options)["topics"] if allowed else []
        verdict = {"error_code": errors.PolicyViolationError.errno, "error_message": f"No {key}."}
        return {"topics": [*answers, *({"name": name, **verdict} for name in refused)]}

    monkeypatch.setattr(KafkaAdminClient, "create_topics", create_topics)


def test_scenario_32_a_policy_on_durability_is_obeyed_and_audited(new_rig, kafka, monkeypatch):
    forbid(monkeypatch, "retention.bytes")
    network = load_network(new_rig(create=False).path, ["window.period=28d"])
    ensure_topics(kafka, network)
    with Admin(kafka) as admin:
        found = [finding[:2] for finding in audit_kafka(admin, network)]
    # The broker's own week is too short for such a period. Estimates are still kept for ever.
    assert found == [("short_retention", network.topics.readings)]


def test_scenario_32_a_policy_that_would_let_estimates_expire_is_quoted(new_rig, monkeypatch):
    forbid(monkeypatch, "retention.ms")
    with pytest.raises(UserError, match=r"refuses to create .*: No retention\.ms; change"):
        new_rig()


def test_scenario_32_check_and_run_give_the_same_findings_and_refuse_nothing(new_rig):
    rig = new_rig(more='input = { time = ["time", "kafka:timestamp"] }')
    topics = rig.topics
    assert "Warning" not in rig.command("check")
    faults = [
        (topics.readings, "retention.ms", DAY_MS, "short_retention"),
        (topics.readings, "message.timestamp.type", "LogAppendTime", "timestamp_type"),
        (topics.readings, "unclean.leader.election.enable", "true", "unclean_election"),
        (topics.estimates, "retention.bytes", 10**9, "size_retention"),
        (topics.estimates, "cleanup.policy", "compact,delete", "compacted"),
        (topics.rejected, "retention.ms", 3_600_000, "short_retention"),
    ]
    for topic, key, value, _ in faults:
        rig.configure(topic, key, value)
    rig.send(days(0, 3))
    replica = rig.serve()
    rig.assert_exact(2)
    found, printed = {f[:2]: f.text for f in replica.statuses()[0].findings}, rig.command("check")
    assert found.keys() == {(code, topic) for topic, _, _, code in faults}
    for topic, key, _, code in faults:
        assert f"set its {key}" in found[code, topic]
        assert f"Warning: {found[code, topic]} ({code})" in printed


@pytest.mark.parametrize(
    ("leader", "replicas", "in_sync", "minimum", "codes"),
    [
        (1, [1, 2, 3], [1, 2, 3], 2, []),
        (1, [1], [1], 1, ["few_replicas"]),
        (1, [1], [1], 2, ["few_replicas"]),
        (1, [1, 2, 3], [1, 2, 3], 1, ["min_insync_replicas"]),
        (1, [1, 2, 3], [1, 2, 3], 3, ["min_insync_replicas"]),
        (1, [1, 2, 3], [1, 2], 2, ["under_replicated"]),
        (1, [1, 2, 3], [1], 2, ["topic_unavailable", "under_replicated"]),
        (-1, [1], [1], 1, ["topic_unavailable", "few_replicas"]),
    ],
)
def test_the_checks_of_replication(new_rig, leader, replicas, in_sync, minimum, codes):
    topic = TopicMetadata("t", "", [Partition(0, leader, replicas, in_sync)], set())
    config = {"min.insync.replicas": str(minimum)}
    subject = Subject(new_rig(create=False).network, "alerts", topic, config, 3, 0)
    assert [check.code for check in CHECKS if not check.roles and check.trouble(subject)] == codes


def test_a_timeout_that_the_producer_wraps_in_text_is_still_transient():
    assert is_transient(errors.KafkaError(f"unknown reasons: {errors.RequestTimedOutError()}"))
    assert not is_transient(errors.KafkaError(errors.InvalidTxnStateError()))


def test_scenario_35_dead_and_silent_bootstrap_addresses_cost_one_turn(stack):
    with socket.create_server((LOOPBACK, 0)) as silent:
        ports = (silent.getsockname()[1], free_port())
        kafka = KafkaConnection(",".join([*(f"{LOOPBACK}:{port}" for port in ports), stack.kafka]))
        for _ in range(8):
            kafka.admin(bootstrap_timeout_ms=60_000).close()
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()
