"""The live feed, the service and the example consumer together, on real Kafka."""

import sys
import uuid
from contextlib import closing
from pathlib import Path

from msgspec import structs

from consumer.connections.topics import ensure_topics
from consumer.ingest.decoder import Decoder
from consumer.local.stack.processes import Child
from schemas.messages.alert import Alert
from schemas.messages.codec import decode, encode
from tests.servers import FIELDWATCH, committed, fieldwatch, wait_for, wait_for_records

# The example as release 0.1.0 had it: a consumer that knows nothing of clusters must still work.
EXAMPLE = Path(__file__).parents[2] / "data" / "released" / "alert_consumer.py.txt"


def test_the_example_consumer_sees_replays_alerts_and_no_aborted_one(
    stack, kafka, workspace, start_replica, network, command, tmp_path
):
    settings = [f"name=n{uuid.uuid4().hex[:8]}", "estimates.threshold=8", "window.grace=0s"]
    built, flags = network(*settings), [f"--set={setting}" for setting in settings]
    simulate = ["simulate", built.path, *flags, "--start=2026-01-01", "--exposure=20"]
    readings, alerts = tmp_path / "readings.csv", tmp_path / "alerts.jsonl"
    readings.write_text(command(*simulate, "--periods=30").out)
    command("replay", built.path, readings, *flags, "--alerts", alerts)
    wanted = [decode(line, Alert) for line in alerts.read_bytes().splitlines()]
    assert {alert.event for alert in wanted} == {"raised", "cleared"}

    ensure_topics(kafka, built, [built.topics.alerts])
    with closing(kafka.producer(transactional_id=f"former-{built.name}")) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(built.topics.alerts, encode(structs.replace(wanted[0], id="aborted"))).get()
        producer.abort_transaction()
    start_replica(built.path, *flags)
    arguments = [sys.executable, EXAMPLE, stack.kafka, built.topics.alerts, f"--group={built.name}"]
    example = Child(workspace, arguments, tmp_path / "example.log", {})
    # The period after the last closes it.
    fieldwatch(stack.environment, *simulate, "--periods=31", "--live", "--pace=0s")

    wait_for(lambda: len(example.output().splitlines()) >= len(wanted), "the alerts")
    assert example.output().splitlines() == [
        f"{alert.event.upper()}  {alert.id}  {alert.message}" for alert in wanted
    ]
    records = committed(kafka, built.topics.alerts)
    assert [record.value for record in records] == alerts.read_bytes().splitlines()


def test_an_endless_feed_keeps_to_the_present_and_stops_cleanly(stack, kafka, workspace, network):
    settings = [f"name=n{uuid.uuid4().hex[:8]}", "window.period=1s"]
    built, flags = network(*settings), [f"--set={setting}" for setting in settings]
    ensure_topics(kafka, built, [built.topics.readings])
    arguments = [*FIELDWATCH, "simulate", built.path, *flags, "--live", "--pace=0s"]
    feed = Child(workspace, arguments, workspace.folder / "feed.log", stack.environment)
    records = wait_for_records(kafka, built.topics.readings, 9)
    assert feed.stop() == 0, feed.output()
    for record in records:
        (reading,) = Decoder(built).decode(record.value, record.key, None)
        assert record.timestamp / 1000 - 600 < reading.time <= record.timestamp / 1000 + 0.01
