"""How near real networks come to the warnings of docs/fit.md, with right models and wrong ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.models import Change, without
from benchmarks.real import filtered, load, run_parts
from benchmarks.reporting import print_table
from benchmarks.sets import SMALL, network_file
from consumer.ingest.network import load_network
from consumer.pipeline.estimation.advice import cycle_of
from filtercore import Outputs
from filtercore.model.families import family_of
from filtercore.scoring import misfit

WRONG: list[tuple[str, str, Change]] = [
    ("walkers", "no cycles", without("hour", "site:hour")),
    ("stuk", "a dispersion of 1", lambda model: replace(model, dispersion=1.0)),
    ("dosenet", "the paper's", lambda m: replace(m, covariates=("intercept",), noise="none")),
]


def largest(name: str, change: Change) -> tuple[float, float]:
    """Of any scored period: the misfit in coverage, and the lead of a naive forecast."""
    data, outputs, found = load(name), Outputs(), [(0.0, 0.0)]
    model, cycle = change(data.model), cycle_of(load_network(network_file(name)).settings)
    sums, whole = misfit.Misfit.start(len(model.sites), cycle), family_of(model).discrete
    estimates = filtered(model, data.periods, outputs, data.options)
    for step, (period, estimate) in enumerate(zip(data.periods, estimates, strict=True)):
        sums = sums.including(period, estimate.forecast, outputs.interval, whole)
        if step >= data.first_scored and sums.periods >= misfit._FEWEST_PERIODS:
            narrow, wide, *naive = misfit._misfits(sums.votes, outputs.interval).values()
            found.append((max(narrow, wide), max(naive)))
    return tuple(np.max(found, axis=0))


def warnings(names: list[str], misses: list[str]) -> None:
    def rows() -> Iterator[list[str]]:
        right = [(name, "its own", lambda model: model) for name in names]
        for case in (*right, *WRONG):
            name, model, change = case
            sizes = largest(name, change)
            if (max(sizes) >= 1) != (case in WRONG):
                misses.append(f"the verdict on {name}, with {model}")
            yield [name, model, *(f"{size:.2f}" for size in sizes)]

    header = ["set", "model", "coverage", "naive"]
    print_table("The largest misfit, where 1 raises the warning", header, rows())


if __name__ == "__main__":
    run_parts(__doc__, {"warnings": warnings}, SMALL)
