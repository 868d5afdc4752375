"""`send`, `tail` and the helpers under them, on the real broker."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import msgspec
import pytest
from kafka import TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import KafkaTimeoutError

from consumer.connections.topics import ensure_topics
from consumer.ingest.decoder import Decoder
from consumer.ingest.network import load_network
from schemas.messages.alert import Alert
from schemas.messages.codec import encode
from schemas.messages.reading import Reason
from schemas.messages.rejected import Origin, Rejected
from tests.servers import FIELDWATCH, committed, fieldwatch, in_process, wait_for

HEADER = "site,time,value\n"


def test_send_publishes_in_time_order_keyed_by_site(stack, kafka, network):
    rows = "b,2011-03-13T00:00:00Z,3\nz,2011-03-12T00:00:00Z,9\na,2011-03-11T00:00:00Z,1\n"
    done = fieldwatch(stack.environment, "send", network.path, "-", input=HEADER + rows)
    assert "sent 2 readings" in done.stderr
    assert "1 rejected (unknown_site) at line 3" in done.stderr
    records = committed(kafka, network.topics.readings)
    readings = [Decoder(network).decode(record.value, record.key, None)[0] for record in records]
    assert [record.key for record in records] == [b"a", b"b"]
    assert [(reading.site, reading.value) for reading in readings] == [(0, 1), (1, 3)]
    # Stamped with its event time, a record from 2011 would expire at once.
    assert all(record.timestamp > 1.7e12 for record in records)


def test_send_refuses_a_file_with_nothing_to_send(stack, kafka, network):
    row = HEADER + "z,2011-03-12T00:00:00Z,9\n"
    done = fieldwatch(stack.environment, "send", network.path, "-", input=row, status=2)
    assert "has no usable reading" in done.stderr
    assert "unknown_site" in done.stderr
    with kafka.admin() as admin:
        assert network.topics.readings not in admin.list_topics()


def test_topics_are_made_once_with_their_layout_when_replicas_race(kafka, network):
    network = load_network(network.path, ["topics.partitions=3"])
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda _: ensure_topics(kafka, network), range(4)))
    topics = network.topics
    with kafka.admin() as admin:
        described = admin.describe_topics([topics.readings, topics.estimates])
        configs = admin.describe_configs([ConfigResource("TOPIC", topics.estimates)])
    partitions = {topic["name"]: len(topic["partitions"]) for topic in described}
    assert partitions == {topics.readings: 3, topics.estimates: 1}
    assert configs["topic"][topics.estimates]["retention.ms"]["value"] == "-1"


def test_no_client_lets_the_broker_make_a_topic(kafka, network):
    missing = network.topics.readings, network.topics.estimates
    with kafka.consumer() as consumer, closing(kafka.producer(max_block_ms=500)) as producer:
        consumer.assign([TopicPartition(missing[0], 0)])
        consumer.poll(500)
        with pytest.raises(KafkaTimeoutError):
            producer.send(missing[1], b"")
    with kafka.admin() as admin:
        assert not set(missing) & set(admin.list_topics())


def test_tail_prints_only_committed_messages_as_json(stack, kafka, network):
    ensure_topics(kafka, network)
    messages = [{"schema": 1, "step": step} for step in range(4)]
    with closing(kafka.producer(transactional_id=network.name)) as producer:
        producer.init_transactions()
        for value, end in [
            (msgspec.json.encode(messages[0]), producer.commit_transaction),
            (msgspec.json.encode(messages[1]), producer.abort_transaction),
            (b"7", producer.commit_transaction),
            (msgspec.msgpack.encode(messages[2]), producer.commit_transaction),
            (msgspec.json.encode(messages[3]), producer.abort_transaction),
        ]:
            producer.begin_transaction()
            producer.send(network.topics.estimates, value).get()
            end()
    done = in_process(stack.environment, "tail", network.path, "--from-start", "--until-end")
    assert list(map(json.loads, done.stdout.splitlines())) == [messages[0], messages[2]]
    assert "offset 4 is not a fieldwatch message" in done.stderr

    done = in_process(stack.environment, "tail", network.path, "--until-end")
    assert done.stdout == ""
    assert "add --from-start" in done.stderr


def test_tail_follows_a_topic_that_appears_later(stack, kafka, network, workspace):
    log = workspace.folder / "tail"
    command = [*FIELDWATCH, "tail", network.path, "--topic", "rejected", "--from-start"]
    tail = workspace.spawn(command, log, stack.environment)
    ensure_topics(kafka, network)
    with closing(kafka.producer()) as producer:
        for count in (1, 2):
            producer.send(network.topics.rejected, b'{"schema":1}').get()
            wait_for(lambda count=count: log.read_text() == '{"schema":1}\n' * count, "a line")
    assert tail.poll() is None


def test_tail_of_a_missing_topic_is_empty(stack, network):
    done = in_process(stack.environment, "tail", network.path, "--from-start", "--until-end")
    assert (done.stdout, done.stderr) == ("", f"{network.topics.estimates} has no messages\n")


def test_tail_writes_estimates_as_tidy_csv_or_text(stack, kafka, network):
    rows = HEADER + "a,2011-03-11T00:00:00Z,4\nb,2011-03-12T00:00:00Z,7\n"
    estimates = in_process(None, "replay", network.path, "-", input=rows).stdout.splitlines()
    ensure_topics(kafka, network)
    with closing(kafka.producer()) as producer:
        for value in (estimates[0], "{}", estimates[1]):
            producer.send(network.topics.estimates, value.encode()).get()
    flags = ("--from-start", "--until-end", "--format", "csv")
    done = in_process(stack.environment, "tail", network.path, *flags)
    table = list(csv.DictReader(done.stdout.splitlines()))
    assert [row["y"] for row in table] == ["4", "", "", "", "7", ""]
    assert "offset 1 is not a fieldwatch estimate" in done.stderr
    done = fieldwatch(None, "tail", network.path, *flags, "--topic", "alerts", status=2)
    assert "csv is for estimates" in done.stderr

    text = in_process(stack.environment, "tail", network.path, *flags[:-1], "text").stdout
    assert text.splitlines()[1].startswith("2011-03-12 00:00 step 1: 1 reading from 1 site; the")


def test_tail_gives_each_alert_and_rejection_one_line_of_text(stack, kafka, network):
    day = datetime(2011, 3, 11, tzinfo=UTC)
    period = {"since": day, "step": 0, "start": day, "end": day, "numbers": {}}
    alert = Alert(
        network="n", id="1", event="raised", kind="rise", site="a", message="a\nrose.", **period
    )
    rejected = Rejected(
        network="n", origin=Origin("t", 2, 7, 0), reason=Reason.LATE, detail="closed", payload=None
    )
    ensure_topics(kafka, network, [network.topics.alerts, network.topics.rejected])
    for topic, message, line in (
        ("alerts", alert, "2011-03-11 00:00 raised rise: a rose.\n"),
        ("rejected", rejected, "partition 2 offset 7 late: closed\n"),
    ):
        with closing(kafka.producer()) as producer:
            producer.send(getattr(network.topics, topic), encode(message, "msgpack")).get()
        flags = ("--from-start", "--until-end", "--format", "text", "--topic", topic)
        assert in_process(stack.environment, "tail", network.path, *flags).stdout == line
