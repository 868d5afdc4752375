"""Avro and Protobuf from Confluent's serializers, through real Kafka and the service.

FIELDWATCH_TEST_REGISTRY may name a real registry, to which the stand-in then passes its requests.
"""

import os

import pytest

from consumer.connections.registry import PREFIX
from tests.consumer.connections.registries import WRITERS, StandInRegistry
from tests.consumer.ingest.encoded import framed
from tests.consumer.service.conftest import new_rig  # noqa: F401
from tests.consumer.service.rig import days
from tests.servers import in_process


@pytest.fixture
def registry(monkeypatch):
    with StandInRegistry(real=os.environ.get("FIELDWATCH_TEST_REGISTRY")) as server:
        monkeypatch.setenv(PREFIX, server.url)
        yield server


def rig_for(make, name):
    return make(
        engine="moment", more=f'input = {{ format = "{name}", site = ["site", "place.id"] }}'
    )


@pytest.mark.parametrize("name", WRITERS)
def test_the_estimates_are_those_of_json(new_rig, registry, stack, name):  # noqa: F811
    """Across a change of schema, an outage of the registry, a failover, and the loss of Redis."""
    rig = rig_for(new_rig, name)
    old, new = (WRITERS[name](registry.url, rig.topics.readings, version) for version in (1, 2))
    readings = days(0, 8)
    rig.sent += readings
    before, after = [old(each) for each in readings[:15]], [new(each) for each in readings[15:]]
    flood = [framed(10**6 + number, b"\0garbage") for number in range(300)]

    rig.send_raw([*flood[:150], *before, *flood[150:]])
    first = rig.serve()
    rig.assert_exact(2)
    rig.rejected(len(flood))

    registry.fault = lambda path: "drop"
    rig.send_raw(after[:12])
    rig.wait_for_state(first, "waiting")
    assert "schema registry" in first.statuses()[0].detail
    assert first.get("/healthz")[0] == 200
    registry.fault = lambda path: None
    rig.assert_exact(4)

    # The next owner must read the open period again, with a registry that is down at first.
    first.stop()
    rig.flush()
    registry.fault, registry.asked = lambda path: (503, b""), []
    rig.send_raw(after[12:])
    second = rig.serve()
    rig.wait_for_state(second, "waiting")
    registry.fault = lambda path: None
    found = rig.assert_published(rig.topics.estimates, 7)

    assert found == rig.replayed("input.format=auto")[:7]
    assert [each["reason"] for each in rig.rejected()] == ["unknown_schema"] * len(flood)
    checked = in_process({}, "check", rig.path, "--kafka", stack.kafka).stdout
    assert f"site 'c', 2024-03-08T18:00:00+00:00, value {readings[-1]['value']}," in checked


def test_a_record_whose_schema_came_too_late_stays_rejected(new_rig, registry):  # noqa: F811
    rig = rig_for(new_rig, "avro")
    write, readings = WRITERS["avro"](registry.url, rig.topics.readings, 1), days(0, 4)
    rig.sent += readings
    late = WRITERS["avro"](registry.url, rig.topics.readings, 2)(readings[14])
    asks_for_it = f"/schemas/ids/{int.from_bytes(late[:5])}?"
    registry.fault = lambda path: path.startswith(asks_for_it) and (404, {"error_code": 40403})
    rig.send_raw([*map(write, readings[:15]), late, write(readings[15])])
    rig.run_to(2)

    rig.flush()
    registry.fault, registry.asked = lambda path: None, []
    rig.send_raw([write(each) for each in readings[16:]])
    rig.serve()
    rig.assert_exact(3)
    assert not any(path.startswith(asks_for_it) for path in registry.asked)


def test_the_service_asks_for_a_registry(new_rig):  # noqa: F811
    assert f'input.format = "avro" needs {PREFIX}' in rig_for(new_rig, "avro").serve().refusal()
