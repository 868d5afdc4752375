"""Runs the examples in docs/inputs.md."""

import re
from pathlib import Path

import pytest

from consumer.ingest.decoder import Decoder, encode_reading
from consumer.ingest.preview import Preview
from schemas import limits
from schemas.messages.reading import Reading

DOCS = Path(__file__).parents[3] / "docs"
PAGE = (DOCS / "inputs.md").read_text(encoding="utf-8")
SITES = "site,x,y,tube\na,0,0,1\nb,1,0,1\n007,0,1,0.5\nurn:dev:mac:0024be:a,1,1,1\n"
NOON = 1772366400.0


def section(title):
    return PAGE.partition(f"\n## {title}\n")[2].partition("\n## ")[0]


EXAMPLES = dict(part.split("\n", 1) for part in section("Gateways").split("\n### ")[1:])
TIMES = [
    example
    for row in section("Times").split("\n\n")[0].strip().split("\n")[2:]
    for example in re.findall("`(.*?)`", row.split(" | ")[1])
]


def test_the_page_still_has_its_examples():
    assert len(EXAMPLES) >= 10
    assert len(TIMES) >= 16


@pytest.mark.parametrize("title", EXAMPLES)
def test_a_gateway(network_with, title):
    (_, toml), (language, record), (_, said) = re.findall(
        r"(?s)```(\w+)\n(.*?)```", EXAMPLES[title]
    )
    value = bytes.fromhex(record) if language == "hex" else record.encode()
    key = "".join(re.findall("key is `(.*?)`", EXAMPLES[title])).encode()
    network = network_with(toml=toml, sites=SITES)
    _, *lines = Preview(network, 9).record(value, key, NOON + 30)
    assert [line.strip() for line in lines] == said.splitlines()

    # What `send` publishes must not be filtered, scaled or mapped a second time.
    decoder = Decoder(network)
    for result in decoder.decode(value, key, NOON + 30):
        if isinstance(result, Reading):
            assert decoder.decode(encode_reading(result, network), b"other", None) == [result]


@pytest.mark.parametrize("time", TIMES)
def test_a_time(network_with, time):
    message = {"site": "a", "time": time, "value": 1}
    assert Decoder(network_with()).read(message, None, None) == [Reading(0, NOON, 1)]


def test_the_limits_are_the_codes():
    for row in (
        f"a line of a file | {limits.MESSAGE_BYTES >> 20} MiB",
        f"lists | {limits.NESTING} |",
        f"record | {limits.READINGS_IN_RECORD:,} |",
        f"an id | {limits.ID_CHARACTERS} |",
        f"targets file | {limits.SITES:,};",
        f"JSON | {limits.WHOLE_FILE_BYTES >> 20} MiB",
        f"| {limits.GZIP_RATIO} times",
    ):
        assert row in section("Limits")


def test_the_limits_on_schemas_are_the_codes():
    page = (DOCS / "encodings.md").read_text(encoding="utf-8")
    for row in (
        f"| {limits.SCHEMA_BYTES >> 20} MiB, and {limits.SCHEMA_REFERENCES} references |",
        f"each use. | {limits.SCHEMA_FIELDS:,} |",
        f"own type | {limits.SELF_NESTING} deep |",
        f"stand for | {limits.EXPANSION} |",
        f"is read | {limits.CONTAINERS_IN_RECORD:,}.",
    ):
        assert row in page
