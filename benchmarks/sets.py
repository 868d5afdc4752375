"""Where the public data sets are, and each one's network file. docs/references.md lists them.

Each set is a folder with sites.csv and readings.csv, under FIELDWATCH_REAL_DATA or in the folders
`varied` and `large` beside it.
"""

import json
import os
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

from consumer.ingest.draft import draft

SMALL = (
    *("auckland", "dosenet", "stuk", "flu"),
    *("walkers", "bikes", "pm10", "smoke", "rain", "regions"),
)
"""All but the counties."""
_REAL = Path(os.environ.get("FIELDWATCH_REAL_DATA", Path(__file__).parents[2] / "shared/data/real"))
_DRAFTS = TemporaryDirectory()


def folder_of(name: str) -> Path:
    for place in _REAL, _REAL.parent / "varied", _REAL.parent / "large":
        if (place / name).is_dir():
            return place / name
    sys.exit(f"there is no data set {name!r} in or beside {_REAL}; set FIELDWATCH_REAL_DATA")


def expected_of(name: str) -> dict[str, Any]:
    file = folder_of(name) / "expected.json"
    return json.loads(file.read_text()) if file.exists() else {}


@cache
def network_file(name: str) -> Path:
    """The set's own, or else the one that `init` writes."""
    path = folder_of(name) / "network.toml"
    return path if path.exists() else drafted(name, *expected_of(name).get("init", ()))


def drafted(name: str, *stated: str, trials: bool = True) -> Path:
    """What `init` writes, given these settings."""
    path = Path(mkdtemp(dir=_DRAFTS.name), "network.toml")
    files = [folder_of(name) / "sites.csv", folder_of(name) / "readings.csv"]
    path.write_text(draft(path, files, stated, trials=trials).text)
    return path
