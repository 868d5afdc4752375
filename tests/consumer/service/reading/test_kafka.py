"""What Kafka and its producers can do to a network's topics."""

import json
from contextlib import closing

import confluent_kafka
import pytest
from kafka.record.default_records import DefaultRecordBatch

from schemas.errors import UserError
from tests.consumer.service.rig import days, reading
from tests.servers import wait_for


def transaction(kafka, rig):
    producer = kafka.producer(transactional_id=f"gateway-{rig.name}")
    producer.init_transactions()
    return producer


def write(producer, rig, readings, partition=0):
    producer.begin_transaction()
    for each in readings:
        producer.send(rig.topics.readings, json.dumps(each).encode(), partition=partition)
    producer.flush()


def test_scenario_10_input_that_ends_in_a_marker_or_an_aborted_batch(rig, kafka):
    producer = transaction(kafka, rig)
    write(producer, rig, days(0, 3))
    producer.commit_transaction()
    rig.sent += days(0, 3)
    replica = rig.serve()
    rig.assert_exact(2)
    rig.wait_until_caught_up(replica)
    replica.wait_until_ready().stop()

    write(producer, rig, [reading(2, value=1000), reading(9)])
    producer.abort_transaction()
    producer.close()
    replica = rig.serve()
    rig.wait_until_caught_up(replica)
    replica.wait_until_ready()
    rig.send(days(3, 4))
    rig.assert_exact(3)
    assert rig.metric(replica, "readings_total") == 24
    assert rig.rejected() == []


def test_readings_behind_an_open_transaction_are_waited_for(new_rig, kafka):
    rig, witness = new_rig(partitions=2), new_rig(partitions=2, idle="2s")
    producer = transaction(kafka, rig)
    write(producer, rig, days(0, 4, "a"), partition=1)
    for each in (rig, witness):
        each.send(days(0, 4, "bc"))
    rig.wait_until_caught_up(rig.serve(witness))
    # Its empty partition has gone idle, and it had longer to wait.
    witness.estimates(3)
    assert rig.estimates() == []

    producer.commit_transaction()
    producer.close()
    rig.sent += days(0, 4, "a")
    rig.assert_exact(3)


def test_scenario_11_retention_past_the_offset_is_named_and_can_be_accepted(rig):
    rig.send(days(0, 3))
    rig.run_to(2)
    rig.send_raw([json.dumps(each).encode() for each in days(3, 4)])
    rig.send(days(4, 6))
    rig.drop_before(rig.topics.readings, 24)

    refusal = rig.serve().refusal()
    assert f"offsets 18 to 23 of {rig.topics.readings} partition 0 were deleted" in refusal
    assert f"fieldwatch rebuild {rig.path} --accept-loss" in refusal
    with pytest.raises(UserError, match="offsets 18 to 23"):
        rig.command("rebuild")

    rig.command("rebuild", "--accept-loss")
    rig.serve()
    rig.assert_exact(5)


def test_a_readings_topic_that_is_made_anew_is_not_read_at_the_old_offsets(rig):
    rig.send(days(0, 3))
    rig.run_to(2)
    rig.recreate(rig.topics.readings)
    rig.send(days(3, 8))

    assert "was made anew" in rig.serve().refusal()
    rig.command("rebuild", "--accept-loss")
    rig.serve()
    rig.assert_exact(7)


def test_scenario_17_a_partition_is_added_while_running_and_while_stopped(new_rig):
    rig = new_rig(idle="2s")
    rig.send(days(0, 3, "a"))
    replica = rig.serve()
    rig.estimates(2)
    rig.add_partition(1)
    rig.send(days(2, 3, "b"), partition=1)
    rig.wait_for_metric(replica, "readings_total", 8, outcome="counted")
    replica.stop()

    rig.add_partition(2)
    for partition, site in enumerate("abc"):
        rig.send(days(2 if site == "c" else 3, 6, site), partition)
    rig.serve()
    rig.assert_exact(5)
    assert rig.rejected() == []


@pytest.mark.parametrize("source", ["snapshot", "kafka"])
def test_scenario_17_expired_offsets_lose_and_repeat_nothing(rig, source, caplog):
    rig.send(days(0, 3))
    rig.run_to(2)
    # The last commit to publish anything publishes no estimate.
    rig.send_raw([b"garbage"])
    rig.send([reading(2, hour=20)])
    rig.run_to(2)
    rig.expire_offsets()
    if source == "kafka":
        rig.flush()

    rig.send(days(3, 5))
    replica = rig.serve()
    rig.assert_exact(4)
    assert len(rig.rejected()) == 1
    assert rig.metric(replica, "restores_total", source="prior") == 1
    assert rig.metric(replica, "restores_total", source="kafka") == (source == "kafka")
    assert "Kafka has no offsets for it" in caplog.text


def test_scenario_19_batches_from_librdkafka_in_every_codec_are_read(rig, stack, monkeypatch):
    for day, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        settings = {"bootstrap.servers": stack.kafka, "compression.type": codec, "linger.ms": 500}
        producer = confluent_kafka.Producer(settings)
        producer.list_topics(rig.topics.readings, timeout=60)
        # librdkafka sends a batch as it is unless compression shrinks it.
        batch = days(day, day + 1) * 50
        for each in batch:
            producer.produce(rig.topics.readings, json.dumps(each).encode(), partition=0)
        assert producer.flush(60) == 0
        rig.sent += batch
    rig.send(days(4, 5))
    seen, unpack = set(), DefaultRecordBatch._maybe_uncompress
    monkeypatch.setattr(
        DefaultRecordBatch, "_maybe_uncompress", lambda b: seen.add(b.compression_type) or unpack(b)
    )
    rig.serve()
    rig.assert_exact(4)
    assert seen == {0, 1, 2, 3, 4}


def test_a_send_that_fails_commits_nothing(rig):
    rig.send(days(0, 2))
    replica = rig.serve()
    rig.estimates(1)
    rig.configure(rig.topics.estimates, "max.message.bytes", 500)
    # The rejection is sent soundly, in the transaction that fails.
    rig.sent += days(2, 3)
    rig.send_raw([b"garbage", *(json.dumps(each).encode() for each in days(2, 3))])
    wait_for(lambda: rig.metric(replica, "errors_total") >= 2, "two failed commits")
    assert len(rig.estimates()) == rig.inspect()["next_step"] == 1

    rig.configure(rig.topics.estimates, "max.message.bytes", 10**6)
    rig.assert_exact(2)
    assert len(rig.rejected(1)) == 1


def test_a_batch_that_arrives_corrupt_is_fetched_again(rig, monkeypatch):
    rig.send(days(0, 3))
    # The owner is the first to check a batch, as nothing else is reading yet.
    verdicts, check = [False], DefaultRecordBatch.validate_crc
    monkeypatch.setattr(
        DefaultRecordBatch, "validate_crc", lambda b: verdicts.pop() if verdicts else check(b)
    )
    rig.wait_for_metric(rig.serve(), "errors_total", 1, cause="kafka")
    rig.assert_exact(2)


def test_a_header_that_is_not_text_stops_nothing(rig, kafka):
    class Latin1(str):
        def encode(self, *_):
            return super().encode("latin-1")

    rig.send(days(0, 2))
    rig.sent.append(reading(1, hour=20))
    value, headers = json.dumps(rig.sent[-1]).encode(), [(Latin1("größe"), b"1")]
    with closing(kafka.producer()) as producer:
        producer.send(rig.topics.readings, value, headers=headers).get(timeout=60)
    rig.send(days(2, 3))
    rig.serve()
    rig.assert_exact(2)
