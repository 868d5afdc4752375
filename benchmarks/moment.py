"""The moment engine's step: its mean and its worst, and memory, as the network grows."""

import argparse
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

from benchmarks.reporting import conclude, parse_parts, print_table
from filtercore import Model, Moment, Outputs, Places
from filtercore.build import build_engine
from filtercore.engine import Period
from filtercore.model.simulation import Truth, simulate
from filtercore.numerics.packing import pack

MODELS = {"plain": {}, "robust": {"covariates": ("intercept", "site"), "noise": "robust"}}
TRUTH = Truth(alpha=0.5, sigma2=0.3, phi=0.4, beta={"intercept": 1.0})
MOST_GIGABYTES, STEEPEST = 2.0, 3.0


class Cost(NamedTuple):
    """CPU seconds of a step, then bytes."""

    mean: float
    median: float
    worst: float
    state: int
    peak: int


def measure(kind: str, sites: int, periods: int) -> Cost:
    """Whole steps on simulated counts: the forecast, any replay, and the summaries."""
    rng, exposure = np.random.default_rng(sites), np.full(sites, 10.0)
    # The first is tiny, and only loads the kernels.
    for count, length in ((2, 3), (sites, periods)):
        model = Model(sites=Places(rng.random((count, 2))), **MODELS[kind])
        engine = build_engine(model, Moment(), Outputs())
        state, seconds = engine.start(), []
        empty = [Period(exposure[:count], exposure[:count], day) for day in range(length)]
        for period, draw in zip(empty, list(simulate(model, TRUTH, empty, rng)), strict=True):
            start = time.process_time()
            state = engine.step(state, period._replace(y=draw.y))[0]
            seconds.append(time.process_time() - start)
    size = len(pack(state))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return Cost(float(np.mean(seconds)), float(np.median(seconds)), max(seconds), size, peak)


def table(title: str, cases: list[tuple[str, int, int]]) -> list[Cost]:
    """Each case runs in a process of its own, so that the peak of memory is its own too."""
    costs: list[Cost] = []

    def rows() -> Iterator[list[object]]:
        for case in cases:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                costs.append(cost := pool.submit(measure, *case).result())
            steps = (f"{1e3 * seconds:,.{int(seconds < 0.1)}f}" for seconds in cost[:3])
            yield [*case, *steps, f"{cost.state / 1e6:.2f}", f"{cost.peak / 1e6:.0f}"]

    header = ["model", "sites", "periods", "mean, ms", "median", "worst", "state, MB", "peak, MB"]
    print_table(title, header, rows())
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, default=40, help="of the large networks")
    arguments, misses = parse_parts(parser, ["small", *MODELS]), []
    if "small" in arguments.parts:
        table("Small networks", [("plain", 11, 100), ("plain", 11, 2000), ("robust", 11, 300)])
    for kind in (kind for kind in MODELS if kind in arguments.parts):
        sizes = 125, 500
        less, more = table("Large networks", [(kind, size, arguments.periods) for size in sizes])
        powers = np.log(np.divide(more[:3], less[:3])) / np.log(sizes[1] / sizes[0])
        print(
            "\nThe mean grows as n^{:.1f}, the median n^{:.1f}, the worst n^{:.1f}.".format(*powers)
        )
        if powers[0] > STEEPEST:
            misses.append(f"{kind}: time grows faster than n^{STEEPEST:g}")
        if more.peak > MOST_GIGABYTES * 1e9:
            misses.append(f"{kind}: over {MOST_GIGABYTES:g} GB at {sizes[1]} sites")
    conclude(misses)


if __name__ == "__main__":
    main()
