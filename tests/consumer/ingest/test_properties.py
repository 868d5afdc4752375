"""Seeded and quick. `make fuzz` searches for much longer, against the same checks."""

import csv
import io
import json
from datetime import UTC, datetime

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumer.ingest.decoder import Decoder
from consumer.ingest.files import read_readings
from schemas.messages.reading import Reading
from tests.fuzz import targets

PIECES = st.binary(max_size=4) | st.sampled_from([b"1e999", *(bytes([c]) for c in b'09-,;."\n\\ ')])
SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from(["a", "007", "r", "2026-03-01", "5m", 1, 2.0, 1772366400])
)
KEYS = st.sampled_from(["id", "exposure", "rain", "all", "tags", "s", "rx", "bt", "bv", "t", "v"])
FIELDS = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner), max_leaves=4
)


@pytest.mark.parametrize("target", targets.SEEDS)
@settings(max_examples=100)
@given(data=st.data())
def test_any_bytes_give_results_or_a_reason(target, data):
    target(data.draw(st.binary()))
    damaged = bytearray(data.draw(st.sampled_from(targets.SEEDS[target])))
    for _ in range(data.draw(st.integers(0, 3))):
        at = data.draw(st.integers(0, len(damaged)))
        damaged[at : at + data.draw(st.integers(0, 3))] = data.draw(PIECES)
    target(bytes(damaged))


@settings(max_examples=150)
@given(st.dictionaries(KEYS | st.sampled_from(["site", "time", "value"]), FIELDS, max_size=3))
def test_any_fields_give_results_or_a_reason(fields):
    message = {"site": "a", "time": 1772366400, "value": 1, "name": "r", "n": "a", "v": 1} | fields
    for value in (msgpack.packb(message), json.dumps(message).encode()):
        targets.message(value)
        targets.senml(value)


@given(st.datetimes(datetime(1974, 1, 1), datetime(2200, 1, 1), timezones=st.timezones()))  # noqa: DTZ001
def test_every_spelling_of_an_instant_agrees(network_with, instant):
    instant = instant.replace(microsecond=0)
    seconds, decoder = int(instant.timestamp()), Decoder(network_with())
    spellings = [seconds * 1000**power for power in range(4)]
    spellings += [instant.isoformat(), instant.strftime("%a, %d %b %Y %I:%M:%S %p %z")]
    spellings.append(instant.astimezone(UTC).strftime("%d.%m.%Y %H:%M:%S"))
    for time in spellings:
        results = decoder.read({"site": "a", "time": time, "value": 1}, None, None)
        assert results == [Reading(0, seconds, 1)], time


@given(
    counts=st.lists(st.integers(0, 10**9), min_size=1, max_size=5),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    marks=st.sampled_from([",.", ".,", " ,"]),
    order=st.permutations(range(4)),
)
def test_forms_combine(write, network_with, counts, delimiter, encoding, marks, order):
    spelt = [f"{count:,.2f}".translate(str.maketrans(",.", marks)) for count in counts]
    rows = [["Site", " Date", "Count ", "Gerät"], *(["007", "1.3.2026", n, "a;b,c"] for n in spelt)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [["Zähler, März"], [], *([row[column] for column in order] for row in rows)]
    )
    results = read_readings(write("r.csv", text.getvalue().encode(encoding)), network_with())
    assert list(results) == [
        (n, Reading(2, 1772323200, count)) for n, count in enumerate(counts, 4)
    ]
