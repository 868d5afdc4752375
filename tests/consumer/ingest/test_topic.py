"""`init --topic`: the network file that it proposes must read the very records that it saw."""

import json
import random
import tomllib
from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace
from uuid import uuid4

import msgpack
import pytest

from consumer.connections.registry import PREFIX
from consumer.ingest.decoder import Decoder
from consumer.ingest.network import load_network
from consumer.ingest.topic import draft_from_records
from schemas.errors import UserError
from schemas.messages.reading import Reading, Skipped
from tests.consumer.connections.registries import WRITERS, StandInRegistry
from tests.consumer.ingest.encoded import framed
from tests.servers import in_process

SITES = "site,lat,lon\n7,50,8\n8,50.1,8\n9,50,8.1\n"
NOON = 1772366400
_draw = random.Random(0)
ROWS = [(s, NOON + 3600 * hour, _draw.randint(5, 30)) for hour in range(30) for s in "789"]


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def change(op, site, time, value):
    row = {"pk": time % 10**6 + int(site), "station": site, "taken": time * 1000, "count": value}
    source = {"name": "db", "ts_ms": time * 1000 + 5}
    return {"schema": {"fields": [{}]}, "payload": {"op": op, "after": row, "source": source}}


# From a reading to the values of the records that hold it.
SHAPES = {
    "plain": lambda s, t, v: [{"site": s, "time": iso(t), "value": v}],
    "nested": lambda s, t, v: [
        {"dev": {"eui": int(s), "installed": "2020-01-01"}, "rx": [{"at": t}], "pulses": v, "v": 2}
    ],
    "telegraf": lambda s, t, v: [
        {
            "metrics": [
                {"name": "rad", "tags": {"sensor": s}, "fields": {"count": v}, "timestamp": t},
                {"name": "cpu", "tags": {"host": "h"}, "fields": {"idle": v / 7}, "timestamp": t},
            ]
        }
    ],
    "by site": lambda s, t, v: [{"data": {"at": iso(t), "counts": {s: v}}}],
    "debezium": lambda s, t, v: [change("c", s, t, v), change("u", s, t, v)],
    "senml": lambda s, t, v: [[{"bt": t, "n": s, "v": v}]],
    "line": lambda s, t, v: [f"rad,sensor={s} hits={v}i {t}000000000".encode()],
    "msgpack": lambda s, t, v: [msgpack.packb({"s": s, "t": msgpack.Timestamp(t), "hits": v})],
    "bare": lambda s, t, v: [v],
    "framed JSON": lambda s, t, v: [framed(3, json.dumps({"ts": t, "hits": v}).encode())],
}


def records_of(shape):
    return [
        SimpleNamespace(
            key=site.encode(),
            value=each if isinstance(each, bytes) else json.dumps(each).encode(),
            timestamp=1000 * time + (0 if shape is SHAPES["bare"] else 77_000),
        )
        for site, time, value in ROWS
        for each in shape(site, time, value)
    ]


@pytest.fixture
def init(write, tmp_path):
    """Drafts from the records, and gives the file's `[input]` and what it makes of them."""

    def init(shape, *overrides, sites=SITES):
        records, path = records_of(shape), tmp_path / "network.toml"
        given = sites and write("stations.csv", sites)
        drafted = draft_from_records(path, given, "gw.up", records, overrides)
        assert "jsonl" not in drafted.text + "".join(drafted.account)
        path.write_text(drafted.text)
        if drafted.sites_text:
            drafted.sites_path.write_text(drafted.sites_text)
        network = load_network(path)
        assert (network.topics.readings, network.settings.window.period) == ("gw.up", "1h")
        decode = Decoder(network).decode
        results = [
            x for each in records for x in decode(each.value, each.key, each.timestamp / 1e3)
        ]
        assert all(isinstance(each, Reading | Skipped) for each in results), results[:3]
        readings = [each for each in results if isinstance(each, Reading)]
        rows = [(network.sites.name_of(each), each.time, each.value) for each in readings]
        return tomllib.loads(drafted.text)["input"], rows

    return init


