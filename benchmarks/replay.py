"""How the time and memory of `fieldwatch replay` grow with the rows of a file."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

SITES, PERIODS = 20, 30
START, DAY = 1_767_225_600, 86_400
# A small filter, so that the rows are what is measured.
NETWORK = 'name = "b"\nsites = "sites.csv"\nfilter = { samples = 20, proposals = 4, sweeps = 2 }\n'
# A prime that divides no size: stepping by it visits every row once, far from the one before.
STRIDE = 1_000_003
MOST_TIME, MOST_MEMORY = 13.0, 1.25


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def write_readings(path: Path, rows: int, *, shuffled: bool) -> int:
    """Write `rows` readings over the same periods, and return the sum of their values."""
    total = 0
    with path.open("w") as file:
        file.write("site,time,value,exposure\n")
        for place in range(rows):
            row = place * STRIDE % rows if shuffled else place
            time = datetime.fromtimestamp(START + row * PERIODS * DAY // rows, UTC)
            value = 40 + row % 23
            total += value
            file.write(f"s{row % SITES},{time.isoformat()},{value},1\n")
    return total


def measure(folder: Path, rows: int, *, shuffled: bool) -> Cost:
    """The CPU time and peak memory of the command, once its output is seen to add up."""
    total = write_readings(folder / "readings.csv", rows, shuffled=shuffled)
    command = [sys.executable, "-m", "consumer", "replay", "network.toml", "readings.csv"]
    with (folder / "estimates").open("w") as output:
        child = subprocess.Popen(command, cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    estimates = [json.loads(line) for line in (folder / "estimates").read_text().splitlines()]
    counted = sum(site["y"] or 0 for estimate in estimates for site in estimate["sites"])
    if status or counted != total or len(estimates) != PERIODS:
        sys.exit(f"replay of {rows:,} rows failed, or counted {counted:,} of {total:,}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(usage.ru_utime + usage.ru_stime, peak)


def best(folder: Path, rows: int, *, shuffled: bool) -> Cost:
    """Of five short runs, since the noise in one is as large as what is to be measured."""
    return min(measure(folder, rows, shuffled=shuffled) for _ in range(5))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=250_000, help="of the smaller file")
    rows = parser.parse_args().rows
    met = True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "network.toml").write_text(NETWORK)
        places = "".join(f"s{site},{site % 5},{site // 5}\n" for site in range(SITES))
        (folder / "sites.csv").write_text(f"site,x,y\n{places}")
        fixed = best(folder, SITES * PERIODS, shuffled=False)
        print(f"start-up and filter: {fixed.seconds:.1f} s, {fixed.megabytes:.0f} MB")
        for shuffled in (False, True):
            small = best(folder, rows, shuffled=shuffled)
            large = measure(folder, 10 * rows, shuffled=shuffled)
            time = (large.seconds - fixed.seconds) / (small.seconds - fixed.seconds)
            memory = large.megabytes / small.megabytes
            met &= time <= MOST_TIME and memory <= MOST_MEMORY
            print("shuffled" if shuffled else "in time order")
            for count, cost in ((rows, small), (10 * rows, large)):
                print(f"  {count:>10,} rows: {cost.seconds:5.1f} s, {cost.megabytes:.0f} MB")
            print(f"  time beyond start-up x{time:.1f}, memory x{memory:.2f}", flush=True)
    if not met:
        sys.exit(f"over the targets: time x{MOST_TIME:g}, memory x{MOST_MEMORY:g}")


if __name__ == "__main__":
    main()
