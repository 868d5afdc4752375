"""Estimates and maps that are too large for one record."""

import json

import numpy as np
import pytest
from msgspec import structs

from consumer.connections.topics import ensure_topics
from consumer.ingest.network import load_network
from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.windows.aggregate import ClosedPeriod
from consumer.view.sources import from_topic
from schemas.messages.codec import decode, encode
from schemas.messages.estimate import Counter, Estimate
from schemas.messages.maps import FieldMap
from schemas.messages.parts import joined, split
from tests.consumer.service.rig import DEFAULTS, NETWORK, days
from tests.servers import committed, in_process

IDS = [f"s{number}" for number in range(130)]
SITES = "site,x,y\n" + "".join(f"{site},{n % 10},{n // 10}\n" for n, site in enumerate(IDS))
SETTINGS = DEFAULTS | {"engine": "moment", "idle": "1h", "more": "maps = { grid = [40, 70] }"}
LIMIT = 40_000


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    (folder / "sites.csv").write_text(SITES)
    (folder / "network.toml").write_text(NETWORK.format(name="n", **SETTINGS))
    estimator = Estimator(load_network(folder / "network.toml"))
    ones = np.ones(len(IDS))
    period = ClosedPeriod(0, ones, ones, np.zeros((len(IDS), 0)), {}, len(IDS))
    return estimator.step(estimator.start(), period)[1]


@pytest.mark.parametrize("encoding", ["json", "msgpack"])
@pytest.mark.parametrize("room", [9000, 9001, 12_345, 20_000])
def test_each_part_fits_and_together_they_are_the_whole(output, encoding, room):
    devices = {f"device {number}": Counter(1.5, number) for number in range(900)}
    scattered, mobile = structs.replace(output.map, grid=None), {"devices": devices}
    for whole in output.estimate, structs.replace(output.estimate, **mobile), output.map, scattered:
        values = [encode(part, encoding) for part in split(whole, room, encoding)]
        assert len(values) > 1
        assert room * 0.8 < max(map(len, values)) <= room
        parts = [decode(value, type(whole)) for value in values]
        assert list(joined(parts, pytest.fail)) == [whole]


def test_a_part_of_a_grid_is_a_grid(output):
    for part in split(output.map, 9000, "json"):
        assert len(part.layers["rate_mean"]) == 4 * part.grid[0] * part.grid[1]


def test_a_message_that_lacks_a_part_is_named_and_not_passed_on(output):
    steps = [structs.replace(output.estimate, step=step) for step in range(4)]
    first, second, third, last = (split(each, 20_000, "json") for each in steps)
    gaps = []
    assert list(joined([*first[1:], *second[:-1], *third, *last[:1]], gaps.append)) == [steps[2]]
    assert [gap[:6] for gap in gaps] == ["step 0", "step 1", "step 3"]


def test_parts_are_published_rebuilt_from_and_joined_for_readers(new_rig, stack, kafka):
    rig = new_rig(name="in-parts", files=(NETWORK.format(name="in-parts", **SETTINGS), SITES))
    ensure_topics(kafka, rig.network, [rig.topics.maps])
    for topic in rig.topics.estimates, rig.topics.maps:
        rig.configure(topic, "max.message.bytes", LIMIT)
    rig.send(days(0, 3, IDS))
    rig.run_to(4)
    rig.flush()
    rig.send(days(3, 4, IDS))
    replica = rig.serve()
    rig.wait_for_metric(replica, "last_step", 2)
    assert rig.metric(replica, "restores_total", source="kafka") == 1

    for kind, message in ("estimates", Estimate), ("maps", FieldMap):
        topic = getattr(rig.topics, kind)
        records, expected = committed(kafka, topic), rig.replayed(topic=topic)[:3]
        assert len({record.key for record in records}) == len(records) >= 6
        flags = ("--from-start", "--until-end", "--topic", kind)
        printed = in_process(stack.environment, "tail", rig.path, *flags).stdout
        assert list(map(json.loads, printed.splitlines())) == expected
        drawn = from_topic(kafka, topic, message, rig.network)
        assert [json.loads(encode(each)) for each in drawn] == expected

    # What is left of a period is not taken for the whole of it.
    replica.stop()
    rig.drop_before(rig.topics.estimates, committed(kafka, rig.topics.estimates)[1].offset)
    rig.flush()
    assert "lacks steps 0 to 0" in rig.serve().refusal()
