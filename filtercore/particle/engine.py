"""The engine: a period in, through the sampler, and an estimate out."""

import numpy as np

from filtercore.arrays import Floats
from filtercore.compiled import serial_blas
from filtercore.covariates import SITE_TERMS, Design
from filtercore.engine import Diagnostics, Estimate, Field, Period, State, Summary
from filtercore.families import family_of
from filtercore.footprint import require_memory
from filtercore.forecast import forecast_of
from filtercore.kriging import Kriging
from filtercore.mixture import field_of
from filtercore.model import Model, ModelError, Outputs
from filtercore.options import Particle
from filtercore.particle import prediction
from filtercore.particle.bayes_factor import Reweighting
from filtercore.particle.grids import Grids
from filtercore.particle.health import diagnose
from filtercore.particle.laplace import observed
from filtercore.particle.population import Population, packed, unpacked
from filtercore.particle.sampler import Sampler
from filtercore.periods import checked
from filtercore.prior import check_prior, conjugate
from filtercore.space import Correlation
from filtercore.summaries import grid_summary, moments, sample_summary, split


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
        mend = 'lower filter.samples or model.range.points, or set filter.engine = "moment"'
        require_memory(self._footprint(), memory_limit, mend)
        with serial_blas():
            self._sampler = Sampler(self._grids, correlation, options)
        targets = outputs.targets
        self._kriging = None if targets is None else Kriging(model, correlation, targets)

    def start(self) -> State:
        return packed(0, None)

    def step(self, state: State, period: Period) -> tuple[State, Estimate, Diagnostics]:
        with serial_blas():
            return self._step(*unpacked(state), checked(period, self._model, self._family))

    def _step(
        self, step: int, before: Population | None, period: Period
    ) -> tuple[State, Estimate, Diagnostics]:
        rng = np.random.default_rng([self._options.seed, step])
        covariates = self._design.matrix(step, period.day, period.varying)
        data, forecast, interval = observed(self._family, period), None, self._outputs.interval
        if before is None:
            prior = conjugate(
                self._model.prior, self._design.names, covariates, self._family, period
            )
            population, ess = self._sampler.begin(prior, covariates, data, rng)
        else:
            predicted = prediction.ahead(before, covariates, 1)
            forecast = forecast_of(predicted, self._family, period, interval)
            population, ess = self._sampler.advance(before, covariates, data, rng)
        population, found = self._sampler.weigh(population, rng)

        posterior = np.exp(found.log_bayes_factor) / np.exp(found.log_bayes_factor).sum()
        values = [population.theta.alpha, population.posterior_sigma2, population.beta]
        alpha, sigma2, *beta = split(
            sample_summary(np.column_stack(values), population.posterior, interval)
        )
        margins = self._margins(posterior)
        shapes = {name: grid_summary(*margin, interval) for name, margin in margins.items()}
        estimate = Estimate(
            parameters={"alpha": alpha, "sigma2": sigma2, **shapes},
            phi_estimate=self._grids.shapes[posterior.argmax()].phi,
            beta=dict(zip(self._design.names, beta, strict=True)),
            sites=self._sites(population),
            forecast=forecast,
            ahead={h: self._ahead(population, step, period, h) for h in self._outputs.horizons},
            map=self._map(population, step, period, posterior, found),
        )
        diagnostics = diagnose(population, ess, found, self._grids, margins["phi"][1])
        # Until there are data the samples only stand for the prior, and are no place to start from.
        started = before is not None or period.exposure.any()
        return packed(step + 1, population if started else None), estimate, diagnostics

    def _margins(self, posterior: Floats) -> dict[str, tuple[Floats, Floats]]:
        """The grid and posterior of phi, and of each other shape parameter that is learnt."""
        axes = self._grids.axes
        cube = posterior.reshape([len(axis) for axis in axes])
        return {
            name: (axis, np.moveaxis(cube, index, 0).sum(axis=(1, 2)))
            for index, (name, axis) in enumerate(
                zip(("phi", "nugget", "smoothness"), axes, strict=True)
            )
            if name == "phi" or len(axis) > 1
        }

    def _sites(self, population: Population) -> Field:
        weights, thresholds = population.posterior, self._outputs.thresholds
        x = population.field + population.covariates @ population.prior.beta_mean
        state, rates = sample_summary(x, weights, self._outputs.interval), self._family.rate(x)
        ends = self._family.rate(state.lower), self._family.rate(state.upper)
        exceedance = None
        if thresholds is not None:
            exceedance = np.where(np.isnan(thresholds), np.nan, weights @ (rates > thresholds))
        return Field(state, Summary(*moments(rates, weights), *ends), exceedance)

    def _ahead(self, population: Population, step: int, period: Period, periods: int) -> Field:
        day, outputs = period.day + periods * self._model.period_days, self._outputs
        covariates = self._design.matrix(step + periods, day, period.varying)
        mixture = prediction.ahead(population, covariates, periods)
        return field_of(mixture, self._family, outputs.interval, outputs.thresholds)

    def _map(
        self,
        population: Population,
        step: int,
        period: Period,
        posterior: Floats,
        found: Reweighting,
    ) -> Field | None:
        if self._kriging is None:
            return None
        if self._options.variant == "paper":
            posterior = np.eye(1, len(posterior), int(posterior.argmax()))[0]
        covariates, shapes = self._kriging.covariates(step, period), self._grids.shapes
        mixture = prediction.elsewhere(
            population, self._kriging, covariates, shapes, posterior, found.weights
        )
        return field_of(
            mixture, self._family, self._outputs.interval, self._outputs.target_threshold
        )

    def _footprint(self) -> float:
        """Bytes at the peak of a step, with the last state and its snapshot still held."""
        sites, size = len(self._model.sites), len(self._design.names)
        samples, points = float(self._grids.sizes.sum()), len(self._grids.shapes)
        targets = 0 if self._outputs.targets is None else len(self._outputs.targets)
        per_sample = points * (4 * 3 * (1 + size) + 6) + 10 * sites
        return 8 * (samples * per_sample + 3 * points * sites**2 + targets * (6 * sites + 400))


def _check(model: Model, options: Particle) -> None:
    check_prior(model.prior)
    lacking = [f"model.covariates: {term!r}" for term in model.covariates if term in SITE_TERMS]
    if model.noise != "none":
        lacking.append(f"model.noise: {model.noise!r}")
    if lacking:
        raise ModelError(
            f'{lacking[0]} is beyond the particle engine; set filter.engine = "moment"'
        )
    for name in ("samples", "proposals", "sweeps"):
        if np.min(getattr(options, name), initial=1) < 1:
            raise ModelError(f"filter.{name}: it must be 1 or more")
    for name, known in (
        ("variant", ("corrected", "paper")),
        ("proposal", ("gaussian", "mean", "skew")),
    ):
        if getattr(options, name) not in known:
            raise ModelError(
                f"filter.{name}: {getattr(options, name)!r} is none of {', '.join(known)}"
            )
