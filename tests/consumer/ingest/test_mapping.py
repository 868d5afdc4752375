import gzip
import json

import msgpack
import pytest

from consumer.ingest.decoder import Decoder
from schemas.errors import UserError
from schemas.limits import MESSAGE_BYTES, NESTING, READINGS_IN_RECORD
from schemas.messages.reading import Reading, Reason, Skipped

NOON = 1772366400.0
STAMP = NOON + 30
PLAIN = {"site": "a", "time": NOON, "value": 4}
READING = Reading(0, NOON, 4)
LINE = ("input.format=line", "input.site=tags.s", "input.value=fields.n")
GAMMA = ("model.family=gamma", "model.dispersion=1")


@pytest.fixture
def decode(network_with):
    def decode(message, *overrides, key=None, stamp=STAMP, **network):
        value = message if isinstance(message, bytes) else json.dumps(message).encode()
        return Decoder(network_with(*overrides, **network)).decode(value, key, stamp)

    return decode


def outcomes(results):
    return [getattr(each, "reason", each) for each in results]


@pytest.mark.parametrize(
    ("path", "fields"),
    [
        ("rx[1].n", {"rx": [{}, {"n": 4}]}),
        ("$.rx.0", {"rx": [4]}),
        ("fields.pm2.5", {"fields": {"pm2": 0, "pm2.5": 4}}),
        ("a.b", {"a.b": "4"}),
        ("first,second.n,third", {"first": None, "second": "text", "third": 4}),
    ],
)
def test_paths(decode, path, fields):
    assert decode(PLAIN | {"value": 9} | fields, f"input.value={path}") == [READING]


def test_the_kafka_timestamp_is_a_last_resort_and_only_if_asked_for(decode):
    timeless, fallback = {"site": "a", "value": 4}, "input.time=time,kafka:timestamp"
    assert decode(PLAIN, fallback) == [READING]
    assert decode(timeless, fallback) == [Reading(0, STAMP, 4)]
    assert outcomes(decode(PLAIN | {"time": "soon"}, fallback)) == [Reason.BAD_TIME]
    assert outcomes(decode(timeless, fallback, stamp=None)) == [Reason.MISSING_FIELD]
    (rejection,) = decode(timeless)
    assert rejection.detail.endswith("at 'time' (input.time); the message has 'site', 'value'")


@pytest.mark.parametrize("key", [b"a", b'"a"', b'\0\0\0\0\x11"a"'])
def test_the_site_from_the_key(decode, key):
    assert decode(PLAIN | {"site": "b"}, "input.site=kafka:key", key=key) == [READING]


def test_a_message_cannot_pose_as_its_key(decode):
    results = decode(PLAIN | {"kafka:key": "a"}, "input.site=kafka:key")
    assert outcomes(results) == [Reason.MISSING_FIELD]


def test_readings_inherit_from_their_batch_but_keep_apart(decode):
    batch = {"site": "a", "id": "m", "all": [{"time": NOON, "value": 4}] * 2 + [PLAIN | {"id": 7}]}
    assert [each.id for each in decode(batch, "input.readings=all")] == ["m#0", "m#1", "7"]
    assert [each.id for each in decode([PLAIN] * 2, "input.id=kafka:key", key=b"k")] == [
        "k#0",
        "k#1",
    ]
    assert decode(PLAIN, "input.readings=all") == [READING]


def test_a_devices_id_is_not_taken_for_the_readings(decode):
    assert decode(PLAIN | {"id": "a"}, "input.site=id") == [READING]


def test_where(decode):
    toml = '[input.where]\ntags.kind = ["geiger-*", "[x]"]\nport = 2\nlive = true'
    kinds = ["geiger-7", "[x]", "x", None]
    messages = [PLAIN | {"tags": {"kind": kind}, "port": "2", "live": True} for kind in kinds]
    results = decode([*messages, messages[0] | {"port": 3}], toml=toml)
    assert results == [READING] * 2 + [Skipped("input.where")] * 3


def test_other_networks_sites_can_be_skipped(decode):
    results = decode([PLAIN | {"site": "z"}, PLAIN], "input.unknown_sites=skip")
    assert results == [Skipped("unknown site"), READING]


@pytest.mark.parametrize(
    ("fields", "overrides", "expected"),
    [
        ({"exposure": "90s"}, [], (4, 1.5)),
        ({}, ["input.duration=2h", "input.exposure_unit=1h"], (4, 2)),
        ({"value": 3.33, "exposure": 3}, ["input.kind=rate"], (10, 3)),
        ({"value": 0.25, "exposure": 3}, ["input.kind=rate", *GAMMA], (0.75, 3)),
        ({"exposure": 3}, ["input.sensitivity=tube"], (4, 6)),
        ({"exposure": 3}, ["input.sensitivity=tube", *GAMMA], (2, 3)),
        ({"exposure": 3}, ["input.sensitivity=tube", "input.kind=counter"], (4, 2)),
        ({}, ["input.kind=rate"], Reason.MISSING_FIELD),
        ({}, ["input.exposure=minutes"], Reason.MISSING_FIELD),
        ({"value": -0.01}, ["input.kind=rate", "input.duration=1m"], Reason.BAD_VALUE),
    ],
)
def test_values_and_exposures(decode, fields, overrides, expected):
    wanted = expected if isinstance(expected, Reason) else Reading(0, NOON, *expected)
    assert outcomes(decode(PLAIN | fields, *overrides)) == [wanted]


