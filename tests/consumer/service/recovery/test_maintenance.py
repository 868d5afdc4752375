"""`fieldwatch rebuild` and `fieldwatch snapshot`."""

import json

import pytest

from consumer.ingest.network import load_network
from consumer.service.commit.store import Store
from schemas.errors import UserError
from tests.consumer.service.rig import SITES, days
from tests.servers import fieldwatch, wait_for

TREND = 'model.covariates=["intercept", "trend"]'


def test_scenario_18_a_changed_model_is_refused_by_name_until_it_is_rebuilt(rig, stack):
    rig.send(days(0, 4))
    rig.run_to(3)
    before = rig.estimates()

    refused = rig.start("--set", TREND)
    assert refused.process.wait(120) == 2
    assert 'model.covariates was the default and is now ["intercept","trend"]' in refused.output()
    assert f"fieldwatch rebuild {rig.path}" in refused.output()
    assert "Traceback" not in refused.output()

    done = fieldwatch(stack.environment, "rebuild", rig.path, "--set", TREND)
    assert "go on from step 3" in done.stdout
    rig.send(days(4, 7))
    rig.run_to(6, [TREND])
    assert rig.estimates() == before + rig.replayed(TREND)[3:6]


@pytest.mark.parametrize("change", ["add", "remove", "engine"])
def test_a_rebuild_carries_on_as_if_the_network_had_always_been_so(rig, change):
    rig.send(days(0, 4))
    rig.run_to(3)
    before, sites = rig.estimates(), {"add": "abcd", "remove": "ac", "engine": "abc"}[change]
    if change == "engine":
        rig.path.write_text(rig.path.read_text().replace('"particle"', '"moment"'))
    else:
        edited = SITES + "d,1,1\n" if change == "add" else SITES.replace("b,1,0\n", "")
        (rig.folder / "sites.csv").write_text(edited)
    named = {"add": "site d was added", "remove": "site b was removed", "engine": "filter.engine"}
    assert named[change] in rig.inspect()["problem"]

    rig.command("rebuild")
    rig.send(days(4, 7, sites))
    rig.run_to(6)
    after, expected = rig.estimates()[3:], rig.replayed()[3:6]
    assert rig.estimates()[:3] == before
    if change == "remove":
        # The open period still counts the readings that the removed site had sent.
        expected[0]["diagnostics"]["readings"] += 2
    assert after == expected


def test_a_rebuild_beside_a_running_owner_stops_it_and_repeats_nothing(rig):
    rig.send(days(0, 4))
    old = rig.serve()
    before = rig.estimates(3)
    rig.command("rebuild", "--set", "filter.seed=5")
    rig.send(days(4, 6))
    assert "filter.seed was 5" in old.refusal()
    rig.run_to(5, ["filter.seed=5"])
    assert rig.estimates() == before + rig.replayed("filter.seed=5")[3:5]


def test_a_rebuild_stands_though_an_owner_takes_the_network_back_at_once(rig, redis, monkeypatch):
    rig.send(days(0, 4))
    rig.run_to(3)

    def confirm(store, snapshot, real=Store.confirm):
        Store(redis, rig.name).claim("an owner")
        real(store, snapshot)

    monkeypatch.setattr(Store, "confirm", confirm)
    assert "go on from step 1" in rig.command("rebuild", "--rewind-to", "2024-03-02")


def test_the_offsets_of_an_earlier_readings_topic_turn_nothing_back(rig):
    moved = f"topics.readings={rig.name}.moved"
    rig.send(days(0, 3))
    old = rig.serve()
    rig.estimates(2)
    rig.command("rebuild", "--accept-loss", "--set", moved)
    rig.send_raw([json.dumps(each).encode() for each in days(3, 4)])
    wait_for(lambda: not old.running or len(rig.estimates()) > 2, "the old owner's next commit")
    assert "is not the topic that the network last read" in old.output()

    rig.topics = load_network(rig.path, [moved]).topics
    rig.send(days(3, 6))
    rig.run_to(5, [moved])
    # Its offsets go with the topic, and leave only the stale ones.
    rig.delete(rig.topics.readings)
    assert "is not the topic that the network last read" in rig.serve().refusal()
    rig.assert_exact(5)


def test_a_rebuild_refuses_other_periods_and_a_network_that_never_ran(rig):
    with pytest.raises(UserError, match="has never run here"):
        rig.command("rebuild")
    rig.send(days(0, 3))
    rig.run_to(2)
    with pytest.raises(UserError, match="do not give the published period"):
        rig.command("rebuild", "--set", "window.period=12h")
    assert rig.inspect()["problem"] is None


def test_an_export_fills_a_new_redis(rig, tmp_path):
    file = tmp_path / "backup"
    rig.send(days(0, 4))
    rig.run_to(3)
    rig.command("snapshot export", file)
    described = rig.inspect()
    assert described == rig.inspect(file)
    assert (described["next_step"], described["offsets"]) == (3, {"0": 24})
    assert described["published_until"] == "2024-03-04T00:00:00+00:00"

    rig.flush()
    with pytest.raises(UserError, match="Redis is empty"):
        rig.command("snapshot export", file)
    assert "it is the last commit" in rig.command("snapshot import", file)
    rig.send(days(4, 6))
    replica = rig.serve()
    rig.assert_exact(5)
    assert rig.metric(replica, "restores_total", source="kafka") == 0

    # An old export turns nothing back, and stands in for estimates that are gone.
    replica.stop()
    rig.flush()
    rig.drop_before(rig.topics.estimates, 3)
    assert "older than the last commit" in rig.command("snapshot import", file)
    rig.send(days(6, 7))
    rig.serve()
    assert rig.estimates(3) == rig.replayed()[3:6]


def test_an_export_moves_a_network_to_a_new_cluster(rig, tmp_path):
    file = tmp_path / "backup"
    rig.send(days(0, 4))
    rig.run_to(3)
    rig.command("snapshot export", file)
    rig.expire_offsets()
    rig.recreate(rig.topics.readings, rig.topics.estimates, rig.topics.rejected)
    rig.flush()

    rig.send(days(4, 6))
    assert "will go on from it" in rig.command("snapshot import", file)
    rig.run_to(2)
    assert rig.estimates() == rig.replayed()[3:5]
    with pytest.raises(UserError, match="a history that the snapshot is no part of"):
        rig.command("snapshot import", file)


def test_a_file_that_is_not_the_networks_snapshot_is_refused(new_rig, tmp_path):
    rig, other, file = new_rig(), new_rig(), tmp_path / "backup"
    rig.run_to(0)
    rig.command("snapshot export", file)
    with pytest.raises(UserError, match=f"is of the network '{rig.name}'"):
        other.command("snapshot import", file)
    with pytest.raises(UserError, match="not a file from"):
        rig.command("snapshot import", rig.path)
    file.write_bytes(file.read_bytes()[:-1])
    with pytest.raises(UserError, match="corrupt"):
        rig.command("snapshot import", file)
