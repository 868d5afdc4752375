"""Avro, Protobuf, Connect's decimals and bare numbers: what each means, and its limits."""

import gzip
import json
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

import pytest

from consumer.ingest.decoder import Decoder
from schemas.catalogue import RegisteredSchema
from schemas.errors import UserError
from schemas.messages.reading import Reading, Reason
from tests.consumer.ingest.encoded import Proto, avro, framed, record

NOON = 1772366400
AT_NOON = datetime.fromtimestamp(NOON, UTC)
GAUSSIAN = ("model.family=gaussian", "model.dispersion=1")
KEYED = ("input.site=kafka:key", "input.time=kafka:timestamp")
PLAIN = record(site="string", time="long", value="long")
ONE = {"site": "a", "time": NOON, "value": 42}
READING = "message Reading { string site = 1; int64 time = 2; int32 value = 3; }"


@pytest.fixture
def decoding(network_with):
    """Makes a decoder whose registry has the schemas, with ids from 1."""

    def decoding(name, schemas, *overrides):
        network = network_with(f"input.format={name}", *overrides)
        for number, schema in enumerate(schemas, 1):
            if not isinstance(schema, RegisteredSchema):
                schema = RegisteredSchema("AVRO", json.dumps(schema))
            network.catalogue.registered[number] = schema
        decoder = Decoder(network)
        return lambda value, key=None: decoder.decode(value, key, NOON + 30.0)

    return decoding


@pytest.fixture
def from_avro(decoding):
    """The one result of a reading that has these fields, each a type and a value."""

    def from_avro(*overrides, **fields):
        kinds = {name: kind for name, (kind, _) in fields.items()}
        schema = record(**{"site": "string", "time": "long", "value": "long"} | kinds)
        datum = ONE | {name: value for name, (_, value) in fields.items()}
        (result,) = decoding("avro", [schema], *overrides)(framed(1, avro(schema, datum)))
        return result

    return from_avro


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


def refusal(results, reason, words):
    (result,) = results
    assert result.reason == reason, result
    assert words in result.detail
    assert result.detail.isprintable()


def varint(number):
    return avro("long", number)