@pytest.mark.parametrize(
    "value",
    [
        msgpack.packb(PLAIN) * 2,
        (json.dumps(PLAIN) + "\n").encode() * 2,
        gzip.compress(msgpack.packb([PLAIN] * 2)),
        json.dumps([PLAIN] * 2).encode("utf-8-sig"),
    ],
)
def test_wrappings(decode, value):
    assert decode(value) == [READING] * 2


def test_pythons_nan_spoils_only_its_own_reading(decode):
    assert outcomes(decode([PLAIN | {"value": float("nan")}, PLAIN])) == [Reason.BAD_VALUE, READING]


def test_avro_is_named(decode):
    assert 'input.format to "avro"' in decode(b"\0\0\0\0\x01\x02a\x08")[0].detail


def test_line_protocol_escapes_and_faults(decode):
    lines = [
        rb'my\ m\,x,t\==1,s=a\ b\,c note="n=9, \"q\" \\",ok=t,n=4u 1772366400',
        b"# a comment",
        b"m,s=a\\ b\\,c n=4e0 1772366400000\r",
        b"m,s=a n= 1",
        b'm,s=a n="open 1',
        b"m,s=a n=4x",
    ]
    results = decode(b"\n".join(lines), *LINE, sites='site,x,y\n"a b,c",0,0\n')
    assert outcomes(results) == [READING] * 2 + [Reason.UNDECODABLE] * 3


def test_senml_by_device_and_its_faults(decode):
    pack = [
        {"bn": "a", "bt": NOON - 1, "bs": 1},
        {"n": "count", "t": 1, "s": 3},
        {"n": "door", "vb": True},
        {"n": "count", "s": "3"},
        {"n": "count", "s": 3, "scale_": 2},
    ]
    senml = ("input.format=senml", "input.site=bn", "input.value=sum")
    no_number, broken = Skipped("not a number"), Reason.UNDECODABLE
    assert outcomes(decode(pack, *senml)) == [no_number, READING, no_number, broken, broken]
    assert outcomes(decode([{"bt": "noon"}, *pack], *senml)) == [broken]
    assert outcomes(decode([{"bn": "a", "s": 1}], *senml, stamp=None)) == [Reason.BAD_TIME]


def nested(depth):
    return json.loads("[" * depth + "]" * depth)


@pytest.mark.parametrize("encode", [msgpack.packb, lambda message: json.dumps(message).encode()])
def test_each_limit_is_exact(decode, encode):
    too_large = [Reason.TOO_LARGE]
    assert decode(encode(PLAIN | {"x": nested(NESTING - 1)})) == [READING]
    assert outcomes(decode(encode(PLAIN | {"x": nested(NESTING)}))) == too_large
    assert len(decode(encode([PLAIN] * READINGS_IN_RECORD))) == READINGS_IN_RECORD
    assert outcomes(decode(encode([PLAIN] * (READINGS_IN_RECORD + 1)))) == too_large
    assert decode(encode(PLAIN | {"id": "x" * 256}))[0].id == "x" * 256
    assert outcomes(decode(encode(PLAIN | {"id": "x" * 257}))) == too_large
    assert decode(encode(PLAIN | {"x": "x" * (MESSAGE_BYTES - 100)})) == [READING]
    assert outcomes(decode(encode(PLAIN | {"x": "x" * MESSAGE_BYTES}))) == too_large


@pytest.mark.parametrize(
    ("value", "overrides"),
    [
        pytest.param(b"[" * 10**6, (), id="JSON nesting"),
        pytest.param(b"\x91" * 10**6, (), id="msgpack nesting"),
        pytest.param(gzip.compress(b" " * 3 * MESSAGE_BYTES), (), id="gzip"),
        pytest.param(b"\x80" * 10**6, (), id="maps in a row"),
        pytest.param(b"m n=1\n" * (READINGS_IN_RECORD + 1), LINE, id="lines"),
    ],
)
def test_far_past_a_limit(decode, value, overrides):
    assert outcomes(decode(value, *overrides)) == [Reason.TOO_LARGE]


@pytest.mark.parametrize("field", ["site", "time", "value", "exposure"])
def test_a_senders_text_cannot_forge_a_log_line(decode, field):
    (rejection,) = decode(PLAIN | {field: "x\r\nERROR \x1b[2J\u202e\ud800" + "y" * 10_000})
    assert rejection.detail.isprintable()
    assert len(rejection.detail) < 250


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["input.format=line"], 'needs site = "tags.NAME"'),
        (["input.site=kafka:kee"], "input.site: a record offers 'kafka:key'"),
        (["input.time=[]"], "input.time: give the path"),
        (["input.where.a=[]"], "input.where: 'a' takes text"),
        (["input.duration=0s"], "input.duration: must be longer"),
        (["input.time_format=%H:%M"], "with a year"),
        (["input.files.encoding=hex"], "input.files.encoding: 'hex' is unknown"),
        (["input.varying.rain=mm"], "add it to model.varying"),
        (["model.varying=time"], "choose another name"),
        (["input.kind=counter", "input.duration=1m"], "the time between its readings"),
        (["input.kind=counter", *GAMMA], 'needs model.family = "poisson"'),
        (["input.sensitivity=x"], "site 'a' has 0; it must be above 0"),
        (["input.sensitivity=tube", "model.family=binomial"], "cannot scale binomial trials"),
    ],
)
def test_a_mistaken_mapping(network_with, overrides, message):
    with pytest.raises(UserError) as error:
        network_with(*overrides)
    assert message in str(error.value)
