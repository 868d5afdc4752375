"""A network that reads several topics, as when each gateway has its own."""

import json

import pytest

from consumer.ingest.network import load_network
from schemas.errors import UserError
from tests.consumer.service.rig import days, reading


def read_from(rig, *gateways):
    """Rewrite the network file to read these gateways' topics, and return their names."""
    names = [f"{rig.name}.{gateway}" for gateway in gateways]
    lines = [line for line in rig.path.read_text().splitlines() if not line.startswith("topics")]
    rig.path.write_text("\n".join([*lines, f"topics.readings = {json.dumps(names)}"]))
    rig.topics = rig.network.topics
    rig.recreate()
    return names


def origins(rejected):
    return sorted((r["origin"]["topic"], r["origin"]["offset"], r["reason"]) for r in rejected)


def test_topics_are_summed_across_a_reordering_a_lost_redis_and_lost_offsets(new_rig):
    rig = new_rig(create=False, idle="1h", engine="moment")
    east, west = read_from(rig, "east", "west")
    for topic in east, west:
        rig.send(days(0, 3), topic=topic)
    # The same partition and offset: one is counted, and the other is late.
    rig.send([reading(2, hour=19)], topic=east)
    rig.run_to(2)
    rig.send_raw([json.dumps(reading(0)).encode()], topic=west)
    rig.send_raw([b"junk"], topic=east)
    rig.run_to(2)
    assert origins(rig.rejected(2)) == [(east, 19, "undecodable"), (west, 18, "late")]
    assert rig.inspect()["offsets"] == {f"{east}/0": 20, f"{west}/0": 19}

    read_from(rig, "west", "east")
    rig.flush()
    rig.expire_offsets()
    for topic in east, west:
        rig.send(days(3, 5), topic=topic)
    rig.send_raw([b"junk"], topic=west)
    rig.run_to(4)
    rig.assert_exact(4)
    assert origins(rig.rejected(3))[2:] == [(west, 31, "undecodable")]


def test_a_topic_joins_unasked_and_leaves_only_with_leave(new_rig):
    rig = new_rig(create=False, idle="1h", engine="moment")
    (east,) = read_from(rig, "east")
    rig.send(days(0, 3))
    rig.run_to(2)
    west, _ = read_from(rig, "west", "east")
    rig.send(days(3, 5), topic=east)
    rig.send(days(2, 5), topic=west)
    rig.run_to(4)
    rig.assert_exact(4)

    read_from(rig, "west")
    assert f"last read {east}, which topics.readings no longer names" in rig.serve().refusal()
    rig.command("rebuild", "--accept-loss")
    rig.send(days(5, 7), topic=west)
    rig.send_raw([b"junk"], topic=west)
    rig.run_to(6)
    rig.assert_exact(6)
    assert origins(rig.rejected(1)) == [(west, 30, "undecodable")]


def test_a_rewind_reads_every_topic_again_and_one_made_anew_is_refused(new_rig):
    rig = new_rig(create=False, idle="1h", engine="moment")
    east, west = read_from(rig, "east", "west")
    for topic in east, west:
        rig.send(days(0, 4), topic=topic)
    rig.run_to(3)
    rig.command("rebuild", "--rewind-to", "2024-03-02")
    rig.run_to(5)
    assert rig.estimates()[3:] == rig.replayed()[1:3]

    rig.recreate(west)
    assert f"{west} is not the topic that the network last read" in rig.serve().refusal()
    rig.command("rebuild", "--accept-loss")
    for topic in east, west:
        rig.send(days(4, 6), topic=topic)
    rig.run_to(7)
    assert rig.estimates()[5:] == rig.replayed()[3:5]


def test_a_topic_is_listed_once(new_rig):
    with pytest.raises(UserError, match="lists 'a' twice"):
        load_network(new_rig(create=False).path, ["topics.readings=a,b,a"])