class TestAvro:
    @pytest.mark.parametrize(
        ("kind", "written", "seconds"),
        [
            (logical("long", "timestamp-millis"), AT_NOON, NOON),
            (logical("long", "timestamp-micros"), NOON * 10**6 + 500_000, NOON + 0.5),
            (logical("long", "timestamp-nanos"), NOON * 10**9 - 1, NOON - 1e-6),
            (logical("long", "timestamp-millis"), 86_400_000, 86_400),
            (["null", logical("long", "timestamp-millis")], AT_NOON, NOON),
            (logical("long", "local-timestamp-millis"), NOON * 1000, NOON - 3600),
            (logical("int", "date"), date(2026, 3, 1), NOON - 13 * 3600),
            ({"type": "int", "connect.name": "io.debezium.time.Date"}, 20513, NOON - 13 * 3600),
            ("string", "2026-03-01T12:00:00Z", NOON),
        ],
    )
    def test_times(self, from_avro, kind, written, seconds):
        assert from_avro("window.timezone=Europe/Paris", time=(kind, written)).time == seconds

    def test_a_timestamp_has_its_own_unit(self, from_avro):
        stamp = (logical("long", "timestamp-micros"), AT_NOON)
        assert from_avro("input.time_unit=ms", time=stamp).time == NOON

    @pytest.mark.parametrize(
        ("kind", "written", "value"),
        [
            (logical("bytes", "decimal", precision=9, scale=2), Decimal("-12.34"), -12.34),
            (logical("fixed", "decimal", name="d", size=8, precision=9), Decimal(70), 70),
            (record("Variable", scale="int", value="bytes"), {"scale": 1, "value": b"\1\0"}, 25.6),
            ("float", 21.3, 21.3),
            (["null", "int", "double"], 0.25, 0.25),
            ("boolean", True, 1),
        ],
    )
    def test_values(self, from_avro, kind, written, value):
        assert from_avro(*GAUSSIAN, value=(kind, written)).value == value

    def test_enums_and_uuids_are_text(self, from_avro):
        site = ({"type": "enum", "name": "Site", "symbols": ["a", "b"]}, "b")
        uuid = UUID(int=7)
        result = from_avro(site=site, id=(logical("fixed", "uuid", name="u", size=16), uuid.bytes))
        assert (result.site, result.id) == (1, str(uuid))

    def test_null_is_absent(self, from_avro):
        assert from_avro(exposure=(["null", "double"], None)) == Reading(0, NOON, 42)
        assert from_avro(value=(["null", "long"], None)).reason == Reason.MISSING_FIELD

    def test_an_impossible_time_spoils_only_a_reading_that_uses_it(self, from_avro):
        forever = (logical("long", "timestamp-millis"), 2**63 - 1)
        assert from_avro(valid_to=forever) == Reading(0, NOON, 42)
        assert from_avro(time=forever).reason == Reason.BAD_TIME

    def test_each_message_is_read_with_its_own_schema(self, decoding):
        later = record(count="double", note="string", time="long", site="string")
        decode = decoding("avro", [PLAIN, later], 'input.value=["value", "count"]')
        values = framed(1, avro(PLAIN, ONE)), framed(2, avro(later, ONE | {"count": 7, "note": ""}))
        assert [decode(value)[0].value for value in values * 2] == [42, 7, 42, 7]

    def test_references_and_namespaces(self, decoding):
        unit = {"type": "enum", "name": "org.Unit", "symbols": ["x"]}
        place = record("Place", id="string", unit="Unit") | {"namespace": "org"}
        main = record("net.Reading", at="org.Place", to="org.Place", time="long", value="long")
        references = (("org.Unit", json.dumps(unit)), ("org.Place", json.dumps(place)))
        schema = RegisteredSchema("AVRO", json.dumps(main), references)
        message = b"\2a\0\2b\0" + varint(NOON) + varint(5)
        decode = decoding("avro", [schema, main], "input.site=to.id")
        assert decode(framed(1, message)) == [Reading(1, NOON, 5)]
        refusal(decode(framed(2, message)), Reason.UNDECODABLE, "uses the type 'org.Place'")

    def test_a_key_is_read_with_its_schema(self, decoding):
        key = record("Key", station="string")
        decode = decoding("avro", ["double", "string", key], *KEYED)
        value = framed(1, avro("double", 3))
        for each in (b"b", framed(2, avro("string", "b")), framed(3, avro(key, {"station": "b"}))):
            assert decode(value, each) == [Reading(1, NOON + 30, 3)]
        refusal(decode(value, framed(9, b"\2b")), Reason.UNKNOWN_SCHEMA, "schema 9")

    def test_bytes_too_few_or_too_many(self, decoding):
        decode, value = decoding("avro", [PLAIN]), framed(1, avro(PLAIN, ONE))
        for damaged in (value[:-1], value + b"\0", value[:5]):
            refusal(decode(damaged), Reason.UNDECODABLE, "is not Avro of the schema")

    def test_json_and_gzip_are_still_read(self, decoding):
        decode = decoding("avro", [PLAIN, RegisteredSchema("JSON", "{}")])
        text = json.dumps(ONE).encode()
        for value in (text, framed(2, text), gzip.compress(framed(1, avro(PLAIN, ONE)))):
            assert decode(value) == [Reading(0, NOON, 42)]

    def test_the_other_format_is_named(self, decoding):
        decode = decoding("avro", [Proto(READING).registered])
        refusal(decode(framed(1, b"\0")), Reason.UNDECODABLE, "schema 1 is 'PROTOBUF'")
        refusal(decoding("auto", [])(framed(1, b"\2a")), Reason.UNDECODABLE, 'format to "avro"')

    @pytest.mark.parametrize("first", [0, -62, -46, -16, 1])
    def test_a_local_schema_with_no_frame(self, decoding, write, first):
        """These first fields look like the start of a frame, of JSON, and of gzip."""
        schema = record(first="int", second="int", site="string", time="long", value="long")
        write("r.avsc", "\ufeff" + json.dumps(schema))
        value = avro(schema, ONE | {"first": first, "second": -70})
        decode = decoding("avro", [], "input.schema=r.avsc", "input.framed=false")
        assert decode(value) == decode(json.dumps(ONE).encode()) == [Reading(0, NOON, 42)]
        refusal(decode(framed(1, value)), Reason.UNDECODABLE, "input.framed")
        refusal(decoding("avro", [], "input.schema=r.avsc")(value), Reason.UNDECODABLE, "")


LINKED = record("Node", site="string", time="long", value="long", next=["null", "Node"])


def doubling(levels):
    schema = record("T0", it="null")
    for level in range(1, levels):
        schema = record(f"T{level}", left=schema, right=f"T{level - 1}")
    return schema


