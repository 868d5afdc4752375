"""Large networks: how close the local filter is, and a replay's cost beside the last release's."""

import argparse
import os
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.reporting import conclude, parse_parts, print_table
from benchmarks.sets import folder_of, network_file
from filtercore import Filter, Model, Moment, Places
from filtercore.engine import Period
from filtercore.model.simulation import Truth, simulate
from tests.campaign.fleet import RELEASE, fetch_release

SITES, PERIODS, SETTLING, SHORT = 900, 30, 10, 3.0
FURTHEST, MOST_OF_RELEASE = 0.15, 0.25


def accuracy(misses: list[str]) -> None:
    """Counts near 7, one site in each unit of area, and a fifth of them silent in each period."""

    def row(phi: float) -> list[str]:
        rng = np.random.default_rng(0)
        model = Model(sites=Places(rng.uniform(0, SITES**0.5, (SITES, 2))))
        exposure = 1.0 * (rng.random((PERIODS, SITES)) > 0.2)
        empty = [Period(row, row, day) for day, row in enumerate(exposure)]
        x, _, y = np.stack(
            list(simulate(model, Truth(0.8, 0.09, phi, {"intercept": 2}), empty, rng)), 1
        )
        runs = (Filter(model, each).run(y, exposure) for each in (Moment("local"), Moment()))
        local, whole = (np.stack([e.sites.state for e in run[SETTLING:]], 1) for run in runs)
        gap = np.sqrt(np.mean(((local[0] - whole[0]) / whole[1]) ** 2))
        if phi == SHORT and gap > FURTHEST:
            misses.append(f"a range of {phi:g}: the local filter is {gap:.2f} sd from the whole")
        covers = (np.mean((s[2] < x[SETTLING:]) & (x[SETTLING:] < s[3])) for s in (local, whole))
        return [f"{phi:g}", f"{gap:.3f}", *(f"{share:.1%}" for share in covers)]

    header = ["range", "local from whole, sd", "local covers", "whole covers"]
    print_table(f"{SITES} sites on a square 30 wide", header, map(row, (SHORT, SITES**0.5)))


def seconds(source: Path, readings: Path) -> float:
    command = [sys.executable, "-m", "consumer", "replay", network_file("flu"), readings]
    before = sum(os.times()[2:4])
    environment = os.environ | {"PYTHONPATH": str(source)}
    subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)
    return sum(os.times()[2:4]) - before


def release(misses: list[str]) -> None:
    """All of flu, less a replay of its first rows, which stands for the start-up."""
    readings = folder_of("flu") / "readings.csv"
    kept = Path(tempfile.gettempdir(), "fieldwatch-release")
    kept.mkdir(exist_ok=True)
    with readings.open() as rows:
        (short := kept / "short.csv").write_text("".join(islice(rows, 200)))
    costs = []
    for source in (fetch_release(kept), Path(__file__).parents[1]):
        seconds(source, short)  # Compiles the kernels.
        costs.append(seconds(source, readings) - seconds(source, short))
    ratio = costs[1] / costs[0]
    cells = [*(f"{cost:.1f}" for cost in costs), f"{ratio:.2f}"]
    print_table("CPU seconds to replay flu", [RELEASE, "now", "ratio"], [cells])
    if ratio > MOST_OF_RELEASE:
        misses.append(f"flu takes over {MOST_OF_RELEASE:g} of the release's time")


if __name__ == "__main__":
    parts, missed = {"accuracy": accuracy, "release": release}, []
    for part in parse_parts(argparse.ArgumentParser(description=__doc__), parts).parts:
        parts[part](missed)
    conclude(missed)
