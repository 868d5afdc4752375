"""Small files in which one value once misled a whole network, from `init` to `replay`."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

CASES = Path(__file__).parents[3] / "data" / "cases"


@pytest.fixture
def last_sites(command, tmp_path):
    def run(case):
        network, readings = CASES / case / "network.toml", CASES / case / "readings.csv"
        if not network.exists():
            network = tmp_path / "network.toml"
            command("init", CASES / case / "sites.csv", readings, "-o", network)
        return json.loads(command("replay", network, readings).out.splitlines()[-1])["sites"]

    return run


def test_an_error_code_on_the_first_day_leaves_the_intervals_narrow(last_sites):
    for site in last_sites("gaussian-first-period"):
        assert 0.6 < site["rate"]["upper"] - site["rate"]["lower"] < 1.2


def test_a_spike_drags_no_neighbour(last_sites):
    rates = [site["rate"]["mean"] for site in last_sites("gaussian-spike-drags")]
    assert rates == pytest.approx([10] * 4, abs=0.7)


def test_counts_after_two_months_of_zeros_are_believed_at_once(last_sites):
    sites = last_sites("zeros-then-counts")
    assert [s["rate"]["mean"] for s in sites] == pytest.approx([s["y"] for s in sites], rel=0.25)


@pytest.mark.parametrize("faulty", [slice(3, 4), slice(None, None, 2)])
def test_init_finds_the_noise_despite_a_wild_sensor_and_the_weather(command, tmp_path, faulty):
    rng = np.random.default_rng(0)
    values = rng.normal(0, 10, (25, 1)) + rng.normal(0, 1, (25, 12))
    values[faulty, 0] = 65535
    sites, readings, network = (tmp_path / name for name in ("s.csv", "r.csv", "network.toml"))
    sites.write_text("site,x,y\n" + "".join(f"s{i},{i},0\n" for i in range(12)))
    rows = (f"s{i},2026-03-{t + 1:02},{value:.2f}\n" for (t, i), value in np.ndenumerate(values))
    readings.write_text("site,time,value\n" + "".join(rows))
    command("init", sites, readings, "-o", network)
    assert tomllib.loads(network.read_text())["model"]["dispersion"] == pytest.approx(1, rel=0.3)