@pytest.mark.parametrize("name", SHAPES)
def test_the_proposal_reads_the_topic(init, name):
    assert init(SHAPES[name])[1] == ROWS


def test_messages_with_places_need_no_sites_file(init):
    def placed(site, time, value):
        gps = {"latitude": 50 + int(site) / 10, "lng": 8 + int(site) % 2 / 10}
        return [{"device": {"id": site}, "gps": gps, "time": time, "cpm": value}]

    settings, rows = init(placed, sites=None)
    assert (settings["lat"], settings["lon"], rows) == ("gps.latitude", "gps.lng", ROWS)
    with pytest.raises(UserError, match=r"^gw\.up has no places"):
        init(SHAPES["plain"], sites=None)


def test_a_choice_of_times_or_values_is_the_users(init):
    def two(site, time, value):
        return [{"site": site, "sent": time + 9, "taken": time, "pm": value, "volts": value / 9}]

    with pytest.raises(UserError, match=r"of 'sent', 'taken', name one with --set input\.time="):
        init(two)
    with pytest.raises(UserError, match=r"of 'pm', 'volts', name one with --set input\.value="):
        init(two, "input.time=taken")
    assert init(two, "input.time=taken", "input.value=pm")[1] == ROWS


@pytest.mark.parametrize(("field", "apart"), [("metric", 1), ("what", 0)])
def test_different_quantities_are_not_added_up(init, field, apart):
    def long(site, time, value):
        first = {"site": site, "time": time, "tags": {field: "pm"}, "value": value}
        return [first, first | {"time": time + apart, "tags": {field: "volts"}}]

    with pytest.raises(UserError, match=f"differ in 'tags.{field}', which is 'pm', 'volts'"):
        init(long)
    assert init(long, f'input.where={{ "tags.{field}" = "pm" }}')[1] == ROWS


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (b"\xc1 garbage", "no record of the topic gw.up can be read"),
        (framed(12, b"\2a"), f"name schemas, such as 12; set {PREFIX}"),
        (b'{"tag": "x", "value": 1}', "no field has the sites' ids; of 'tag', 'value'"),
    ],
)
def test_what_cannot_be_read_says_why(init, value, words):
    with pytest.raises(UserError, match=words):
        init(lambda *_: [value], sites="site,x,y\na,0,0\nb,1,1\n")


@pytest.mark.parametrize("name", WRITERS)
def test_the_command_on_a_live_topic(kafka, stack, write, tmp_path, name):
    topic, path = f"gateway-{uuid4().hex[:8]}", tmp_path / "network.toml"
    command = ("init", write("sites.csv", SITES), "--topic", topic, "-o", path)
    with StandInRegistry() as registry, closing(kafka.admin()) as admin:
        variables = {"FIELDWATCH_KAFKA": stack.kafka, PREFIX: registry.url}
        with pytest.raises(UserError, match="has no messages to go by"):
            in_process(variables, *command)
        admin.create_topics({topic: {"num_partitions": 2, "replication_factor": 1}})
        encode = WRITERS[name](registry.url, topic, 2)
        with closing(kafka.producer()) as producer:
            for site, time, value in ROWS:
                producer.send(topic, encode({"site": site, "time": iso(time), "value": value}))
        groups, topics = admin.list_groups(), set(admin.list_topics())

        said = in_process(variables, *command).stderr
        assert "site: 'place.id'" in said
        assert f"Next: fieldwatch check {path}" in said
        assert tomllib.loads(path.read_text())["input"]["format"] == name
        assert "site '9', 2026-03-02T" in in_process(variables, "check", path, "--count=90").stdout
        assert set(admin.list_topics()) == topics
        assert all(group in groups for group in admin.list_groups())
