"""Looks, revisions and discovered sites, across restarts and rebuilds."""

import json

import pytest

from tests.consumer.service.rig import SITES, days, reading
from tests.servers import in_process, wait_for

LATE = '\nwindow.lateness = "3d"'
LOOKS = '\nwindow.provisional = "6h"\nestimates.threshold = 40\nalerts.warm_up = 2'
DISCOVERY = '\ndiscovery = { enabled = true, retire = "2d" }'
NETWORK = """
name = "{name}"
sites = "sites.csv"
filter.engine = "moment"
window.grace = "0s"
window.idle = "{idle}"
"""


@pytest.fixture
def living(new_rig):
    def build(settings, idle="1h"):
        rig = new_rig(create=False)
        rig.path.write_text(NETWORK.format(name=rig.name, idle=idle) + settings)
        rig.recreate()
        return rig

    return build


def tail(rig, stack, *flags):
    done = in_process(stack.environment, "tail", rig.path, "--from-start", "--until-end", *flags)
    return done.stdout.splitlines()


def assert_latest_exact(rig, stack, periods):
    """Each period's latest version has `replay`'s numbers. Returns their revisions."""
    found = [json.loads(line) for line in tail(rig, stack)]
    revisions = [estimate.pop("revision", 0) for estimate in found]
    assert found == rig.replayed()[:periods]
    return revisions


@pytest.mark.parametrize("lost", ["nothing", "redis", "redis and offsets"])
def test_looks_and_early_alerts_appear_once_as_replay_gives_them(living, lost):
    rig = living(LOOKS)
    rig.send([*days(0, 12), reading(12, "a", 900, 6), reading(12, "b", 15, 6)])
    rig.send([reading(12, site, 15, 13) for site in "abc"])
    rig.run_to(12)
    assert any("as_of" in alert for alert in rig.messages(rig.topics.alerts))
    if lost != "nothing":
        rig.flush()
    if "offsets" in lost:
        rig.expire_offsets()
    replica = rig.serve()
    rig.wait_for_state(replica, "running")
    (status,) = replica.statuses()
    assert status.provisional.as_of.isoformat() == "2024-03-13T12:00:00+00:00"
    assert rig.metric(replica, "alerts_open") >= 1
    as_of = rig.metric(replica, "provisional_as_of_timestamp_seconds")
    assert as_of == status.provisional.as_of.timestamp()
    assert rig.metric(replica, "provisional_seconds") == 6 * 3600

    rig.send([reading(12, site, 15, 19) for site in "abc"] + days(13, 14))
    rig.send([reading(14, site, hour=1) for site in "abc"])
    for topic in rig.topics.estimates, rig.topics.provisional, rig.topics.alerts:
        rig.assert_published(topic, 14)
    assert status.provisional is None


@pytest.mark.parametrize("lost", ["nothing", "redis", "filter", "windows"])
def test_revisions_outlast_a_loss_and_a_repeat_is_still_a_duplicate(living, stack, redis, lost):
    rig, late = living(LATE), reading(2, value=50) | {"id": "x"}
    rig.send(days(0, 5))
    rig.run_to(4)
    rig.send([late, *days(5, 6)])
    rig.run_to(5)
    # This one has been counted, and waits for its revision.
    rig.send([reading(3, "b", 70)])
    rig.run_to(5)
    if lost == "redis":
        rig.flush()
    elif lost != "nothing":
        redis.delete(rig.part_keys()[lost])
    rig.send_raw([json.dumps(each).encode() for each in (late, reading(0))])
    rig.send(days(6, 7))
    rig.run_to(6)
    assert assert_latest_exact(rig, stack, 6) == [0, 0, 1, 2, 1, 0]
    assert [each["reason"] for each in rig.rejected(2)] == ["duplicate", "late"]
    assert [json.loads(line) for line in tail(rig, stack, "--unrevised")] == rig.estimates()


def test_an_older_snapshot_is_rolled_back_for_the_revisions_since(living, stack):
    rig = living(LATE, idle="2s")
    export = rig.folder / "export"
    rig.send(days(0, 5))
    rig.run_to(4)
    rig.command("snapshot export", export)
    rig.send([reading(2, value=50)])
    replica = rig.serve()
    # No period closes to prompt it.
    rig.messages(rig.topics.revisions, 2)
    wait_for(lambda: replica.statuses()[0].estimate.revision == 1, "the status page to have it")
    assert rig.metric(replica, "readings_total", outcome="amended") == 1
    assert rig.metric(replica, "lateness_seconds") == 3 * 86400
    replica.stop()
    rig.flush()
    rig.command("snapshot import", export)
    rig.send(days(5, 6))
    rig.run_to(5)
    assert assert_latest_exact(rig, stack, 5) == [0, 0, 1, 1, 0]
    assert "step 2, revision 1: 7 readings" in tail(rig, stack, "--format", "text")[2]


def test_a_rebuild_and_a_rewind_keep_the_late_readings_and_say_when_they_cannot(living, stack):
    rig = living(LATE)
    rig.send(days(0, 5))
    rig.run_to(4)
    rig.send([reading(1, value=50), reading(3, value=60), *days(5, 6)])
    rig.run_to(5)
    rig.command("rebuild")
    rig.command("rebuild", "--rewind-to", "2024-03-04")
    rig.run_to(7)
    rig.flush()
    rig.send(days(6, 7))
    rig.run_to(8)
    assert assert_latest_exact(rig, stack, 6) == [0, 1, 1, 0, 0, 0]

    rig.flush()
    rig.drop_before(rig.topics.revisions, 1)
    assert f"{rig.topics.revisions} lacks 1 of the 3 revisions" in rig.serve().refusal()
    rig.command("rebuild", "--accept-loss")
    rig.flush()
    rig.send(days(7, 8))
    rig.run_to(9)


def test_a_network_with_no_sites_file_is_rebuilt_from_kafka_alone(living):
    rig, places = living(DISCOVERY), {"a": 0, "b": 1, "c": 2, "new": 1.5}
    rig.path.write_text(rig.path.read_text().replace('sites = "sites.csv"', ""))

    def send(first, stop, sites):
        rig.send([r | {"lat": 50, "lon": places[r["site"]]} for r in days(first, stop, sites)])

    send(0, 2, "abc")
    send(2, 4, ["a", "b", "new"])
    rig.run_to(3)
    rig.flush()
    # Its place is known by now, so it need not be given again.
    rig.send(days(4, 7, ["a", "b", "new"]))
    replica = rig.serve()
    rig.assert_exact(6)
    assert [site["site"] for site in rig.estimates()[-1]["sites"]] == ["a", "b", "new"]
    rig.wait_for_metric(replica, "sites", 3)
    assert rig.metric(replica, "sites_limit") == 400


def test_with_discovery_a_changed_sites_file_needs_no_rebuild(living):
    rig = living(DISCOVERY)
    rig.send(days(0, 3))
    rig.run_to(2)
    (rig.folder / "sites.csv").write_text(SITES.replace("c,0,1", "d,1,1"))
    rig.send(days(3, 5, "abd"))
    rig.run_to(4)
    assert [site["site"] for site in rig.estimates()[3]["sites"]] == ["a", "b", "d"]
    assert rig.estimates()[3]["sites"][2]["exposure"] == 2

    # From Kafka alone, the next period comes out as it did from the snapshot.
    rig.send(days(5, 6, "abd"))
    rig.run_to(5)
    rig.command("rebuild", "--rewind-to", "2024-03-05")
    rig.run_to(6)
    assert rig.estimates()[5] == rig.estimates()[4]