def nested(levels, inner):
    for level in range(levels):
        inner = record(f"N{level}", it=inner)
    return inner


class TestAvroLimits:
    @pytest.mark.parametrize(
        ("schema", "message", "words"),
        [
            ({"type": "array", "items": "null"}, varint(2**60) + b"\0", "would expand"),
            ({"type": "array", "items": record()}, varint(2**60) + b"\0", "would expand"),
            ({"type": "array", "items": doubling(9)}, varint(2**20) + b"\0", "would expand"),
            (doubling(60), b"", "over 20,000 fields"),
            (doubling(10), b"", "over 100 values from a byte"),
            (record("Node", next=["null", "Node"]), b"\2" * 10**5 + b"\0", "its own type"),
            (record("Node", next="Node"), b"", "its own type"),
            (nested(101, "int"), b"\0", "nested over 100"),
            (RegisteredSchema("AVRO", "[" * 10**5), b"", "nested over 100"),
            ({"type": "array", "items": nested(50, "int")}, b"\0" * 20_001, "over 20,000 bytes"),
        ],
        ids=range(10),
    )
    def test_a_bomb_is_refused_and_spares_other_schemas(self, decoding, schema, message, words):
        decode = decoding("avro", [schema, PLAIN])
        refusal(decode(framed(1, message)), Reason.TOO_LARGE, words)
        assert decode(framed(2, avro(PLAIN, ONE))) == [Reading(0, NOON, 42)]

    def test_only_a_message_that_passes_a_limit_is_refused(self, from_avro, decoding):
        assert from_avro(tags=({"type": "array", "items": "null"}, [])) == Reading(0, NOON, 42)
        decode, datum = decoding("avro", [LINKED]), None
        for _ in range(5):
            datum = ONE | {"next": datum}
        assert decode(framed(1, avro(LINKED, datum))) == [Reading(0, NOON, 42)]
        assert decode(framed(1, avro(LINKED, ONE | {"next": datum})))[0].reason == Reason.TOO_LARGE

    def test_a_huge_decimal_is_not_computed(self, from_avro):
        kind = logical("bytes", "decimal", precision=10**9, scale=10**9)
        assert "impossible scale" in from_avro(value=(kind, b"\1")).detail
        assert "of 100,000 bytes" in from_avro(value=(kind | {"scale": 1}, b"\1" * 10**5)).detail

    @pytest.mark.parametrize("text", ["", "{}", "7", '{"type": "record"}', '[["int"]]', "null"])
    def test_what_is_no_schema(self, decoding, text):
        decode = decoding("avro", [RegisteredSchema("AVRO", text)])
        refusal(decode(framed(1, b"\0")), Reason.UNDECODABLE, "schema 1 is ")


@pytest.fixture(scope="module")
def rich():
    place = 'syntax = "proto3"; package org; message Place { string id = 1; }'
    imports = ("place", "confluent/type/decimal", "google/type/date")
    imports += tuple(f"google/protobuf/{name}" for name in ("timestamp", "wrappers", "duration"))
    return Proto(
        "".join(f'import "{name}.proto";' for name in (*imports, "google/protobuf/struct"))
        + READING
        + """message Outer { message Unused {} message Rich {
            org.Place place = 1; google.protobuf.Timestamp at = 2; google.type.Date day = 3;
            optional double given = 4; google.protobuf.FloatValue wrapped = 5;
            confluent.type.Decimal exact = 6; map<int32, sint64> counts = 7;
            google.protobuf.Struct free = 8; google.protobuf.Duration exposure = 9;
            enum Kind { GAMMA = 0; BETA = 1; } Kind kind = 10; repeated float all = 11; } }
        message Node { Node next = 1; }""",
        {"place.proto": place},
    )


def with_indexes(message, *indexes):
    listed = b"".join(map(varint, (len(indexes), *indexes)))
    return framed(1, listed + message.SerializeToString())


