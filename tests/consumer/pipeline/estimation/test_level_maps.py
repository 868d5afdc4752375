"""A replay's map of twelve sites whose levels rise tenfold from west to east."""

import json
from pathlib import Path

import pytest

from tests.consumer.pipeline.estimation.test_maps import arrays

CASE = Path(__file__).parents[3] / "data" / "cases" / "flat-map"


def test_the_map_carries_the_sites_levels(command, tmp_path):
    path = tmp_path / "maps.jsonl"
    out = command("replay", CASE / "network.toml", CASE / "readings.csv", "--maps", path).out
    layers = arrays(json.loads(path.read_text().splitlines()[-1])["layers"])
    site = json.loads(out.splitlines()[-1])["sites"][10]

    # The targets are (0, 0.5), (5, 0.5), (0.01, 0), (4.99, 0), and the site at (5, 0).
    assert layers["rate_mean"] == pytest.approx([21, 210, 21, 210, 210], rel=0.1)
    for part in ("mean", "lower", "upper"):
        assert layers[f"rate_{part}"][4] == pytest.approx(site["rate"][part], rel=1e-5)
    assert layers["state_sd"][4] < layers["state_sd"][3] < layers["state_sd"][1]
