import json
import math
from datetime import UTC, datetime

import msgpack
import pytest

from consumer.ingest.decoder import Decoder, encode_reading
from schemas.messages.reading import Reading, Reason

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
PLAIN = {"site": "b", "time": "2026-03-01T12:00:00Z", "value": 42}

either_encoding = pytest.mark.parametrize(
    "encode", [msgpack.packb, lambda m: json.dumps(m).encode()]
)


def decode(network, value):
    return Decoder(network).decode(value, None, None)


@either_encoding
def test_a_reading(network_with, encode):
    network = network_with()
    assert decode(network, encode(PLAIN)) == [Reading(1, NOON, 42, 1.0)]
    full = PLAIN | {"exposure": 2.5, "id": "r1", "battery": {"volts": 3.1}}
    assert decode(network, encode(full)) == [Reading(1, NOON, 42, 2.5, "r1")]


@either_encoding
def test_a_bad_reading_spares_the_rest_of_its_array(network_with, encode):
    first, second, third, fourth = decode(
        network_with(), encode([PLAIN, PLAIN | {"value": -1}, 7, PLAIN | {"site": "a"}])
    )
    assert (first.site, fourth.site) == (1, 0)
    assert (second.reason, third.reason) == (Reason.BAD_VALUE, Reason.UNDECODABLE)


@pytest.mark.parametrize(
    ("value", "reason", "cause"),
    [
        (b"\xc1\xff\x00garbage", Reason.UNDECODABLE, "JSON"),
        (b'{"site": "a", "time"', Reason.UNDECODABLE, "JSON"),
        (b"7", Reason.UNDECODABLE, ""),
        (None, Reason.EMPTY, "no value"),
        (b"", Reason.EMPTY, "value"),
        (msgpack.packb(PLAIN | {"value": math.nan}), Reason.BAD_VALUE, "nan"),
        (msgpack.packb(PLAIN | {"value": -3}), Reason.BAD_VALUE, "-3"),
        (msgpack.packb(PLAIN | {"site": "z"}), Reason.UNKNOWN_SITE, "'z'"),
    ],
)
def test_scenario_13_each_bad_record_has_its_reason(network_with, value, reason, cause):
    decoder = Decoder(network_with())
    (rejection,) = decoder.decode(value, None, None)
    assert rejection.reason == reason
    assert cause in rejection.detail
    assert decoder.decode(msgpack.packb(PLAIN), None, None) == [Reading(1, NOON, 42)]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"site": None}, Reason.MISSING_FIELD),
        ({"time": None}, Reason.MISSING_FIELD),
        ({"value": None}, Reason.MISSING_FIELD),
        ({"time": "yesterday"}, Reason.BAD_TIME),
        ({"time": "2026-02-30T00:00:00Z"}, Reason.BAD_TIME),
        ({"time": 1e300}, Reason.BAD_TIME),
        ({"value": "many"}, Reason.BAD_VALUE),
        ({"value": 1e16}, Reason.BAD_VALUE),
        ({"value": [1]}, Reason.BAD_VALUE),
        ({"exposure": 0}, Reason.BAD_EXPOSURE),
        ({"exposure": -1}, Reason.BAD_EXPOSURE),
        ({"exposure": 1e-300}, Reason.BAD_EXPOSURE),
        ({"exposure": 1e300}, Reason.BAD_EXPOSURE),
    ],
)
@either_encoding
def test_a_bad_field(network_with, encode, change, reason):
    assert [each.reason for each in decode(network_with(), encode(PLAIN | change))] == [reason]


@pytest.mark.parametrize(
    ("family", "value", "exposure", "reason"),
    [
        ("poisson", 0, 0.5, None),
        ("poisson", 94.0, 1, None),
        ("poisson", 1.5, 1, Reason.BAD_VALUE),
        ("binomial", 3, 3, None),
        ("binomial", 4, 3, Reason.BAD_VALUE),
        ("binomial", 1, 2.5, Reason.BAD_EXPOSURE),
        ("gaussian", -1.5, 1, None),
        ("gaussian", -1e200, 1, Reason.BAD_VALUE),
        ("gamma", 0.144, 1, None),
        ("gamma", 0, 1, Reason.BAD_VALUE),
    ],
)
def test_the_support_of_each_family(network_with, family, value, exposure, reason):
    dispersion = ["model.dispersion=1"] if family in ("gaussian", "gamma") else []
    network = network_with(f"model.family={family}", *dispersion)
    (result,) = decode(network, msgpack.packb(PLAIN | {"value": value, "exposure": exposure}))
    if reason is None:
        assert result == Reading(1, NOON, value, exposure)
    else:
        assert result.reason == reason


def test_varying_covariates_may_be_absent(network_with):
    network = network_with("model.varying=rain,wind")
    (reading,) = decode(network, msgpack.packb(PLAIN | {"wind": 3.5}))
    assert reading.varying == (None, 3.5)


def test_what_send_publishes_decodes_to_the_same_reading(network_with):
    network = network_with("model.varying=rain,wind")
    reading = Reading(2, NOON + 0.123456, 5, 0.1, "r1", (None, 3.5))
    assert decode(network, encode_reading(reading, network)) == [reading]