class TestProtobuf:
    @pytest.fixture
    def from_rich(self, decoding, rich):
        def from_rich(path, *overrides, **fields):
            paths = ("input.site=place.id", 'input.time=["at", "day"]', f"input.value={path}")
            decode = decoding("protobuf", [rich.registered], *GAUSSIAN, *paths, *overrides)
            fields = {"place": {"id": "b"}, "at": AT_NOON} | fields
            (result,) = decode(with_indexes(rich["Outer.Rich"](**fields), 1, 1))
            return result

        return from_rich

    def test_a_zero_is_a_zero_although_it_is_not_sent(self, decoding, rich):
        message = rich["Reading"](site="a", time=NOON, value=0)
        decode = decoding("protobuf", [rich.registered])
        assert decode(with_indexes(message)) == [Reading(0, NOON, 0)]
        assert decode(with_indexes(message, 0)) == [Reading(0, NOON, 0)]

    @pytest.mark.parametrize(
        ("path", "fields", "value"),
        [
            ("given", {"given": 0.0}, 0),
            ("wrapped", {"wrapped": {"value": 21.3}}, 21.3),
            ("wrapped", {"wrapped": {}}, 0),
            ("exact", {"exact": {"value": b"\xfb\x2e", "scale": 2}}, -12.34),
            ("counts.7", {"counts": {7: -3}}, -3),
            ("free.a[1]", {"free": {"a": [None, 2.5]}}, 2.5),
            ("all[1]", {"all": [1, 0.1]}, 0.1),
        ],
    )
    def test_values(self, from_rich, path, fields, value):
        assert from_rich(path, **fields) == Reading(1, NOON, value)

    @pytest.mark.parametrize("path", ["given", "wrapped", "exact"])
    def test_a_field_that_can_be_unset_is_missing(self, from_rich, path):
        assert from_rich(path).reason == Reason.MISSING_FIELD

    def test_dates_durations_and_enums(self, from_rich):
        day, five_minutes = {"year": 2026, "month": 3, "day": 1}, {"seconds": 300}
        gamma = 'input.where={kind = "GAMMA"}'
        result = from_rich("given", gamma, given=1, at=None, day=day, exposure=five_minutes)
        assert result == Reading(1, NOON - 12 * 3600, 1, 5)
        assert from_rich("given", gamma, given=1, kind=1).why == "input.where"

    def test_proto2(self, decoding):
        proto = Proto(
            """message Old { required string site = 1; required int64 time = 2;
            optional int32 value = 3; optional int32 exposure = 4 [default = 5]; }""",
            syntax="proto2",
        )
        decode = decoding("protobuf", [proto.registered])
        assert decode(with_indexes(proto["Old"](**ONE))) == [Reading(0, NOON, 42, 5)]
        unset = with_indexes(proto["Old"](site="a", time=NOON))
        assert decode(unset)[0].reason == Reason.MISSING_FIELD

    def test_a_local_schema_takes_new_fields_but_not_a_changed_type(self, decoding, rich):
        later = Proto("""
            message Wider { string site = 1; int64 time = 2; int32 value = 3; string note = 4; }
            message Changed { string site = 1; int64 time = 2; double value = 3; }""")
        local = (f"input.schema={rich.path}", "input.message=Reading")
        decode, wider = decoding("protobuf", [], *local), later["Wider"](**ONE, note="x")
        assert decode(with_indexes(wider, 3, 200)) == [Reading(0, NOON, 42)]
        refusal(decode(with_indexes(later["Changed"](**ONE))), Reason.UNDECODABLE, "input.schema")
        bare = decoding("protobuf", [], *local, "input.framed=false")
        assert bare(wider.SerializeToString()) == [Reading(0, NOON, 42)]

    @pytest.mark.parametrize("indexes", [b"", b"\1", b"\4\2", b"\2\x7e", b"\xff" * 999])
    def test_bad_indexes(self, decoding, rich, indexes):
        decode = decoding("protobuf", [rich.registered])
        refusal(decode(framed(1, indexes)), Reason.UNDECODABLE, "the value ")

    def test_a_schema_that_cannot_be_used_says_why(self, decoding, rich):
        text, lacking = RegisteredSchema("PROTOBUF", READING), rich.registered[:2]
        decode = decoding("protobuf", [text, RegisteredSchema(*lacking)])
        refusal(decode(framed(1, b"\0")), Reason.UNDECODABLE, "--descriptor_set_out")
        refusal(decode(framed(2, b"\0")), Reason.UNDECODABLE, "imports 'place.proto'")

    def test_nesting_is_limited(self, decoding, rich):
        decode, message = decoding("protobuf", [rich.registered]), b""
        for depth in range(1, 200):
            size = len(message)
            message = b"\n" + bytes([size & 127 | 128, size >> 7]) + message
            (result,) = decode(framed(1, b"\2\4" + message))
            assert result.reason == (Reason.TOO_LARGE if depth > 100 else Reason.MISSING_FIELD)

    def test_expansion_is_limited(self, decoding):
        fields = "".join(f"int64 f{n} = {n};" for n in range(1, 793))
        proto = Proto(f"message All {{ repeated Wide all = 1; }} message Wide {{ {fields} }}")
        decode = decoding("protobuf", [proto.registered])
        refusal(decode(framed(1, b"\0" + b"\n\0" * 10**6)), Reason.TOO_LARGE, "over 20,000 bytes")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (("format=avro", "schema=none.avsc"), "input.schema: 'none.avsc': No such file"),
        (("format=avro", "schema=sites.csv"), "input.schema: 'sites.csv' is not JSON"),
        (("format=protobuf", "schema=sites.csv"), "is not a descriptor set; make one with protoc"),
        (("format=protobuf", "schema=rich"), "'Reading', 'Outer', 'Node'; name one in input.mess"),
        (("format=protobuf", "schema=rich", "message=Redding"), "name one in input.message"),
        (("format=avro", "schema=rich", "message=Reading"), "for the formats 'protobuf', not"),
        (("schema=rich",), "input.schema: it is for the formats 'avro', 'protobuf', not 'auto'"),
        (("format=avro", "framed=false"), "name that file in input.schema"),
    ],
)
def test_a_mistake_in_the_settings(network_with, write, rich, overrides, words):
    write("rich", rich.path.read_bytes())
    with pytest.raises(UserError, match=words):
        Decoder(network_with(*(f"input.{each}" for each in overrides)))


