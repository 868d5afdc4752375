"""A network file of release 0.1.0 reads its files as it did, except where that was a misread.

`files.jsonl` has the sites and the readings that the release's own code gave for each file.
"""

import json
from pathlib import Path

import pytest

from consumer.ingest.files import read_readings
from consumer.ingest.network import load_network
from schemas.errors import UserError
from schemas.messages.reading import Reading

RECORD = Path(__file__).parents[2] / "data" / "released" / "files.jsonl"
FILES = {each["name"]: each for each in map(json.loads, RECORD.read_text().splitlines())}
# The tests of the cases have what each of these gives now.
MISREAD = {
    *("clock-column-ignored", "hour-ending", "joined-exports", "y-coordinate-as-value"),
    *("yyyymmddhh", "a misspelt condition"),
}


def results(entry, folder):
    """The sites' places, then each reading. Files are kept as Latin-1, which can hold any bytes."""
    for name in ("network.toml", "sites.csv", "readings"):
        (folder / name).write_bytes(entry[name].encode("latin-1"))
    try:
        network = load_network(folder / "network.toml")
        return [network.sites.coordinates.tolist()] + [
            [line, network.sites.ids[r.site], r.time, r.value, r.exposure, r.id, list(r.varying)]
            for line, r in read_readings(folder / "readings", network)
            if isinstance(r, Reading)
        ]
    except UserError:
        return None


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_as_the_release_read_it(tmp_path, name):
    before = FILES[name]["results"]
    assert before
    assert (results(FILES[name], tmp_path) == before) == (name not in MISREAD)
