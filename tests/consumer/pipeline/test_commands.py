"""`replay` and `simulate`, as a user runs them."""

import csv
import io
import json
import subprocess

import numpy as np
import pytest

from consumer.ingest.network import load_network
from consumer.local.simulated.radiation import write_radiation_network
from tests.servers import FIELDWATCH

HEADER = "site,time,value\n"


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.fixture
def readings(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text(HEADER + "b,2026-03-04,70\nz,2026-03-01,1\na,2026-03-01,30\na,2026-03-01,34\n")
    return path


def test_replay_prints_every_period_and_accounts_for_every_row(command, network, readings):
    out, err = command("replay", network().path, readings)
    sums = [[site["y"] for site in estimate["sites"]] for estimate in lines(out)]
    assert sums == [[64, None, None], [None] * 3, [None] * 3, [None, 70, None]]
    assert "4 periods from 3 readings" in err
    assert "1 rejected (unknown_site) at line 3" in err


def test_replay_gives_each_warning_once(command, tmp_path):
    write_radiation_network(tmp_path, days=40)
    files = tmp_path / "network.toml", tmp_path / "readings.csv"
    out, err = command("replay", *files, "--set", "filter.samples=10")
    codes = {code for estimate in lines(out) for code in estimate["diagnostics"]["warnings"]}
    assert codes
    assert all(err.count(f"({code}): ") == 1 for code in codes)


def test_replay_writes_csv_maps_and_alerts(command, network, readings, tmp_path):
    maps, alerts, path = tmp_path / "maps.jsonl", tmp_path / "alerts.jsonl", network().path
    settings = ["--set", "maps.grid=[3, 2]", "--set", "estimates.threshold=limit"]
    files = ["--maps", maps, "--alerts", alerts]
    table = command("replay", path, readings, *settings, *files, "--format", "csv").out
    rows = list(csv.DictReader(io.StringIO(table)))
    plain = [
        site for each in lines(command("replay", path, readings).out) for site in each["sites"]
    ]
    assert [row["site"] for row in rows] == list("abc") * 4
    assert [float(row["rate_mean"]) for row in rows] == pytest.approx(
        [site["rate"]["mean"] for site in plain], rel=1e-5
    )
    assert [(each["step"], each["grid"]) for each in lines(maps.read_text())] == [
        (step, [3, 2]) for step in range(4)
    ]
    assert lines(alerts.read_text())[0]["id"] == "test/level/2026-03-01T00:00:00Z/a"


def test_replay_names_each_mistake(command, network, readings, tmp_path):
    replay, before = ("replay", network().path, readings), readings.read_text()
    assert "maps.grid" in command(*replay, "--maps", tmp_path / "maps", status=2).err
    assert "cannot write" in command(*replay, "--alerts", tmp_path / "no" / "such", status=2).err
    assert "already uses" in command(*replay, "--alerts", readings, status=2).err
    points = tmp_path / "points.csv"
    points.write_text("x,y\n0,0\n")
    mapped = (f"--set=maps.targets={points}", "--maps", points)
    assert "already uses" in command(*replay, *mapped, status=2).err
    assert (readings.read_text(), points.read_text()) == (before, "x,y\n0,0\n")
    readings.write_text(HEADER + "z,2026-03-01,1\n")
    assert "no usable reading" in command(*replay, status=2).err


def test_replay_leaves_quietly_when_its_reader_does(network, readings):
    readings.write_text(HEADER + "a,2026-01-01,3\na,2026-12-01,3\n")
    arguments = [*FIELDWATCH, "replay", network().path, readings]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert json.loads(process.stdout.readline())["step"] == 0
        process.stdout.close()
        said = process.stderr.read().decode().splitlines()
    ordinary = ("warning", "period", "Compiling")
    assert [line for line in said if not line.startswith(ordinary)] == []


def test_simulate_draws_what_it_is_asked_for(command, network, tmp_path):
    asked = ["simulate", network().path, "--periods", 2000, "--start", "2020-02-01"]
    asked += ["--missing", 0.25, "--exposure", 4, "--truth", tmp_path / "truth.jsonl"]
    asked += ["--parameter", "alpha=0.5", "--parameter", "intercept=3"]
    out = command(*asked).out
    rows, truth = (
        list(csv.DictReader(io.StringIO(out))),
        lines((tmp_path / "truth.jsonl").read_text()),
    )
    assert rows[0]["time"] == "2020-02-01T00:00:00+00:00"
    assert len(rows) / 6000 == pytest.approx(0.75, abs=0.02)
    state = np.array([[site["state"] for site in period["sites"]] for period in truth])
    assert state.mean() == pytest.approx(3, abs=0.05)
    assert np.corrcoef(state[1:, 0], state[:-1, 0])[0, 1] == pytest.approx(0.5, abs=0.06)
    rates = {(t["start"][:10], site["site"]): site["rate"] for t in truth for site in t["sites"]}
    means = np.array([4 * rates[row["time"][:10], row["site"]] for row in rows])
    counts = np.array([int(row["value"]) for row in rows])
    assert np.mean((counts - means) ** 2 / means) == pytest.approx(1, abs=0.07)
    assert command(*asked).out == out != command(*asked, "--seed", 1).out


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian", "gamma"])
def test_replay_takes_all_that_simulate_gives(command, network, readings, family):
    settings = [f"--set=model.family={family}", '--set=model.varying=["rain"]']
    settings += ["--set=model.dispersion=0.1"] * (family in ("gaussian", "gamma"))
    path = network().path
    readings.write_text(command("simulate", path, "--periods=5", "--exposure=6", *settings).out)
    out, err = command("replay", path, readings, *settings)
    assert "5 periods from 15 readings" in err
    assert all("rain" in site["varying"] for site in lines(out)[0]["sites"])


def test_a_simulated_id_is_no_formula_and_is_read_back(command, network, replayed):
    sites = "site,x,y\n=A1,0,0\nb,1,0\n"
    out = command("simulate", network(sites=sites).path, "--periods=1").out
    assert out.splitlines()[1].startswith("'=A1,")
    assert [site["exposure"] for site in replayed(out, sites=sites)[0]["sites"]] == [1, 1]


@pytest.mark.parametrize(
    ("flag", "fix"),
    [
        ("--parameter=alhpa=0.5", "'alpha', 'sigma2', 'phi', 'intercept'"),
        ("--parameter=alpha=1", "alpha between -1 and 1"),
        ("--parameter=alpha", "such as alpha=0.9"),
        ("--parameter=intercept=900", "--parameter"),
        ("--exposure=0", "above 0"),
        ("--pace=2", "a number and a unit"),
        ("--set=input.kind=counter", "input.kind=count"),
    ],
)
def test_simulate_names_each_mistake(command, network, flag, fix):
    assert fix in command("simulate", network().path, flag, status=2).err


def test_the_radiation_network_is_shaped_like_the_papers(tmp_path):
    truth = write_radiation_network(tmp_path)
    network = load_network(tmp_path / "network.toml")
    samples, sums = np.zeros((2, 146, 17))
    for row in csv.DictReader(io.StringIO((tmp_path / "readings.csv").read_text())):
        day = (np.datetime64(row["time"][:10]) - np.datetime64("2011-03-16")).astype(int)
        samples[day, network.sites.ids.index(row["site"])] += 1
        sums[day, network.sites.ids.index(row["site"])] += int(row["value"])
    assert samples.max() > 5
    assert 0.05 < np.mean(samples == 0) < 0.3
    means = (samples * np.exp(truth.state))[samples > 0]
    assert np.mean((sums[samples > 0] - means) ** 2 / means) == pytest.approx(1, abs=0.1)
