"""Weighted samples, summarised as an estimate."""

import numpy as np

from filtercore.engine import Estimate, Field, Period, Summary
from filtercore.model import Model, Outputs
from filtercore.model.covariates import Design
from filtercore.model.families import family_of
from filtercore.model.space import Correlation, Shape
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.summaries import grid_summary, moments, sample_summary, split
from filtercore.particle.bayes_factor import Reweighting
from filtercore.particle.grids import Grids
from filtercore.particle.population import Population
from filtercore.particle.posterior import Posterior, ahead, elsewhere
from filtercore.particle.resampling import tempered
from filtercore.predict.kriging import Kriging
from filtercore.predict.mixture import field_of


class ParticleReporter:
    """`at_best` maps the field at the best phi alone, rather than averaged over the grid."""

    def __init__(self, model: Model, outputs: Outputs, grids: Grids, *, at_best: bool) -> None:
        self._outputs, self._grids, self._at_best = outputs, grids, at_best
        self._family, self._design = family_of(model), Design(model)
        self._period_days, targets = model.period_days, outputs.targets
        self._kriging = None if targets is None else Kriging(model, Correlation(model), targets)

    def estimate(
        self,
        step: int,
        period: Period,
        population: Population,
        posterior: Posterior,
        found: Reweighting,
    ) -> Estimate:
        """All but the forecast, which is the previous posterior's."""
        theta = np.column_stack([posterior.alpha, posterior.sigma2, posterior.beta])
        alpha, sigma2, *beta = split(
            sample_summary(theta, posterior.weights, self._outputs.interval)
        )
        x = posterior.means(population.covariates, 0)
        return Estimate(
            parameters={"alpha": alpha, "sigma2": sigma2, **self._shapes(found.probabilities)},
            phi_estimate=self._grids.shapes[found.log_bayes_factor.argmax()].phi,
            beta=dict(zip(self._design.names, beta, strict=True)),
            sites=self._sampled(x, posterior.weights, self._outputs.thresholds),
            ahead={h: self._ahead(step, period, posterior, h) for h in self._outputs.horizons},
            map=self._map(step, period, population, posterior, found),
        )

    def _shapes(self, probabilities: Floats) -> dict[str, Summary]:
        """Phi, and each other parameter of the correlation that is learnt."""
        axes, summaries = self._grids.axes, {}
        cube = probabilities.reshape([len(axis) for axis in axes])
        for index, name in enumerate(Shape._fields):
            if name == "phi" or len(axes[index]) > 1:
                margin = np.moveaxis(cube, index, 0).sum(axis=(1, 2))
                summaries[name] = grid_summary(axes[index], margin, self._outputs.interval)
        return summaries

    def _sampled(self, x: Floats, weights: Floats, thresholds: Floats | float | None) -> Field:
        state, rates = sample_summary(x, weights, self._outputs.interval), self._family.rate(x)
        ends = self._family.rate(state.lower), self._family.rate(state.upper)
        exceedance = None
        if thresholds is not None:
            exceedance = np.where(np.isnan(thresholds), np.nan, weights @ (rates > thresholds))
        return Field(state, Summary(*moments(rates, weights), *ends), exceedance)

    def _ahead(self, step: int, period: Period, posterior: Posterior, periods: int) -> Field:
        day = period.day + periods * self._period_days
        mixture = ahead(
            posterior, self._design.matrix(step + periods, day, period.varying), periods
        )
        return field_of(mixture, self._family, self._outputs.interval, self._outputs.thresholds)

    def _map(
        self,
        step: int,
        period: Period,
        population: Population,
        posterior: Posterior,
        found: Reweighting,
    ) -> Field | None:
        if (kriging := self._kriging) is None:
            return None
        chances, outputs = found.probabilities, self._outputs
        if self._at_best:
            chances = np.eye(1, len(chances), int(chances.argmax()))[0]

        def weights_at(point: int) -> Floats:
            if self._at_best:
                return posterior.weights
            return tempered(found.weights[:, point], population.log_weights, self._grids.groups)

        covariates, shapes = kriging.covariates(step, period), self._grids.shapes
        periods = population.periods
        mixture = elsewhere(posterior, periods, kriging, covariates, shapes, chances, weights_at)
        field = field_of(mixture, self._family, outputs.interval, outputs.target_threshold)
        for rows, members in kriging.own_places:
            # A target at a site's place is that site. Twins pool their samples.
            at_sites = posterior.means(population.covariates, 0)
            x = np.vstack([at_sites[:, twin] for twin in members.T])
            weights = np.tile(posterior.weights, members.shape[1]) / members.shape[1]
            _overwrite(field, rows, self._sampled(x, weights, outputs.target_threshold))
        return field


def _overwrite(field: Field, rows: Integers, part: Field) -> None:
    for whole, values in zip((*field.state, *field.rate), (*part.state, *part.rate), strict=True):
        whole[rows] = values
    if field.exceedance is not None:
        field.exceedance[rows] = part.exceedance
