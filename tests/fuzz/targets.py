"""What must hold for any bytes. Both the fuzzer and the seeded property tests call these."""

import contextlib
import gzip
import json
import math
import tempfile
from base64 import b64decode, b64encode
from functools import cache
from pathlib import Path

import msgpack
import msgspec

from consumer.ingest.decoder import Decoder, encode_reading
from consumer.ingest.files import read_readings
from consumer.ingest.files.sites import read_sites
from consumer.ingest.network import load_network
from schemas.catalogue import RegisteredSchema
from schemas.errors import UserError
from schemas.limits import EARLIEST, LARGEST, LATEST
from schemas.messages.reading import Reading, Rejection, Skipped
from tests.consumer.ingest import encoded
from tests.consumer.ingest.encoded import Proto, framed, record

STAMP = 1772366430.0
HEAD = 'name = "fuzz"\nsites = "sites.csv"\nwindow.timezone = "America/New_York"\n'
SITES = "site,lat,lon,tube,name\na,0,0,2,Zürich\nb,1,0,0.5,\n007,0,1,1,Hill\n"
NETWORKS = {
    "plain": "",
    "binomial": 'model.family = "binomial"',
    "gamma": 'model = { family = "gamma", dispersion = 1 }',
    "mapped": """model.varying = ["rain"]
        [input]
        readings = "all"
        site = ["tags.s", "kafka:key"]
        time = ["rx[0].t", "time", "kafka:timestamp"]
        id = "id"
        where = { name = "r*" }
        kind = "rate"
        duration = "5m"
        sensitivity = "tube"
    """,
    "senml": 'input.format = "senml"',
    "line": 'input = { format = "line", site = "tags.s", value = "fields.n" }',
    "bare": """model = { family = "gamma", dispersion = 1 }
        input = { site = "kafka:key", time = "kafka:timestamp", decimals = { value = 2 } }""",
    "avro": 'input.format = "avro"',
    "protobuf": 'input = { format = "protobuf", readings = "all" }',
    "excel": 'input = { time_unit = "excel", date_order = "ymd", time_format = "%d %Y %j" }',
}
_folder = tempfile.TemporaryDirectory()


def _written(name, data):
    path = Path(_folder.name) / name
    path.write_bytes(data)
    return path


@cache
def _network(name):
    _written("sites.csv", SITES.encode())
    network = load_network(_written("network.toml", (HEAD + NETWORKS[name]).encode()))
    return network, Decoder(network)


def _sound(result, name):
    network, decoder = _network(name)
    if isinstance(result, Reading):
        assert 0 <= result.site < len(network.sites.ids)
        assert EARLIEST <= result.time < LATEST
        assert abs(result.value) <= LARGEST
        assert 0 < result.exposure <= LARGEST
        assert name in ("gamma", "bare") or (result.value >= 0 and result.value.is_integer())
        assert all(each is None or math.isfinite(each) for each in result.varying)
        assert decoder.decode(encode_reading(result, network), None, None) == [result]
    elif isinstance(result, Rejection):
        assert result.detail.isprintable()
        assert len(result.detail) < 6000
    else:
        assert isinstance(result, Skipped)
    msgspec.msgpack.encode(result)


def _decodes(data, *names):
    for name in names:
        results = _network(name)[1].decode(data, b"b", STAMP)
        assert results
        for result in results:
            _sound(result, name)


@contextlib.contextmanager
def _or_one_clear_error():
    try:
        yield
    except UserError as error:
        assert str(error).isprintable()  # noqa: PT017


def message(data):
    _decodes(data, "plain", "binomial", "gamma", "mapped", "bare")
    for name in ("plain", "binomial", "gamma"):
        # Behind gzip a record misses the decoder's shortcut, and must come out the same.
        decode = _network(name)[1].decode
        short = decode(data, None, None)
        if isinstance(short[0], Reading) and not data.startswith(b"\x1f\x8b"):
            long = decode(gzip.compress(data, 0), None, None)
            # The shortcut skips unknown fields without looking inside, so it may accept more.
            assert long == short or long[0].reason == "undecodable"


def senml(data):
    _decodes(data, "senml")


def line(data):
    _decodes(data, "line")


def _with_schema(name, text, messages):
    """A new decoder, since one keeps what it has compiled."""
    network = _network(name)[0]
    network.catalogue.registered[1] = RegisteredSchema(name.upper(), text)
    decoder = Decoder(network)
    for each in messages:
        results = decoder.decode(framed(1, each), None, STAMP)
        assert results
        for result in results:
            _sound(result, name)


def avro(data):
    _network("avro")[0].catalogue.registered[2] = RegisteredSchema("AVRO", json.dumps(_AVRO))
    _decodes(framed(2, data), "avro")


def avro_schema(data):
    _with_schema("avro", data.decode(errors="replace"), [*SEEDS[avro], b"", b"\2" * 200])


def protobuf(data):
    _network("protobuf")[0].catalogue.registered[2] = _PROTO.registered
    _decodes(framed(2, data), "protobuf")


def protobuf_schema(data):
    _with_schema("protobuf", b64encode(data).decode(), [*SEEDS[protobuf], b"\0", b"\2\2\n\0"])


def time(data):
    item = {"site": "a", "time": data.decode(errors="replace"), "value": 1}
    _decodes(json.dumps(item).encode(), "plain", "excel")


