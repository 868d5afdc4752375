"""Provisional estimates: how well they foretell the final rate, and what they cost.

`walkers` is the public set of hourly footfall, in daily periods.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.reporting import conclude, parse_parts, print_table
from benchmarks.sets import folder_of
from consumer.ingest.files import LeftOut, in_time_order, read_readings
from consumer.ingest.network import load_network
from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.replay import replay
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.due import ClosedPeriod, Look
from filtercore.numerics.arrays import Floats
from schemas.messages.estimate import Estimate

NETWORK = """name = "bench"
sites = "sites.csv"
window = { provisional = "1h" }
model = { covariates = ["intercept", "site"], noise = "robust" }
filter = { engine = "moment" }
"""
HOURS, FIRST_SCORED, DAYS, TIMED = (3, 6, 12, 18, 23), 14, 14, 4


def walkers(folder: Path) -> list[str]:
    """How often each look's interval holds the final rate."""
    data = folder_of("walkers")
    settings = [f"sites={data / 'sites.csv'}", "window.timezone=Pacific/Auckland"]
    settings.append("model.covariates=intercept,site,weekday,site:weekday")
    network = load_network(folder / "network.toml", settings)
    rows = in_time_order(read_readings(data / "readings.csv", network))
    looks: dict[int, list[Floats]] = defaultdict(list)
    finals, early = [], []
    for output in replay(network, rows, LeftOut()):
        if (estimate := output.estimate).step < FIRST_SCORED:
            continue
        if estimate.as_of is None:
            finals.append(_rates(estimate)[0])
        else:
            looks[estimate.as_of.hour].append(_rates(estimate))
            early += output.alerts
    final, table, misses = np.array(finals), [], []
    for hour in HOURS:
        mean, lower, upper = np.array(looks[hour]).transpose(1, 0, 2)
        held = np.mean((lower <= final) & (final <= upper))
        width, error = np.median((upper - lower) / final), np.median(np.abs(mean / final - 1))
        table.append((f"{hour:02}:00", f"{held:.1%}", f"{width:.1%}", f"{error:.1%}"))
        if abs(held - 0.9) > 0.06:
            misses.append(f"the 90% intervals of {hour:02}:00 hold {held:.0%}")
    title = (
        f"walkers: {final.size} final rates on {len(final)} days. Medians, as shares of the rate."
    )
    print_table(title, ("look", "held by the 90% interval", "width", "error"), table)
    clusters = {alert.cluster.id for alert in early if alert.cluster}
    days = len({alert.step for alert in early})
    print(f"\n{len(early)} early alerts, in {len(clusters)} clusters, on {days} days")
    return misses


def _rates(estimate: Estimate) -> Floats:
    return np.array([(s.rate.mean, s.rate.lower, s.rate.upper) for s in estimate.sites]).T


def cost(folder: Path) -> list[str]:
    """The CPU time of a look, its alerts included, beside that of a period's step."""
    rows = list(_costs(folder))
    table = [(f"{n:,}", f"{1e3 * a:.1f}", f"{1e3 * b:.1f}", f"{a / b:.2f}") for n, a, b in rows]
    print_table("Mean CPU time, in ms.", ("sites", "a look", "a step", "ratio"), table)
    return [f"a look at {n} sites costs more than a step" for n, look, step in rows if look > step]


def _costs(folder: Path) -> Iterator[tuple[int, float, float]]:
    rng = np.random.default_rng(0)
    for sites, approximation in ((20, "none"), (100, "none"), (1000, "local")):
        places = (f"s{i},{x},{y}\n" for i, (x, y) in enumerate(rng.random((sites, 2))))
        (folder / "sites.csv").write_text("site,x,y\n" + "".join(places))
        network = load_network(folder / "network.toml", [f"filter.approximation={approximation}"])
        estimator, calendar = Estimator(network), Calendar(network.settings.window)
        memory, looks, steps = estimator.start(), [], []
        cycle = 5 + 50 * np.sin(np.pi * np.arange(24) / 24)[:, None] ** 2
        for day in range(DAYS):
            counts = rng.poisson(cycle * np.exp(rng.normal(0, 0.1, sites))).astype(float)
            for hour in range(1, 24) if day >= DAYS - TIMED else ():
                look = Look(_period(day, counts[:hour]), calendar.start(day) + 3600 * hour)
                began = time.process_time()
                memory, _ = estimator.look(memory, look)
                looks.append(time.process_time() - began)
            began = time.process_time()
            memory, _ = estimator.step(memory, _period(day, counts))
            steps.append(time.process_time() - began)
        yield sites, float(np.mean(looks)), float(np.mean(steps[-TIMED:]))


def _period(number: int, counts: Floats) -> ClosedPeriod:
    slots = np.array([counts, np.ones_like(counts)])
    y, exposure = slots.sum(axis=1)
    return ClosedPeriod(number, y, exposure, np.empty((len(y), 0)), {}, counts.size, slots)


def main() -> None:
    parts, misses = {"walkers": walkers, "cost": cost}, []
    for part in parse_parts(argparse.ArgumentParser(description=__doc__), parts).parts:
        with TemporaryDirectory() as folder:
            Path(folder, "network.toml").write_text(NETWORK)
            misses += parts[part](Path(folder))
    conclude(misses)


if __name__ == "__main__":
    main()
