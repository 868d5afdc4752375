"""A short campaign, and the verifier put to the test on its topics."""

import copy
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import pytest

from consumer.stack.processes import Workspace
from tests.campaign import verifier
from tests.campaign.faults import DECK, deal
from tests.campaign.plants import unnoticed
from tests.campaign.run import campaign

pytestmark = pytest.mark.timeout(900)

FAULTS = ["freeze_a_replica", "flush_redis_and_kill", "restart_redis", "kill_the_broker"]


@pytest.fixture(scope="module")
def outcome(stack):
    with Workspace() as workspace:
        try:
            yield campaign(stack, workspace, FAULTS, seed=1)
        finally:
            stack.redis_server.start()
            stack.kafka_server.start()


def test_nothing_is_lost_or_repeated(outcome):
    assert outcome.problems == []
    assert list(outcome.faults) == FAULTS
    assert all(outcome.figures[kind] for kind in ("estimates", "rejected", "maps"))


def test_the_verifier_notices_planted_losses_and_repeats(outcome):
    assert [unnoticed(*item) for item in outcome.evidence.items()] == [[]] * 4


def test_the_verifier_notices_a_number_that_differs_from_replay(outcome):
    subject, evidence = next(iter(outcome.evidence.items()))
    estimates = copy.deepcopy(evidence.estimates)
    estimates[2]["parameters"]["alpha"]["mean"] += 1e-12
    problems = verifier.compare_with_replay(subject, replace(evidence, estimates=estimates))
    assert problems == ["1 estimates differ from replay's, from 2 on"]


def test_the_verifier_notices_a_repeat_on_the_topic_itself(outcome, stack, kafka):
    subject = next(iter(outcome.evidence))
    topic = f"{subject.name}.estimates"
    with kafka.producer() as producer:
        producer.send(topic, verifier.read(stack.kafka, topic)[1][2]).get()
    assert "step 1 is repeated" in verifier.account(subject, verifier.gather(stack.kafka, subject))


def test_the_verifier_shares_no_code_with_the_service():
    script = "import sys, tests.campaign.verifier; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "confluent_kafka" in loaded
    assert not {"consumer", "schemas", "filtercore", "kafka"}.intersection(loaded)


def test_the_seed_decides_the_faults_and_each_kind_has_its_share():
    first, again, other = (deal(210, seed) for seed in (1, 1, 2))
    assert first == again != other
    assert [Counter(faults) for faults in first[:5]] == [DECK] * 5
    assert len(first[5]) == 10