def readings(data):
    for name in ("plain", "mapped"):
        with _or_one_clear_error():
            for number, result in read_readings(_written("r.csv", data), _network(name)[0]):
                assert number >= 1
                _sound(result, name)


def sites(data):
    with _or_one_clear_error():
        found = read_sites(_written("s.csv", data))
        assert len(set(found.ids)) == len(found.names) == len(found.coordinates) > 0
        assert (abs(found.coordinates) <= LARGEST).all()
        msgspec.json.encode(found.ids + found.names)
        assert (abs(found.columns.numbers("tube")) <= LARGEST).all()


def network(data):
    _network("plain")
    with _or_one_clear_error():
        decoder = Decoder(load_network(_written("n.toml", data)))
        for seed in SEEDS[message]:
            assert decoder.decode(seed, b"a", STAMP)


_PLAIN = {"site": "a", "time": "2026-03-01T12:00:00Z", "value": 2, "exposure": 3.0, "id": "r"}
_BATCH = {"name": "rad", "id": 1, "all": [{"tags": {"s": 7}, "rx": [{"t": 1.7e12}], "value": 1.5}]}
_ROWS = "site,time,value,exposure,rain,id\na,2026-03-01T12:00:00Z,1,2,0.5,r\n7,1772366400,NA,,,\n"
_AVRO = record(
    site={"type": "enum", "name": "org.Site", "symbols": ["a", "b"]},
    time=["null", {"type": "long", "logicalType": "timestamp-millis"}, "string"],
    value={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 0},
    exposure="float",
    id={"type": "fixed", "name": "Id", "size": 2},
    more={"type": "map", "values": {"type": "array", "items": ["org.Site", "Reading"]}},
)
_AVRO_READING = _PLAIN | {"value": b"\2", "id": b"id", "more": {"k": ["b"]}}
_PROTO = Proto("""import "google/protobuf/timestamp.proto"; import "google/protobuf/struct.proto";
    import "confluent/type/decimal.proto";
    message All { repeated One all = 1; map<string, One> more = 2; google.protobuf.Value any = 3; }
    message One { enum Site { a = 0; } Site site = 1; google.protobuf.Timestamp time = 2;
        confluent.type.Decimal value = 3; optional float exposure = 4; repeated int32 n = 5; }""")
_PROTO_READING = {"time": {"seconds": 1772366400}, "value": {"value": b"\2"}, "n": [1]}
_PROTO_BATCH = _PROTO["All"](all=[_PROTO_READING], more={"k": _PROTO["One"]()})
_PROTO_BATCH.any.struct_value.update({"a": 1})
_CONNECT_DECIMAL = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "1"}}
_CONNECT = {
    "schema": {"fields": [{"field": "n", "items": _CONNECT_DECIMAL}]},
    "payload": {"n": ["BNI="]},
    "value": "BNI=",
    "exposure": {"scale": 1, "value": "BNI="},
}

SEEDS = {
    message: [
        *(json.dumps(each).encode() for each in (_PLAIN, [_PLAIN], _BATCH)),
        *(msgpack.packb(each) for each in (_PLAIN, [_PLAIN], _BATCH)),
        msgpack.packb(_PLAIN | {"time": msgpack.Timestamp(1772366400, 5), "rain": 1}) * 2,
        b'\0\0\0\0\x01{"name":"r","all":{"a":1},"site":7,"time":20260301,"value":NaN}',
        *(json.dumps(each).encode() for each in (_CONNECT, 21.5)),
    ],
    avro: [
        encoded.avro(_AVRO, _AVRO_READING | {"time": each})
        for each in (1772366400000, "2026-03-01")
    ],
    avro_schema: [json.dumps(_AVRO).encode()],
    protobuf: [indexes + _PROTO_BATCH.SerializeToString() for indexes in (b"\0", b"\2\0")],
    protobuf_schema: [b64decode(_PROTO.registered.text)],
    senml: [b'[{"bn":"00","bt":1.7e9,"bv":1,"bu":"c"},{"n":"7","t":-5,"v":2,"s":1},{"vs":"x"}]'],
    line: [b'm\\ 1,s=a,t\\==\\, n=1i,x="a \\" b",y=t 1772366400000000000\n#\nm,s=b n=2.0'],
    time: [
        *(b"2026-03-01T12:00:00.123456789+01:00[Europe/Paris]", b"2026-W09-1", b"1772366400.5"),
        *(b"Sun, 01 Mar 2026 12:00:60 GMT+0100 (CET)", b"13/3/26 1:05 p.m. EST", b"20260301"),
        b"2026-03-01T24:00Z/PT1H",
    ],
    readings: [
        _ROWS.encode(),
        _ROWS.encode("utf-16"),
        'Title\n\n;Date;Hour;a;Zürich\n0;04/03/2026;6;1.234;"2,0"\n1;13/03/2026;7;;5'.encode(
            "cp1252"
        ),
        b"year\tmonth\tday\tstation\tn\n2026\t3\t1\tA\t1,234\nTotal\t\t\t\t1\n",
        json.dumps([_PLAIN, _BATCH], indent=1).encode(),
        json.dumps(_PLAIN).encode() + b"\n" + json.dumps(_BATCH).encode(),
    ],
    sites: [
        SITES.encode(),
        "sep=;\nX;id;y;tube\n1,5; Шлюз ;2.000;yes".encode("cp1251"),
        "site,lat,lng\na,36°50'35\"S,1".encode(),
    ],
    network: [(HEAD + text).encode() for text in NETWORKS.values()],
}
