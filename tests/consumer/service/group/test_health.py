"""Slow steps, failing networks and a broker in trouble."""

import pytest

from tests.consumer.service.rig import days, wait_until_frozen
from tests.servers import wait_for


def test_scenario_12_a_step_that_outlasts_the_session_causes_no_rebalance(new_rig):
    rig, quick, newcomer = new_rig(), new_rig(), new_rig()
    rig.send(days(0, 2))
    # The step holds the interpreter for most of its time, which is worse than any kernel does.
    limits = {"FIELDWATCH_SESSION_TIMEOUT": "3s", "FIELDWATCH_STEP_TIMEOUT": "4s"}
    fault, release = f"stall step 1 {rig.name}", rig.folder / "release"
    replica = rig.start(quick.path, fault=fault, STALL_UNTIL=str(release), **limits)
    rig.estimates(1)
    rebalances = replica.wait_until_ready().metric("fieldwatch_rebalances_total")

    rig.send(days(2, 5))
    quick.send(days(0, 3))
    unhealthy = wait_for(lambda: (reply := replica.get("/healthz"))[0] == 503 and reply[1])
    assert f"{rig.name} has made no progress" in unhealthy
    quick.assert_exact(2)
    assert replica.metric("fieldwatch_rebalances_total") == rebalances

    # Nor does it hold up a rebalance that another replica begins.
    newcomer.wait_for_state(newcomer.serve(), "running")
    assert len(rig.estimates()) == 1
    release.touch()
    rig.assert_exact(4)
    assert replica.get("/healthz") == (200, "ok\n")
    assert rig.metric(replica, "restores_total") == 1


@pytest.mark.parametrize("trouble", ["restarts", "hangs"])
def test_scenario_16_the_broker_fails_in_mid_commit(rig, faulty_stack, trouble):
    broker = faulty_stack.kafka_server
    rig.send(days(0, 3))
    replica = rig.start(fault="freeze after-offsets 2", FIELDWATCH_STALL_TIMEOUT="6s")
    rig.estimates(2)
    rig.send(days(3, 4))
    wait_until_frozen(replica)
    if trouble == "hangs":
        broker.freeze()
    else:
        broker.stop(kill=True)
    replica.thaw()

    wait_for(lambda: replica.get("/healthz")[0] == 503, "/healthz to fail")
    assert replica.get("/readyz")[0] == 503
    broker.thaw()
    broker.start()
    rig.send(days(4, 6))
    rig.assert_exact(5)
    replica.wait_until_ready()
    assert rig.metric(replica, "errors_total", cause="kafka") >= 1


def test_scenario_20_a_topic_that_the_broker_refuses_stops_no_other_network(new_rig):
    sound, refused = new_rig(), new_rig(create=False)
    # Kafka takes "_" and "." for the same character.
    clash = f'topics = {{ readings = "{sound.name}_readings",'
    refused.path.write_text(refused.path.read_text().replace("topics = {", clash))
    sound.send(days(0, 3))
    replica = refused.serve(sound)
    refused.wait_for_state(replica, "failed")
    assert "collides with" in replica.statuses()[0].detail
    sound.assert_exact(2)


def test_scenario_20_a_misconfigured_or_failing_network_stops_no_other(new_rig):
    sound, failing, misspelt = new_rig(), new_rig(), new_rig()
    misspelt.path.write_text(misspelt.path.read_text() + "modle = {}\n")
    for rig in (sound, failing):
        rig.send(days(0, 5))
    replica = sound.start(failing.path, misspelt.path, fault=f"fail step 2 {failing.name}")

    failing.wait_for_state(replica, "failed")
    sound.send(days(5, 7))
    sound.assert_exact(6)
    failing.assert_exact(2)
    assert failing.metric(replica, "errors_total", cause="pipeline") >= 1
    state = "fieldwatch_network_state"
    assert replica.metric(state, network=str(misspelt.path), state="failed") == 1
    assert sound.metric(replica, "network_state", state="running") == 1
    assert replica.get("/healthz")[0] == 200
    replica.wait_until_ready()
    assert "modle" in replica.output()
    assert "the filter produced NaN" in replica.output()
    assert replica.stop() == 0
