"""A simulated network of the size of the paper's application, and the timing of its steps."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.supplement import drawn
from filtercore import Model, Moment, Outputs, Particle, Places, Prior, Range
from filtercore.build import build_engine
from filtercore.engine import Period
from filtercore.model.simulation import Truth

SITES, COARSE = 17, 7
OPTIONS = Particle(samples=500, proposals=1000, sweeps=100)
_TRUTH = Truth(0.7, 0.3, 0.05, {"intercept": 4.0, "trend": -0.001, "distance": -2.0})


class Cost(NamedTuple):
    """In seconds."""

    cpu: float
    """Of all threads together."""
    wall: float


def scattered(count: int) -> Places:
    """Places within half a degree of the plant, which is at the origin."""
    return Places(np.random.default_rng(count).uniform((-0.5, -0.25), (0, 0.25), (count, 2)))


def network(periods: int, sites: int = SITES) -> tuple[Model, list[Period]]:
    """The paper's covariates, prior and grids. Every site reports, which costs the most."""
    model = Model(
        sites=scattered(sites),
        covariates=("intercept", "trend", "distance"),
        source=(0.0, 0.0),
        prior=Prior(a0=0, s0=0.1, b0=0, q0=0.01, c0=0.1, r0=0.1),
        range=Range(min=0, max=0.1, points=51, coarse=tuple(np.linspace(0.002, 0.098, COARSE))),
    )
    samples = np.random.default_rng(0).integers(1, 4, (periods, sites)).astype(float)
    return model, drawn(model, _TRUTH, samples, seed=1)[0]


def last_step(
    model: Model, options: Particle | Moment, periods: list[Period], outputs: Outputs | None = None
) -> Callable[[], object]:
    """The last period's step, compiled and ready to repeat: a step never changes its input."""
    engine = build_engine(model, options, outputs or Outputs())
    state = engine.start()
    for period in periods[:-1]:
        state = engine.step(state, period)[0]
    return partial(engine.step, state, periods[-1])


def median_costs(jobs: Sequence[Callable[[], object]], rounds: int) -> list[Cost]:
    """The jobs take turns, so that whatever else the machine does falls on all alike."""
    costs = np.empty((rounds, len(jobs), 2))
    for turn, index in np.ndindex(rounds, len(jobs)):
        before = time.process_time(), time.perf_counter()
        jobs[index]()
        costs[turn, index] = np.subtract((time.process_time(), time.perf_counter()), before)
    return [Cost(*cost) for cost in np.median(costs, axis=0)]
