"""What a joining site costs, and what the pipeline around the engine costs for each site."""

import argparse
import json
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.reporting import conclude, parse_parts, print_table
from consumer.ingest.network import load_network
from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.windows.intake import Intake
from filtercore.moment.engine import MomentEngine

START, DAY = 1_767_225_600, 86_400
MOMENT = ("filter.engine=moment", "model.noise=robust", "model.covariates=intercept,site")
LOCAL = (*MOMENT, "filter.approximation=local")
DISCOVERY = "discovery.enabled=true"
JOINING = {
    "particle, 20 sites": (20, ()),
    "moment, 20 sites": (20, MOMENT),
    "moment, 200 sites": (200, MOMENT),
    "local, 2,000 sites": (2000, LOCAL),
}
AROUND = {
    "listed sites": LOCAL,
    "discovery": (*LOCAL, DISCOVERY),
    "discovery and lateness": (*LOCAL, DISCOVERY, "window.lateness=3d"),
}
MOST_STEPS, MOST_GROWTH = 3.0, 1.5


class Record(NamedTuple):
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None


class Run:
    """A network of daily counts, of which the first `listed` sites are in the sites file."""

    def __init__(self, listed: int, settings: tuple[str, ...]) -> None:
        self._rng = rng = np.random.default_rng(0)
        self._places = rng.uniform(0, listed**0.5, (listed + 20, 2)).tolist()
        self._rates = 50 * np.exp(0.3 * rng.standard_normal(listed + 20))
        with tempfile.TemporaryDirectory() as name:
            rows = (f"s{n},{x},{y}\n" for n, (x, y) in enumerate(self._places[:listed]))
            Path(name, "sites.csv").write_text("site,x,y\n" + "".join(rows))
            Path(name, "network.toml").write_text('name = "b"\nsites = "sites.csv"\n')
            network = load_network(Path(name, "network.toml"), settings)
        self.intake, self.estimator = Intake(network), Estimator(network)
        self.intake.track([0], 0.0)
        self.memory, self._day = self.estimator.start(), 0

    def read(self, sites: int) -> None:
        """Take in a day's readings from so many sites, which closes the day before."""
        when, records = START + (self._day + 0.5) * DAY, []
        for site, count in enumerate(self._rng.poisson(self._rates[:sites]).tolist()):
            x, y = self._places[site]
            body = {"site": f"s{site}", "time": when, "value": count, "x": x, "y": y}
            records.append(Record(site, int(when * 1000), None, json.dumps(body).encode()))
        self.intake.add(0, records, 0.0)
        self.intake.tick(0.0, [0])
        self._day += 1

    def step(self) -> None:
        """All that is due, as far as the messages' bytes."""
        while (due := self.intake.due()) is not None:
            self.memory, outputs = self.estimator.advance(self.memory, due)
            self.intake.done(due)
            for output in outputs:
                output.messages()


def seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def joining(misses: list[str]) -> Iterator[list[str]]:
    for name, (sites, settings) in JOINING.items():
        run, costs = Run(sites, (*settings, DISCOVERY)), []
        # After 12 days a site joins every other day, so that both kinds of step are alike in age.
        for day in range(25):
            run.read(sites + max(0, (day - 10) // 2))
            costs.append(seconds(run.step))
        assert len(run.memory.roster.members) == sites + 6
        joined, plain = median(costs[13::2]), median(costs[14::2])
        if joined > MOST_STEPS * plain:
            misses.append(f"with {name}, a step in which a site joins costs {joined / plain:.1f}")
        yield [name, f"{plain * 1e3:.0f} ms", f"{joined * 1e3:.0f} ms", f"{joined / plain:.1f}"]


def outside_the_engine(sites: int, settings: tuple[str, ...]) -> float:
    """The median seconds of a step, less those of the engine's."""
    run, inside, costs, real = Run(sites, settings), Counter[int](), [], MomentEngine.step

    def timed(*arguments: Any) -> Any:
        found: list[Any] = []
        inside[len(costs)] += round(1e6 * seconds(lambda: found.append(real(*arguments))))
        return found[0]

    with patch.object(MomentEngine, "step", timed):
        for day in range(9):
            run.read(sites)
            costs.append(seconds(run.step) - inside[day] / 1e6)
    return median(costs[2:])


def around(misses: list[str]) -> Iterator[list[str]]:
    for name, settings in AROUND.items():
        small, large = map(partial(outside_the_engine, settings=settings), (1000, 8000))
        if large > 8 * MOST_GROWTH * small:
            misses.append(f"with {name}, 8 times the sites cost {large / small:.1f} times as much")
        yield [name, f"{small * 1e3:.0f} ms", f"{large * 1e3:.0f} ms", f"{large / small:.1f}"]


PARTS = {
    "joining": (joining, "A step's CPU time", ("filter", "no change", "a site joins", "ratio")),
    "around": (around, "A step's CPU time outside the engine", ("", "1,000", "8,000", "ratio")),
}


def main() -> None:
    misses: list[str] = []
    for part in parse_parts(argparse.ArgumentParser(description=__doc__), PARTS).parts:
        rows, title, header = PARTS[part]
        print_table(title, header, rows(misses))
    conclude(misses)


if __name__ == "__main__":
    main()
