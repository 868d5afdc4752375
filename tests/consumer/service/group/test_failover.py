"""Standbys, scale-out and the fencing of former owners."""

import pytest

from tests.consumer.service.rig import days, reading, wait_until_frozen
from tests.servers import wait_for


@pytest.mark.parametrize("point", ["step", "after-snapshot", "after-offsets", "after-confirm"])
def test_scenario_14_a_frozen_owner_wakes_to_publish_and_overwrite_nothing(rig, point):
    rig.send(days(0, 3))
    old = rig.start(fault=f"freeze {point} 2")
    rig.estimates(2)
    rig.send(days(3, 4))
    wait_until_frozen(old)
    standby = rig.serve()
    rig.send(days(4, 7))
    rig.assert_exact(6)

    old.thaw()
    rig.wait_for_state(old, "standby")
    old.wait_until_ready()
    # Once it has exited, it has done all that it ever will.
    assert old.stop() == 0
    assert rig.inspect()["problem"] is None
    rig.send(days(7, 8))
    rig.assert_exact(7)
    rig.wait_for_metric(standby, "published_total", 4 if point == "after-confirm" else 5)
    assert rig.metric(standby, "restores_total") == 1, "the true owner was disturbed"


@pytest.mark.parametrize(("engine", "kill"), [("particle", False), ("moment", True)])
def test_a_standby_takes_over_and_still_knows_the_duplicates(new_rig, engine, kill):
    rig = new_rig(engine=engine)
    once = reading(3, value=7) | {"id": "only-once"}
    rig.send([*days(0, 4), once])
    # With so long a session, only a clean hand-over could bring the standby in.
    owner = rig.start(FIELDWATCH_SESSION_TIMEOUT="3s" if kill else "30m")
    rig.estimates(3)
    standby = rig.serve().wait_until_ready()
    assert rig.metric(standby, "network_state", state="standby") == 1

    assert owner.stop(kill=kill) == (-9 if kill else 0)
    rig.send([once, *days(4, 6)])
    rig.assert_exact(5)
    assert [(r["reason"], r["origin"]["offset"]) for r in rig.rejected()] == [("duplicate", 25)]
    assert rig.metric(standby, "restores_total", source="snapshot") == 1


def test_a_new_replica_takes_a_share_and_the_rest_never_stop(new_rig):
    rigs = [new_rig() for _ in range(4)]
    for rig in rigs:
        rig.send(days(0, 3))
    first = rigs[0].serve(*rigs[1:])
    for rig in rigs:
        rig.estimates(2)

    second = rigs[0].serve(*rigs[1:])
    for replica in (first, second):
        wait_for(lambda: replica.metric("fieldwatch_network_owned") == 2, "a share")  # noqa: B023
    for rig in rigs:
        rig.send(days(3, 5))
    for rig in rigs:
        rig.assert_exact(4)
        moved = rig.metric(second, "network_owned")
        assert rig.metric(first, "network_owned") == 1 - moved
        assert rig.metric(first, "restores_total") == 1 + moved


def test_two_groups_that_both_claim_a_network_repeat_nothing(rig):
    # No group protocol stands between these two, so the fences alone keep the promise.
    rig.send(days(0, 2))
    rival = rig.serve(group=f"{rig.name}-rival")
    rig.serve()
    for day in range(2, 8):
        rig.send(days(day, day + 1))
        rig.estimates(day)
    wait_for(lambda: rig.metric(rival, "errors_total", cause="fenced"), "one to be fenced")
    rig.assert_exact(7)
