"""A short campaign on three brokers and Sentinel, and the verifier put to the test on it."""

import copy
from dataclasses import replace

import pytest
from kafka.admin import ConfigResource

from consumer.connections.kafka import KafkaConnection
from consumer.local.stack.processes import Workspace
from tests.campaign import verifier
from tests.campaign.cluster import three_brokers
from tests.campaign.plants import unnoticed
from tests.campaign.run import campaign
from tests.campaign.subjects import NETWORKS

pytestmark = pytest.mark.timeout(900)

VOLLEYS = [
    ["lose_a_broker", "freeze_a_replica", "fail_redis_over", "run_a_clock_fast"],
    # The broker is still away, so every replica starts, and rebuilds, without it.
    ["flush_redis_and_kill_all"],
    ["restart_a_broker", "kill_the_primary", "cut_the_kafka_link", "freeze_a_clock"],
]


@pytest.fixture(scope="module")
def cluster(java, valkey):
    with three_brokers() as started:
        yield started


@pytest.fixture(scope="module")
def outcome(cluster):
    with Workspace() as workspace:
        yield campaign(cluster, workspace, VOLLEYS, seed=1)


def test_scenario_32_our_topics_survive_the_loss_of_a_broker(outcome, cluster):
    ours = {key: each for key, each in cluster.partitions().items() if not key[0].startswith("__")}
    topics = {topic for topic, _ in ours}
    kinds = {topic.rpartition(".")[2] for topic in topics}
    assert kinds == {
        "readings",
        "estimates",
        "rejected",
        "alerts",
        "maps",
        "provisional",
        "revisions",
    }
    assert {len(each.replicas) for each in ours.values()} == {3}
    asked = [ConfigResource("topic", topic, ["min.insync.replicas"]) for topic in topics]
    with KafkaConnection(cluster.stack.kafka).admin() as admin:
        described = admin.describe_configs(asked, config_filter="all")["topic"]
    assert {described[topic]["min.insync.replicas"]["value"] for topic in topics} == {"2"}


def test_scenario_35_nothing_is_lost_or_repeated_as_brokers_come_and_go(outcome):
    assert outcome.problems == []
    assert [volley.struck for volley in outcome.volleys] == VOLLEYS
    assert outcome.figures["starts given up for want of Kafka"] == 0
    assert outcome.figures["takeovers that rebuilt from Kafka"] >= len(outcome.evidence)
    assert all(outcome.figures[kind] for kind in ("estimates", "rejected", "maps", "revisions"))


def test_the_verifier_notices_planted_losses_and_repeats(outcome):
    assert [unnoticed(*item) for item in outcome.evidence.items()] == [[]] * len(NETWORKS)


def test_the_verifier_notices_a_number_that_differs_from_replay(outcome):
    subject, evidence = next(iter(outcome.evidence.items()))
    estimates = copy.deepcopy(evidence.estimates)
    estimates[2]["parameters"]["alpha"]["mean"] += 1e-12
    problems = verifier.compare_with_replay(subject, replace(evidence, estimates=estimates))
    assert problems == ["1 estimates differ from replay's, from 2 on"]


def test_the_verifier_notices_a_revision_a_look_or_a_part_that_differs_from_replay(outcome):
    found = {
        subject.name.rpartition("-")[2]: (subject, e) for subject, e in outcome.evidence.items()
    }
    subject, evidence = copy.deepcopy(found["living"])
    evidence.revisions[-1]["sites"][0]["state"]["mean"] += 1e-12
    problem = f"1 estimates differ from replay's, from {evidence.revisions[-1]['step']} on"
    assert verifier.compare_with_replay(subject, evidence) == [problem]

    subject, evidence = copy.deepcopy(found["watchful"])
    evidence.provisional[-1]["sites"][0]["state"]["mean"] += 1e-12
    assert evidence.maps.pop()["part"] > 1
    problems = verifier.compare_with_replay(subject, evidence)
    assert [problem.split(" differ")[0] for problem in problems] == ["1 maps", "1 provisional"]


def test_the_verifier_notices_a_repeat_on_the_topic_itself(outcome, cluster):
    subject, servers = next(iter(outcome.evidence)), cluster.stack.kafka
    topic = f"{subject.name}.estimates"
    with KafkaConnection(servers).producer() as producer:
        producer.send(topic, verifier.read(servers, topic)[1][2]).get()
    assert "step 1 is repeated" in verifier.account(subject, verifier.gather(servers, subject))


def test_the_verifier_notices_a_filter_that_an_upgrade_has_moved(outcome):
    subject, evidence = next(iter(outcome.evidence.items()))
    estimates = copy.deepcopy(evidence.estimates)
    estimates[2]["sites"][0]["state"]["mean"] += 1e-3
    problems = verifier.compare_with_replay(
        subject._replace(upgraded_until=4), replace(evidence, estimates=estimates)
    )
    assert problems == ["step 2 does not carry on from the older release"]


def test_scenario_35_a_commit_outlives_its_coordinator(outcome, cluster):
    """Without a new producer, which the service makes only after a call's whole deadline."""
    topic = f"{next(iter(outcome.evidence)).name}.alerts"
    producer = KafkaConnection(cluster.stack.kafka).producer(transactional_id="outliving")
    try:
        producer.init_transactions()
        coordinator = cluster.partitions()["__transaction_state", 0].leader
        cluster.stack.brokers[coordinator - 1].stop(kill=True)
        producer.begin_transaction()
        assert producer.send(topic, b"{}").get(timeout=60).offset >= 0
        producer.commit_transaction()
    finally:
        producer.close(timeout=60)
