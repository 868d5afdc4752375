"""What operators do to a network's topics and offsets, and what they ask of its time limits."""

import os
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from kafka import OffsetAndMetadata, TopicPartition
from kafka.admin import ConfigResource

from consumer.connections.redis import RedisConnection
from consumer.pipeline.estimation.estimator import Estimator
from consumer.service.commit.committer import Committer
from consumer.service.group import owner
from consumer.service.reading.source import ReadingsSource
from consumer.service.recovery import last_commit
from consumer.service.servers import Servers
from schemas.errors import UserError
from tests.consumer.service.rig import OUTPUTS, days
from tests.servers import committed, wait_for


def finding(replica, code):
    """The text of a finding, once it stands."""

    def texts():
        assert replica.running, replica.output()
        return [f.text for status in replica.statuses() for f in status.findings if f.code == code]

    return wait_for(texts, f"the finding {code}")[0]


def wait_for_detail(replica, words):
    wait_for(lambda: words in replica.statuses()[0].detail, f"the status to say {words!r}")


def remake(rig, kafka, topic, partitions=1):
    rig.delete(topic)
    with kafka.admin() as admin:
        admin.create_topics({topic: {"num_partitions": partitions}}, wait_for_metadata=True)


@contextmanager
def looking_away(monkeypatch):
    """The owner reads nothing meanwhile, as in a long step."""
    away, back = threading.Event(), threading.Event()

    def feed(readings, real=ReadingsSource.feed):
        away.set()
        back.wait()
        return real(readings)

    monkeypatch.setattr(ReadingsSource, "feed", feed)
    try:
        wait_for(away.is_set, "the owner to look away")
        yield
    finally:
        back.set()


def compact(rig, kafka):
    """Let the broker drop all of the rig's readings but the last few, which share one key."""
    topic = rig.topics.readings
    with kafka.admin() as admin:
        admin.alter_configs([ConfigResource("broker", "1", {"log.cleaner.backoff.ms": "200"})])
    eager = {"segment.ms": 1, "min.cleanable.dirty.ratio": 0.0, "cleanup.policy": "compact"}
    for key, value in eager.items():
        rig.configure(topic, key, value)
    rig.send([rig.sent[-1]])
    wait_for(lambda: committed(kafka, topic)[0].offset > 0, "the log to be compacted")
    rig.configure(topic, "cleanup.policy", "delete")


@pytest.mark.parametrize(("before", "after"), [(1, 1), (2, 1), (1, 2)])
def test_scenario_27_readings_made_anew_under_an_owner_commit_nothing(
    new_rig, kafka, monkeypatch, before, after
):
    rig = new_rig(partitions=before)
    rig.send(days(0, 3))
    replica = rig.serve()
    rig.estimates(2)
    with looking_away(monkeypatch):
        remake(rig, kafka, rig.topics.readings, after)
        rig.send(days(3, 9))

    assert "was made anew" in replica.refusal()
    assert len(rig.estimates()) == 2
    rig.command("rebuild", "--accept-loss")
    rig.serve()
    rig.assert_exact(8)


def test_scenario_11_readings_deleted_under_an_owner_are_named_and_not_skipped(rig, monkeypatch):
    rig.send(days(0, 3))
    replica = rig.serve()
    rig.estimates(2)
    with looking_away(monkeypatch):
        # Two batches, as a fetch that is already on its way may still bring the first.
        rig.send(days(3, 4))
        time.sleep(0.1)
        rig.send(days(4, 7))
        rig.drop_before(rig.topics.readings, 30)
    assert f"to 29 of {rig.topics.readings} partition 0 were deleted" in replica.refusal()
    assert len(rig.estimates()) <= 3
    assert rig.estimates() == rig.replayed()[: len(rig.estimates())]


def test_scenario_27_readings_made_anew_before_any_estimate_are_not_forgotten(rig, kafka):
    rig.send(days(0, 1))
    rig.run_to(0)
    # A rebuild's commit must remember, too, that something was read.
    rig.command("rebuild")
    remake(rig, kafka, rig.topics.readings)
    assert "was made anew" in rig.serve().refusal()


def test_scenario_27_deleted_readings_are_named_and_stop_no_other_network(new_rig):
    rig, other = new_rig(), new_rig()
    replica = rig.serve(other).wait_until_ready()
    rig.delete(rig.topics.readings)
    wait_for_detail(replica, f"the topic {rig.topics.readings} was deleted")
    other.send(days(0, 3))
    other.assert_exact(2)
    assert replica.get("/healthz")[0] == 200


def test_scenario_27_a_log_that_was_truncated_and_grew_again_is_noticed(rig, kafka, faulty_stack):
    rig.send(days(0, 2))
    with kafka.admin() as admin:
        folder = admin.describe_log_dirs([rig.topics.readings])[0]["log_dirs"][0]["log_dir"]
    log = Path(folder, f"{rig.topics.readings}-0", f"{0:020}.log")
    if not log.exists():
        pytest.skip("the broker's files are in a container")
    size = log.stat().st_size
    rig.send(days(2, 3))
    rig.run_to(2)
    # As a power cut or an unclean election does.
    faulty_stack.kafka_server.stop(kill=True)
    os.truncate(log, size)
    faulty_stack.kafka_server.start()
    with closing(kafka.producer()) as rig.producer:
        rig.send(days(3, 6))
    assert "offset 17 of" in (refusal := rig.serve().refusal())
    assert "its log was truncated and has been written over" in refusal