def test_a_missing_extra_gives_its_command(network_with, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(UserError, match=r'pip install "fieldwatch\[avro\]"'):
        Decoder(network_with("input.format=avro"))


class TestDebezium:
    PATHS = (*GAUSSIAN, "input.site=payload.after.site", "input.time=payload.after.day")

    @pytest.mark.parametrize(("text", "value"), [("BNI=", 12.34), ("+y4=", -12.34), (1.5, 1.5)])
    def test_the_envelope_declares_decimals_and_dates(self, decoding, text, value):
        name, scale = "org.apache.kafka.connect.data.Decimal", {"scale": "2"}
        fields = [
            {"field": "level", "type": "bytes", "name": name, "parameters": scale},
            {"field": "day", "type": "int32", "name": "io.debezium.time.Date"},
        ]
        schema = {"fields": [{"field": each, "fields": fields} for each in ("before", "after")]}
        payload = {"before": None, "after": {"site": "a", "day": 20513, "level": text}}
        decode = decoding("auto", [], *self.PATHS, "input.value=payload.after.level")
        message = json.dumps({"schema": schema, "payload": payload}).encode()
        assert decode(message) == [Reading(0, NOON - 12 * 3600, value)]

    def test_with_no_envelope_a_setting_gives_the_scale(self, decoding):
        message = json.dumps(ONE | {"value": "BNI="}).encode()
        refusal(decoding("auto", [], *GAUSSIAN)(message), Reason.BAD_VALUE, "input.decimals")
        decode = decoding("auto", [], *GAUSSIAN, "input.decimals.value=2")
        assert decode(message)[0].value == 12.34
        # Some base64 looks like a number.
        assert decode(json.dumps(ONE | {"value": "0000"}).encode())[0].value == -29293.56

    def test_a_decimal_may_carry_its_scale(self, decoding):
        message = json.dumps(ONE | {"value": {"scale": 3, "value": "BNI="}}).encode()
        assert decoding("auto", [], *GAUSSIAN)(message)[0].value == 1.234


class TestBareNumber:
    @pytest.mark.parametrize(
        ("text", "value"), [(b"7", 7), (b"-21.50\r\n", -21.5), (b'"1e2"', 100), (b"3\0", 3)]
    )
    def test_it_is_the_value(self, decoding, text, value):
        decode = decoding("auto", [], *GAUSSIAN, *KEYED)
        assert decode(text, b"b") == [Reading(1, NOON + 30, value)]

    @pytest.mark.parametrize("text", [b"1,5", b"nan", b"1 2", b"ON", b"1_0", b"9" * 300])
    def test_nothing_else_is(self, decoding, text):
        assert decoding("auto", [], *KEYED)(text, b"b")[0].reason == Reason.UNDECODABLE

    def test_the_setting_that_it_needs_is_named(self, decoding):
        refusal(decoding("auto", [])(b"42", b"b"), Reason.UNDECODABLE, 'site = "kafka:key"')
