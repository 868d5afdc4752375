"""The simulation of the paper's supplement, and errors against its exact posterior."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.offline import Chain
from filtercore import Diagnostics, Estimate, Model, Moment, Outputs, Particle, Places, Prior, Range
from filtercore.build import build_engine
from filtercore.engine import Period
from filtercore.model.simulation import Truth, simulate
from filtercore.model.space import range_grid
from filtercore.numerics.arrays import Floats

MODEL = Model(
    sites=Places(np.column_stack([np.linspace(0, 1, 11), np.zeros(11)])),
    prior=Prior(a0=0, s0=0.1, b0=0, q0=0.01, c0=3, r0=1 / 3),
    range=Range(min=0.2, max=0.8, points=41, coarse=(0.23, 0.335, 0.44, 0.545, 0.65, 0.755)),
)
TRUTH = Truth(alpha=0.5, sigma2=1.0, phi=0.4, beta={"intercept": 1.0})
PARAMETERS = ("alpha", "beta", "sigma2", "phi")
TRUE_VALUES = (TRUTH.alpha, TRUTH.beta["intercept"], TRUTH.sigma2, TRUTH.phi)
GRID = range_grid(MODEL)


class Moments(NamedTuple):
    """A posterior: along the last axis, `PARAMETERS` and then the field at each site."""

    mean: Floats
    sd: Floats


def drawn(model: Model, truth: Truth, exposure: Floats, seed: int) -> tuple[list[Period], Floats]:
    """Periods with this exposure, (T, n), and the field behind them."""
    plan = [Period(0 * row, row, float(day)) for day, row in enumerate(exposure)]
    draws = list(simulate(model, truth, plan, np.random.default_rng(seed)))
    periods = [period._replace(y=draw.y) for period, draw in zip(plan, draws, strict=True)]
    return periods, np.array([draw.state for draw in draws])


def case(seed: int, periods: int = 100, exposure: float = 10.0) -> list[Period]:
    """One of the supplement's data sets."""
    return drawn(MODEL, TRUTH, np.full((periods, len(MODEL.sites)), exposure), seed)[0]


def filtered(
    model: Model,
    options: Particle | Moment,
    periods: Sequence[Period],
    outputs: Outputs | None = None,
) -> Iterator[tuple[Estimate, Diagnostics]]:
    """What the engine reports after each period."""
    engine = build_engine(model, options, outputs or Outputs())
    state = engine.start()
    for period in periods:
        state, estimate, diagnostics = engine.step(state, period)
        yield estimate, diagnostics


def summarised(estimate: Estimate) -> Floats:
    """(4, parameters + n): the mean, sd, lower end and upper end of each quantity."""
    found = {**estimate.parameters, "beta": estimate.beta["intercept"]}
    return np.column_stack([*(found[name] for name in PARAMETERS), estimate.sites.state])


def draws_of(chain: Chain) -> Floats:
    """(draws, parameters + n)."""
    return np.column_stack([chain.alpha, chain.beta, chain.sigma2, chain.phi, chain.state])


def moments_of(chain: Chain) -> Moments:
    draws = draws_of(chain)
    return Moments(draws.mean(axis=0), draws.std(axis=0))


def stacked(posteriors: Sequence[Moments]) -> Moments:
    return Moments(*np.swapaxes(posteriors, 0, 1))


def errors(found: Moments, exact: Moments) -> Floats:
    """For each parameter, then the field: the root mean square error of the mean, in exact sds."""
    return np.sqrt(_pooled(((found.mean - exact.mean) / exact.sd) ** 2))


def widths(found: Moments, exact: Moments) -> Floats:
    """For each parameter, then the field: the geometric mean of the sd over the exact one."""
    return np.exp(_pooled(np.log(np.maximum(found.sd / exact.sd, 1e-12))))


def _pooled(values: Floats) -> Floats:
    means = values.reshape(-1, values.shape[-1]).mean(axis=0)
    return np.append(means[: len(PARAMETERS)], means[len(PARAMETERS) :].mean())
