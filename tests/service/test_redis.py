"""Whatever Redis does, the output is `replay`'s."""

import json

import pytest

from tests.service.rig import days, reading

ONCE = reading(4, value=9) | {"id": "only-once"}


@pytest.fixture
def rig(new_rig):
    rig = new_rig(partitions=2)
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
