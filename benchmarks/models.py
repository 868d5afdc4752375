"""The parts of docs/models.md on real networks: what each earns, what cycles cost, rain's alerts.

The sets are those of `benchmarks.real`.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.real import change_with_error, load, scored
from benchmarks.reporting import conclude, parse_parts, print_table
from benchmarks.sets import folder_of, network_file
from consumer.ingest.files import LeftOut, in_time_order, read_readings
from consumer.ingest.network import load_network, ready_to_filter
from consumer.pipeline.replay import replay
from filtercore import Model, Outputs
from filtercore.build import build_engine
from filtercore.numerics.arrays import Floats

Change = Callable[[Model], Model]
_SCORED_PERIODS, _TIMED_PERIODS = 504, 336


def without(*terms: str) -> Change:
    def change(model: Model) -> Model:
        kept = tuple(term for term in model.covariates if term not in terms)
        return replace(model, covariates=kept, holidays=model.holidays * ("holiday" in kept))

    return change


WITHOUT: list[tuple[str, str, Change]] = [
    *(
        (name, part, without(*terms))
        for name in ("walkers", "bikes")
        for part, terms in (("both cycles", ("hour", "site:hour")), ("`site:hour`", ("site:hour",)))
    ),
    ("holidays", "`holiday`", without("holiday")),
    ("rain", "`limit`", lambda model: replace(model, limit=0.0)),
    ("rain", "`knee`", lambda model: replace(model, knee=1.0)),
    *((name, "`network:past`", without("network:past")) for name in ("pm10", "smoke", "rain")),
    ("rain", "`network:gradient`", without("network:gradient")),
    ("smoke", "`freedom`", lambda model: replace(model, freedom=None)),
]


def daily(name: str, change: Change) -> Floats:
    """(2, days): the sum of each scored day's log scores, and their number."""
    data = load(name)
    rows = scored(data._replace(model=change(data.model), periods=data.periods[:_SCORED_PERIODS]))
    sums = np.array([(-row[0].sum(), row.shape[1]) for row in rows]).T
    return np.add.reduceat(sums, range(0, sums.shape[1], round(1 / data.model.period_days)), axis=1)


def earnings(misses: list[str]) -> None:
    whole = cache(lambda name: daily(name, lambda model: model))

    def row(name: str, part: str, change: Change) -> list[str]:
        (scores, counts), lesser = whole(name), daily(name, change)[0]
        if lesser.sum() <= scores.sum():
            misses.append(f"{name} is no worse without {part}")
        return [name, part, change_with_error(lesser - scores, counts)]

    header = ["set", "left out", "change in log score"]
    print_table("What each part earns", header, (row(*each) for each in WITHOUT))


def cost(misses: list[str]) -> None:
    def rows() -> Iterator[list[str]]:
        for name in ("walkers", "bikes"):
            data = load(name)
            models = data.model, without("hour", "site:hour")(data.model)
            engines = [build_engine(model, data.options, Outputs()) for model in models]
            states, spent = [engine.start() for engine in engines], np.zeros(2)
            # In turns, so that both meet the same load. The first steps load the kernels.
            for step, period in enumerate(data.periods[:_TIMED_PERIODS]):
                for which, engine in enumerate(engines):
                    began = time.process_time()
                    states[which] = engine.step(states[which], period)[0]
                    spent[which] += (time.process_time() - began) * (step > 1)
            if (ratio := spent[0] / spent[1]) > 2:
                misses.append(f"the cycles of {name} more than double a step's cost")
            yield [name, *(f"{1e3 * s / (_TIMED_PERIODS - 2):.1f}" for s in spent), f"{ratio:.2f}"]

    print_table("CPU time of a step", ["set", "ms with cycles", "ms without", "ratio"], rows())


def rain(misses: list[str]) -> None:
    network = ready_to_filter(load_network(network_file("rain")))
    rows = in_time_order(read_readings(folder_of("rain") / "readings.csv", network))
    outputs = list(replay(network, rows, LeftOut()))
    rises = np.mean(
        [any((a.kind, a.event) == ("rise", "raised") for a in o.alerts) for o in outputs]
    )
    sites = [site for output in outputs for site in output.estimate.sites]
    lowest = min(part.lower for site in sites for part in (site.rate, site.forecast) if part)
    if rises > 0.03 or lowest < 0:
        misses.append("rain raises too many rises, or an interval goes below 0")
    print_table(
        "Rain", ["days with a rise", "lowest end of an interval"], [[f"{rises:.1%}", lowest]]
    )


if __name__ == "__main__":
    runs, missed = {"earnings": earnings, "cost": cost, "rain": rain}, list[str]()
    parts = parse_parts(argparse.ArgumentParser(description=__doc__), runs).parts
    for part in parts:
        runs[part](missed)
    conclude(missed)
