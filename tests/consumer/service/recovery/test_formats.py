"""Every release carries on from what each earlier one stored. recording.py makes the data."""

import pytest
from kafka import OffsetAndMetadata, TopicPartition
from msgspec import msgpack

from consumer.connections.topics import ensure_topics
from tests.consumer.service.recovery.recording import CASES, FOLDER, FORMAT, Recording

RECORDINGS = sorted(FOLDER.glob("*/*.msgpack"))


def test_every_format_so_far_is_recorded():
    since = {case: first for case, (first, *_) in CASES.items()}
    wanted = {f"{number}/{case}" for case in CASES for number in range(since[case], FORMAT + 1)}
    assert wanted <= {f"{path.parent.name}/{path.stem}" for path in RECORDINGS}


@pytest.fixture(params=RECORDINGS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def recording(request):
    return msgpack.decode(request.param.read_bytes(), type=Recording)


def install(recording, rig, kafka, with_offsets):
    """Fill Kafka as it was. Only the readings topic's id cannot be the same."""
    old, new = recording.topic_id, rig.topic_id()
    for partition, values in enumerate(recording.read):
        stamps = recording.timestamps[partition] if recording.timestamps else ()
        rig.send_raw(values + recording.unread[partition], partition, stamps)
    ensure_topics(kafka, rig.network, recording.published)
    for topic, records in recording.published.items():
        for key, value, headers in records:
            moved = [(name, data.replace(old.encode(), new.encode())) for name, data in headers]
            rig.producer.send(topic, value, key, moved).get(timeout=60)
    if with_offsets:
        offsets = {
            TopicPartition(rig.topics.readings, p): OffsetAndMetadata(
                at, text.replace(old, new), -1
            )
            for p, (at, text) in enumerate(recording.offsets)
        }
        with kafka.consumer(group_id=f"fieldwatch.{rig.name}") as consumer:
            consumer.commit(offsets)


def facts(estimate):
    """What no change to the numerics may alter."""
    sites = [
        (s["site"], s["y"], s["exposure"], s.get("varying"), s.get("alerts", {}).get("level"))
        for s in estimate["sites"]
    ]
    return estimate["step"], estimate["start"], sites


def version(message):
    """The same, of an alert, a revision or a provisional estimate."""
    what = facts(message) if "sites" in message else (message["id"], message["event"])
    return what, message.get("revision"), message.get("as_of")


def forecasts(estimates):
    return [site["forecast"]["mean"] for e in estimates if e["step"] > 2 for site in e["sites"]]


@pytest.mark.parametrize("source", ["redis", "export", "topics"])
def test_the_service_carries_on_from_a_recording(recording, source, new_rig, kafka, redis):
    rig = new_rig(name=recording.name, files=(recording.network, recording.sites))
    install(recording, rig, kafka, with_offsets=source != "topics")
    if source == "redis":
        for command in recording.redis:
            redis.execute_command(*command)
    elif source == "export":
        (file := rig.folder / "export").write_bytes(recording.export)
        assert "it is the last commit" in rig.command("snapshot import", file)

    replica = rig.serve()
    estimates = rig.estimates(len(recording.estimates))
    assert list(map(facts, estimates)) == list(map(facts, recording.estimates))
    # The sites' rates differ fivefold, so a filter that had lost its state would be far out.
    assert forecasts(estimates) == pytest.approx(forecasts(recording.estimates), rel=0.3)
    found, expected = rig.rejected(len(recording.rejected)), recording.rejected
    assert [(r["origin"], r["reason"]) for r in found] == [
        (r["origin"], r["reason"]) for r in expected
    ]
    for topic, messages in recording.others.items():
        assert list(map(version, rig.messages(topic, len(messages)))) == list(
            map(version, messages)
        )
    came_from = "kafka" if source == "topics" else "snapshot"
    assert rig.metric(replica, "restores_total", source=came_from) == 1
    assert rig.metric(replica, "restores_total") == 1