def test_scenario_28_compaction_is_reported_even_after_the_policy_is_put_back(
    new_rig, kafka, caplog
):
    rig = new_rig()
    rig.send(days(0, 3))
    rig.run_to(2)
    rig.send(days(3, 5))
    compact(rig, kafka)
    assert "compaction has removed records" in rig.command("check")

    replica = rig.serve()
    assert f"removed records from {rig.topics.readings}" in finding(replica, "compacted_earlier")
    assert rig.metric(replica, "finding", code="compacted_earlier") == 1
    assert "compaction has removed records" in caplog.text
    assert "compaction has removed records" in replica.get("/")[1]


def test_scenario_28_a_rebuild_names_compaction_as_the_cause_of_its_loss(rig, kafka):
    rig.send(days(0, 3))
    rig.run_to(2)
    compact(rig, kafka)
    rig.flush()
    assert f"(compaction has removed records from {rig.topics.readings})" in rig.serve().refusal()


def test_scenario_28_the_audit_is_repeated_while_the_network_runs(rig, monkeypatch, caplog):
    monkeypatch.setattr(owner, "_AUDIT_SECONDS", 0.2)
    replica = rig.serve().wait_until_ready()
    assert replica.statuses()[0].findings == []
    rig.configure(rig.topics.readings, "cleanup.policy", "compact")
    text = finding(replica, "compacted")
    assert text in rig.command("check")
    assert caplog.text.count(text) == 1
    assert rig.metric(replica, "finding", code="compacted", subject=rig.topics.readings) == 1
    rig.configure(rig.topics.readings, "cleanup.policy", "delete")
    rig.wait_for_metric(replica, "finding", None)


def test_scenario_29_a_deleted_output_is_named_and_so_are_the_steps_that_went_with_it(rig, caplog):
    rig.send(days(0, 3))
    replica = rig.serve()
    rig.estimates(2)
    rig.delete(rig.topics.estimates)
    rig.send(days(3, 5))
    wait_for_detail(replica, f"the topic {rig.topics.estimates} was deleted; create it again")
    assert "does not answer" not in caplog.text
    replica.stop()

    replica = rig.serve()
    assert "steps 0 to 1 are gone" in finding(replica, "estimates_gone")
    assert rig.estimates(2) == rig.replayed()[2:4]
    replica.stop()
    assert "steps 0 to 1 are gone" in finding(rig.serve(), "estimates_gone")


def test_scenario_29_outputs_made_anew_are_reported_and_a_rebuild_is_still_exact(new_rig, kafka):
    rig = new_rig(more=OUTPUTS)
    rig.send(days(0, 3))
    replica = rig.serve()
    rig.estimates(2)
    remake(rig, kafka, rig.topics.maps, partitions=2)
    remake(rig, kafka, rig.topics.rejected)
    rig.send(days(3, 4))
    assert "before step 2" in finding(replica, "topic_replaced")
    rig.assert_exact(3)
    replica.stop()

    remake(rig, kafka, rig.topics.alerts)
    rig.flush()
    rig.send(days(4, 6))
    assert f"{rig.topics.alerts} was made anew" in finding(rig.serve(), "topic_replaced")
    rig.assert_exact(5)


def test_scenario_33_offsets_reset_deleted_and_expired_are_told_apart(
    new_rig, kafka, caplog, monkeypatch
):
    rig = new_rig(partitions=2)
    group, first = f"fieldwatch.{rig.name}", TopicPartition(rig.topics.readings, 0)
    rig.send(days(0, 3))
    rig.run_to(2)

    def said():
        caplog.clear()
        rig.serve().wait_until_ready().stop()
        return caplog.text

    with kafka.consumer(group_id=group) as consumer:
        for keeps_metadata in (False, True):
            metadata = consumer.committed(first, metadata=True).metadata * keeps_metadata
            consumer.commit({first: OffsetAndMetadata(3, metadata, -1)})
            assert "its offsets were reset" in (text := said())
            assert "no offsets" not in text
    with kafka.admin() as admin:
        admin.delete_group_offsets(group, [first])
    assert "were deleted for some partitions" in said()
    rig.expire_offsets()
    assert "they were deleted" in said()
    rig.expire_offsets()
    monkeypatch.setattr(last_commit, "time", SimpleNamespace(time=lambda: time.time() + 8 * 86400))
    assert "they expired, as the last commit on record is over 168 h old" in said()

    rig.send(days(3, 4))
    rig.serve()
    rig.assert_exact(3)


@pytest.mark.parametrize("stall", [1, 240, 7 * 86400])
def test_scenario_34_any_stall_timeout_works(rig, stall):
    rig.send(days(0, 3))
    rig.serve(stall_timeout=stall, step_timeout=stall)
    rig.assert_exact(2)


def test_scenario_34_a_timeout_that_the_broker_forbids_is_refused_with_its_limit(rig, kafka, stack):
    assert "which are 0.5s and 1800s" in rig.serve(session_timeout=7 * 86400).refusal()
    servers = Servers(kafka, RedisConnection(stack.redis), timeout=500)
    with pytest.raises(UserError, match=r"transaction\.max\.timeout\.ms, which is 900s"):
        Committer(servers, rig.network, Estimator(rig.network))
