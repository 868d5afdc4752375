"""How the particle engine's step grows with the sites n, the samples L and the time t."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.reporting import print_table
from benchmarks.speed.fukushima import OPTIONS, last_step, median_costs, network
from filtercore import Outputs
from filtercore.build import build_engine

SITES, SAMPLES, TIMES = (8, 17, 34, 68), (125, 250, 500, 1000, 2000), (10, 100, 1000)
FLAT = 0.1
"""The largest power of t that counts as no growth."""


def measure() -> list[str]:
    steps = [last_step(model, OPTIONS, data) for model, data in (network(4, n) for n in SITES)]
    _report("n", "the rest at the Fukushima size", SITES, steps, rounds=3)

    model, periods = network(4)
    steps = [last_step(model, replace(OPTIONS, samples=size), periods) for size in SAMPLES]
    _report("L", "the rest at the Fukushima size", SAMPLES, steps, rounds=3)

    model, periods = network(max(TIMES))
    engine = build_engine(model, replace(OPTIONS, samples=50, proposals=100), Outputs())
    state, steps = engine.start(), []
    for t, period in enumerate(periods, 1):
        if t in TIMES:
            steps.append(partial(engine.step, state, period))
        state = engine.step(state, period)[0]
    power = _report("t", "at L = 50 and N = 100", TIMES, steps, rounds=31)
    return [f"a step grows as t^{power:.2f}"] * (power > FLAT)


def _report(
    name: str, note: str, sizes: Sequence[int], steps: list[Callable], rounds: int
) -> float:
    """Print the costs, and return the power of the size that fits them best."""
    seconds = [cost.cpu for cost in median_costs(steps, rounds)]
    states = (step()[0] for step in steps)
    power = float(np.polyfit(np.log(sizes), np.log(seconds), 1)[0])
    print_table(
        f"Growth in {name}, {note}: time goes as {name}^{power:.2f}",
        [name, *map(str, sizes)],
        [
            ["step, CPU ms", *(f"{1000 * value:.0f}" for value in seconds)],
            ["state, MB", *(f"{sum(a.nbytes for a in s.values()) / 1e6:.1f}" for s in states)],
        ],
    )
    return power
