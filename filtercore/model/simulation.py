"""Data drawn from a model: equations 1 to 6 of docs/moment.md."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filtercore import tuning
from filtercore.engine import Period
from filtercore.model import Model, ModelError
from filtercore.model.cycles import drawn_cycles, typical_cycles
from filtercore.model.families import TYPICAL_DISPERSION, family_of
from filtercore.model.lags import Lags, Past
from filtercore.model.noise import Noise, scale_mixture
from filtercore.model.prior import Hyperparameters
from filtercore.model.space import Shape
from filtercore.model.state_space import StateSpace
from filtercore.model.vecchia import colouring
from filtercore.numerics.arrays import Floats


@dataclass(frozen=True)
class Truth:
    """The parameters to draw with. A coefficient or a variance that is left out is 0."""

    alpha: float
    sigma2: float
    phi: float
    beta: Mapping[str, float]
    nugget: float | None = None
    """None takes the model's first, as does `smoothness`."""
    smoothness: float | None = None
    figures: Mapping[str, float] = field(default_factory=dict)
    """The further parameters, by their names in `Diagnostics.figures`."""


class Draw(NamedTuple):
    """One period at the n sites."""

    state: Floats
    rate: Floats
    y: Floats
    """0 where the exposure is 0."""


def typical_figures(model: Model) -> dict[str, float]:
    """A moderate value for each further parameter of the model."""
    components = StateSpace(model).components[1:]
    found = {c.name: c.least + c.typical for c in components if c.name}
    found |= {name: ratio for c in components for name, ratio in c.ratios.items()}
    found |= typical_cycles(model)
    if family_of(model).learnt:
        found["dispersion"] = TYPICAL_DISPERSION
    robust = {"noise": tuning.NOISE_VARIANCE, "tails": 0.2}
    return found | robust if model.noise == "robust" else found


def simulate(
    model: Model, truth: Truth, periods: Iterable[Period], rng: Generator
) -> Iterator[Draw]:
    """A draw for each period's exposure, day and covariates. Its `y` is not read."""
    family, space, figures = family_of(model), StateSpace(model), typical_figures(model)
    names, lags = space.covariates.names, Lags(model)
    if unknown := {*truth.beta, *truth.figures} - {*names, *lags.names, *figures}:
        listed = ", ".join([*names, *lags.names, *figures])
        raise ModelError(f"there is no parameter {min(unknown)!r}; the model has {listed}")
    stated = dict.fromkeys(figures, 0.0) | {"sigma2": truth.sigma2, **truth.figures}
    if not (abs(truth.alpha) < 1 and all(0 <= x < np.inf for x in (truth.phi, *stated.values()))):
        raise ModelError("keep alpha between -1 and 1, and phi and the variances at 0 or more")
    values = {name: np.array([value]) for name, value in (stated | {"alpha": truth.alpha}).items()}
    nugget = model.nugget[0] if truth.nugget is None else truth.nugget
    shape = Shape(truth.phi, nugget, truth.smoothness or model.smoothness[0])
    coloured = colouring(model, shape)

    def drawn(variances: Floats, fields: Iterable[int]) -> Floats:
        change, moving = np.zeros(space.size), variances > 0
        change[moving] = rng.standard_normal(np.count_nonzero(moving))
        for start in fields:
            change[start : start + space.sites] = coloured(change[start : start + space.sites])
        return np.asarray(np.sqrt(variances) * change)

    # A prior of no width holds beta at its true value.
    beta = np.array([truth.beta.get(name, 0.0) for name in names])
    known = Hyperparameters(0.0, 0.0, 0.0, 0.0, beta, np.full(len(beta), np.inf), 0.0, 0.0)
    (mean,), (spread,) = space.prior(values, known, 0)
    (decay,), (gained,) = space.transition(values)
    theta, errors = mean + drawn(spread, [0]), None
    if stated.get("noise"):
        noise = scale_mixture(family.kind, values["noise"], values["tails"], 1.0)
        errors = _errors(noise, space.sites, rng)
    if stated.get("dispersion"):
        family = family.at(stated)
    cycles = drawn_cycles(model, stated, rng)
    past, feedback = Past.unseen(space.sites), [truth.beta.get(name, 0.0) for name in lags.names]
    for step, period in enumerate(periods):
        change = drawn(gained, space.fields)
        if model.freedom is not None:
            change[: space.sites] *= np.sqrt((model.freedom - 2) / rng.chisquare(model.freedom))
        theta = decay * theta + change
        error, shift = next(errors) if errors else (0.0, 0.0)
        theta[space.shifted : space.shifted + space.sites] += shift
        columns, weights = space.loading(step, period.day, period.varying)
        state, exposure = (theta[columns] * weights).sum(axis=1), np.asarray(period.exposure, float)
        if lags.names:
            state += past.features[lags.used] @ feedback
            past = lags.after(past, state, exposure > 0)
        state += cycles(period.day, space.covariates.weekday(period.day))
        yield Draw(state, family.rate(state), family.draw(state + error, exposure, rng))


def _errors(noise: Noise, sites: int, rng: Generator) -> Iterator[tuple[Floats, Floats]]:
    """Each period's noise and level shifts."""
    usual, outlier = rng.choice(len(noise.usual), sites, p=noise.usual), np.zeros(sites)
    while True:
        k = (rng.random((sites, 1)) > noise.chances[0, usual, :-1].cumsum(axis=1)).sum(axis=1)
        shift = outlier * (rng.random(sites) < noise.shift_chance)
        error = rng.normal(noise.means[0, k], np.sqrt(noise.variances[0, k])) * (shift == 0)
        yield error, shift * rng.normal(1, tuning.SHIFT_SPREAD, sites)
        outlier = error * (k >= usual + tuning.OUTLYING_SCALES)
        afresh = rng.choice(len(noise.usual), sites, p=noise.usual)
        usual = np.where(rng.random(sites) < noise.switch_chance, afresh, usual)
