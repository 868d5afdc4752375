import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from consumer.ingest.decoder import Decoder
from consumer.ingest.files import LeftOut
from consumer.json_schemas import json_schemas
from consumer.pipeline.replay import replay
from consumer.pipeline.windows.intake import Intake
from consumer.pipeline.windows.records import Source
from schemas.messages.codec import encode
from schemas.messages.reading import Reading, Reason, Rejection

FOLDER = Path(__file__).parents[2] / "docs" / "schemas"
PLAIN = {"site": "a", "time": "2026-03-01T12:00:00Z", "value": 42}


def validator(name):
    schema = json.loads(json_schemas()[f"{name}.schema.json"])
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_published_schemas_are_current():
    if {path.name: path.read_text("utf-8") for path in FOLDER.iterdir()} != json_schemas():
        pytest.fail(
            "docs/schemas is stale; run: python -m consumer.json_schemas docs/schemas",
            pytrace=False,
        )


@pytest.mark.parametrize(
    ("message", "valid"),
    [
        (PLAIN, True),
        ([PLAIN | {"time": 1772366400, "site": 7, "id": 3, "exposure": 0.5, "rain": 1}], True),
        ([], False),
        ({"site": "a", "value": 1}, False),
        (PLAIN | {"exposure": 0}, False),
        (PLAIN | {"value": "many"}, False),
        (PLAIN | {"id": "x" * 300}, False),
    ],
)
def test_the_schema_of_a_reading_agrees_with_the_decoder(network_with, message, valid):
    (result,) = Decoder(network_with()).decode(json.dumps(message).encode(), None, None)
    assert validator("reading").is_valid(message) == isinstance(result, Reading) == valid


def test_the_schema_of_the_network_file():
    text = 'name = "n"\nsites = "s.csv"\n[input]\ntime = ["a", "b"]\n[filter]\nengine = "moment"'
    assert validator("network").is_valid(tomllib.loads(text))
    for right, wrong in (("engine", "engin"), ("moment", "kalman"), ('name = "n"', "")):
        assert not validator("network").is_valid(tomllib.loads(text.replace(right, wrong)))


def test_what_a_network_publishes_fits_its_schemas(network_with):
    small = ("filter.samples=20", "filter.proposals=4", "filter.sweeps=2")
    network = network_with(*small, "maps.grid=2,2", "estimates.threshold=1", "estimates.horizons=1")
    rows = [(day, Reading(0, 1772366400.0 + day * 86400, 50.0)) for day in range(12)]
    outputs = list(replay(network, rows, LeftOut()))
    intake = Intake(network)
    intake.take(Rejection(Reason.UNDECODABLE, "garbage"), Source(0, 0, 0, None, b"\xc1"), now=0)
    published = {
        "estimate": [output.estimate for output in outputs],
        "map": [output.map for output in outputs],
        "alert": [alert for output in outputs for alert in output.alerts],
        "rejected": intake.take_rejected(),
    }
    for name, messages in published.items():
        assert messages, name
        check = validator(name)
        for message in messages:
            check.validate(json.loads(encode(message)))
        assert not check.is_valid(json.loads(encode(messages[0])) | {"network": None})
