"""Whatever Redis does, the output is `replay`'s."""

import json
import threading
from itertools import chain

import pytest

from consumer.pipeline.estimation.estimator import Estimator
from tests.consumer.service.rig import OUTPUTS, days, reading
from tests.servers import wait_for

ONCE = reading(4, value=9) | {"id": "only-once"}


@pytest.fixture
def rig(new_rig):
    rig = new_rig(partitions=2, idle="1h")
    rig.send(days(0, 3, "ab"))
    rig.send(days(0, 3, "c"), partition=1)
    return rig


def go_on(rig):
    """Leaves a duplicate in the open period, which a rebuild must not count."""
    rig.send([*days(3, 5, "ab"), ONCE, ONCE])
    rig.send(days(3, 5, "c"), partition=1)


def finish(rig):
    rig.send([ONCE, *days(5, 7, "ab")])
    rig.send(days(5, 7, "c"), partition=1)


def assert_exact(rig):
    rig.assert_exact(6)
    assert [each["reason"] for each in rig.rejected()] == ["duplicate", "duplicate"]


def test_scenario_15_the_service_waits_while_redis_is_down(rig, faulty_stack):
    server = faulty_stack.redis_server
    replica = rig.serve()
    rig.estimates(2)
    server.stop(kill=True)
    go_on(rig)
    rig.wait_for_state(replica, "waiting")
    status, why = replica.get("/readyz")
    assert (status, "Redis" in why) == (503, True)
    assert replica.get("/healthz")[0] == 200
    assert len(rig.estimates()) == 2

    # It comes back without the snapshots, and is filled again from memory.
    server.start()
    rig.estimates(4)
    replica.stop()
    finish(rig)
    replica = rig.serve()
    assert_exact(rig)
    assert rig.metric(replica, "restores_total", source="kafka") == 0


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("flushed", "Redis is empty"),
        ("rolled back", "Redis is behind"),
        ("corrupt", "its filter part is corrupt"),
        ("evicted", "its windows part is missing"),
    ],
)
def test_scenario_15_a_lost_snapshot_is_rebuilt_from_kafka(rig, redis, caplog, fault, said):
    rig.run_to(2)
    backup = {key: redis.dump(key) for key in rig.redis_keys()}
    go_on(rig)
    rig.run_to(4)

    parts = rig.part_keys()
    if fault == "corrupt":
        chunk = redis.hget(parts["filter"], 0)
        redis.hset(parts["filter"], 0, chunk[:-1] + bytes([chunk[-1] ^ 1]))
    elif fault == "evicted":
        redis.delete(parts["windows"])
    else:
        rig.flush()
        for key, value in backup.items() if fault == "rolled back" else ():
            redis.restore(key, 0, value)
    assert said in rig.inspect()["problem"]

    finish(rig)
    replica = rig.serve()
    assert_exact(rig)
    assert rig.metric(replica, "restores_total", source="kafka") == 1
    assert said in caplog.text
    assert rig.inspect()["problem"] is None


@pytest.mark.parametrize("engine", ["particle", "moment"])
def test_varying_covariates_and_open_alerts_survive_a_rebuild(new_rig, engine):
    rig = new_rig(engine=engine, more=OUTPUTS + 'model = { varying = ["rain"] }')
    readings = days(0, 10)
    # Site b has no gauge, and the others skip days, so that their last values must be carried.
    for place, each in enumerate(readings):
        if each["site"] != "b" and place // 6 % 3 != 2:
            each["rain"] = place % 7 / 3
    rig.send(readings[:33])
    rig.run_to(5)
    assert any("alerts" in site for site in rig.estimates()[-1]["sites"])
    rig.flush()

    rig.send(readings[33:])
    replica = rig.serve()
    rig.assert_exact(9)
    assert rig.estimates()[5]["sites"][0]["varying"] == {"rain": pytest.approx(9 / 6)}
    for topic in (rig.topics.alerts, rig.topics.maps):
        rig.assert_published(topic, 9)
    assert rig.metric(replica, "restores_total", source="kafka") == 1


def test_a_rebuild_shows_in_the_state_while_it_lasts(rig, monkeypatch):
    rig.run_to(2)
    rig.flush()
    release, refit = threading.Event(), Estimator.refit
    monkeypatch.setattr(Estimator, "refit", lambda *given: release.wait(120) and refit(*given))
    replica = rig.serve()
    said = f"{rig.name} is restoring: Redis is empty; refitting from {rig.topics.estimates}"
    wait_for(lambda: said in replica.get("/readyz")[1], "/readyz to say so")
    release.set()
    replica.wait_until_ready()


def test_a_redis_that_may_evict_snapshots_is_warned_of(rig, redis, caplog):
    before = redis.config_get("maxmemory", "maxmemory-policy")
    redis.config_set("maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
    try:
        rig.serve().wait_until_ready()
    finally:
        redis.config_set(*chain(*before.items()))
    assert "Redis may evict snapshots (maxmemory-policy is allkeys-lru)" in caplog.text


def test_a_rebuild_that_lacks_estimates_never_starts_from_the_prior_in_silence(rig):
    rig.run_to(2)
    rig.flush()
    rig.drop_before(rig.topics.estimates, 1)
    assert f"{rig.topics.estimates} lacks steps 0 to 0" in rig.serve().refusal()

    assert "fitted to 1 published" in rig.command("rebuild", "--accept-loss")
    go_on(rig)
    rig.run_to(3)
    assert [estimate["step"] for estimate in rig.estimates()] == [1, 2, 3]


def test_a_rebuild_that_would_count_a_rejected_reading_is_refused(rig):
    go_on(rig)
    rig.send_raw([json.dumps(reading(4, value=-1)).encode()])
    rig.run_to(4)
    rig.flush()
    rig.recreate(rig.topics.rejected)
    assert "the open periods had 7 readings, and rereading gives 8" in rig.serve().refusal()
