"""The engine: a period in, through the sampler, and an estimate out."""

from dataclasses import replace
from typing import Literal, get_args, get_origin, get_type_hints

import numpy as np

from filtercore.engine import Diagnostics, Engine, Estimate, Period, State
from filtercore.model import Model, ModelError, Outputs, entry
from filtercore.model.components import SITE_TERMS
from filtercore.model.covariates import Design
from filtercore.model.families import family_of
from filtercore.model.periods import checked
from filtercore.model.prior import check_prior, conjugate
from filtercore.model.space import Correlation
from filtercore.numerics.arrays import Integers
from filtercore.numerics.compiled import serial_blas
from filtercore.numerics.footprint import require_memory
from filtercore.options import Particle
from filtercore.particle.adoption import extended_to
from filtercore.particle.carried import STORED, Carried, Pending
from filtercore.particle.grids import Grids
from filtercore.particle.health import diagnose
from filtercore.particle.laplace import observed
from filtercore.particle.posterior import ahead
from filtercore.particle.reporter import ParticleReporter
from filtercore.particle.sampler import Sampler
from filtercore.predict.forecast import forecast_of


class ParticleEngine:
    """Follows `filtercore.engine.Engine`."""

    def __init__(
        self, model: Model, options: Particle, outputs: Outputs, memory_limit: float | None = None
    ) -> None:
        _check(model, options)
        self._model, self._options, self._outputs = model, options, outputs
        self._family, self._design = family_of(model), Design(model)
        correlation = Correlation(model)
        self._grids = Grids(model, options.samples)
        fix = 'lower filter.samples or model.range.points, or set filter.engine = "moment"'
        require_memory(self._footprint(), memory_limit, fix)
        with serial_blas():
            self._sampler = Sampler(self._grids, correlation, options)
        self._reporter = ParticleReporter(
            model, outputs, self._grids, at_best=options.variant == "paper"
        )

    def start(self) -> State:
        return STORED.flatten(Carried(0))

    def look(self, state: State, period: Period) -> Estimate:
        return self.step(state, period)[1]

    def step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        before = STORED.unflatten(state)
        with serial_blas():
            return self._step(before, checked(period, self._model, self._family))

    def adopt(self, before: Engine, state: State, rows: Integers) -> State:
        assert isinstance(before, ParticleEngine)
        step, population, pending, _ = STORED.unflatten(state)
        # The sums are kept only at the points of the grid, so on another it must begin again.
        if population is None or before._grids.shapes != self._grids.shapes:
            return STORED.flatten(Carried(step))
        rng = np.random.default_rng([self._options.seed, step, 1])
        with serial_blas():
            if pending is not None:
                population = before._sampler.advance(population, *pending, rng)[0]
            sites, rows = before._model.sites, np.asarray(rows)
            population = extended_to(population, sites, self._model, rows, self._grids, rng)
            population = self._sampler.inherit(before._sampler, population)
            posterior = self._sampler.weigh(population, rng)[0]
        return STORED.flatten(Carried(step, population, None, posterior))

    def _step(self, before: Carried, period: Period) -> tuple[State, Estimate, Diagnostics]:
        sampler, step = self._sampler, before.step
        rng = np.random.default_rng([self._options.seed, step])
        covariates = self._design.matrix(step, period.day, period.varying)
        latest = Pending(covariates, observed(self._family, period))
        settled, pending = before.settled, None
        if settled is None or before.posterior is None:
            prior = conjugate(
                self._model.prior, self._design.calendar, covariates, self._family, period
            )
            population, ess = sampler.begin(prior, *latest, rng)
            # With no data the samples only stand for the prior, and are no place to start from.
            settled = population if period.exposure.any() else None
        elif self._options.variant == "paper":
            population, ess = sampler.advance(settled, *latest, rng)
            settled = population
        else:
            # The samples that are kept run one period behind, so that each move can look ahead.
            if before.pending is not None:
                settled = sampler.settle(settled, before.pending, before.posterior, latest, rng)
            population, ess = sampler.advance(settled, *latest, rng)
            pending = latest
        posterior, found = sampler.weigh(population, rng)
        estimate = self._reporter.estimate(step, period, population, posterior, found)
        if before.posterior is not None:
            predicted = ahead(before.posterior, covariates, 1)
            forecast = forecast_of(predicted, self._family, period, self._outputs.interval)
            estimate = replace(estimate, forecast=forecast)
        after = STORED.flatten(Carried(step + 1, settled, pending, settled and posterior))
        return after, estimate, diagnose(population, posterior, ess, found, self._grids)

    def _footprint(self) -> float:
        """Bytes at the peak of a step, with the last state and its snapshot still held."""
        sites, size = len(self._model.sites), len(self._design.names)
        samples, points = float(self._grids.sizes.sum()), len(self._grids.shapes)
        targets = 0 if self._outputs.targets is None else len(self._outputs.targets)
        per_sample = points * (5 * 3 * (1 + size) + 6) + 10 * sites
        return 8 * (samples * per_sample + 3 * points * sites**2 + targets * (6 * sites + 400))


def _check(model: Model, options: Particle) -> None:
    check_prior(model.prior)
    lacking = [f"model.covariates: {term!r}" for term in model.covariates if term in SITE_TERMS]
    if model.noise != "none":
        lacking.append(f"model.noise: {model.noise!r}")
    if family_of(model).censored:
        lacking.append(f"model.family: {model.family!r}")
    if lacking:
        raise ModelError(
            f'{lacking[0]} is beyond the particle engine; set filter.engine = "moment"'
        )
    for name in ("samples", "proposals", "sweeps"):
        if np.min(getattr(options, name), initial=1) < 1:
            raise ModelError(f"filter.{name}: it must be 1 or more")
    for name, hint in get_type_hints(Particle).items():
        if get_origin(hint) is Literal:
            entry(dict.fromkeys(get_args(hint)), f"filter.{name}", getattr(options, name))
