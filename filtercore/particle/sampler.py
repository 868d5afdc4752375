"""Algorithm 2: one period's move of every sample, and then their weights over the fine grid."""

import numpy as np
from numpy.random import Generator

from filtercore.arrays import Floats, Integers
from filtercore.options import Particle
from filtercore.particle import gibbs, resampling
from filtercore.particle.bayes_factor import Reweighting, reweigh
from filtercore.particle.gibbs import Theta
from filtercore.particle.grids import Grids, precisions
from filtercore.particle.laplace import Observed, Transition, find_modes
from filtercore.particle.population import Population
from filtercore.particle.proposal import choose
from filtercore.particle.sufficient import Sums, extended, no_sums, residual_squares
from filtercore.prior import Conjugate
from filtercore.space import Correlation

_OPENING_SWEEPS, _OPENING_PROPOSALS = 12, 32
_MARK_EVERY = 20
# The precision of the running evidence as a guess at the log Bayes factors. Printed Algorithm 2
# has no such guess, so there it only keeps the regression solvable.
_TRUST, _NO_TRUST = 1.0, 1e-6


class Sampler:
    """Moves a population on. It holds constants only."""

    def __init__(self, grids: Grids, correlation: Correlation, options: Particle) -> None:
        self._grids, self._options = grids, options
        self._corrected = options.variant == "corrected"
        self._inverses, self._log_determinants = precisions(grids, correlation)
        self._inverses_by_site = np.ascontiguousarray(np.moveaxis(self._inverses, 0, -1))
        self._homes = np.repeat(grids.coarse, grids.sizes)
        self._everyone = np.arange(len(self._homes))

    def begin(
        self, prior: Conjugate, covariates: Floats, data: Observed, rng: Generator
    ) -> tuple[Population, Floats]:
        """The first population, and its proposals' ESS, by Gibbs sweeps that start from the data.

        Draws from a vague prior would be too far out for importance weights to bring back.
        """
        samples, (sites, size) = len(self._homes), covariates.shape
        level, empty = covariates @ prior.beta_mean, no_sums(samples, size, len(self._inverses))
        field = np.tile(np.where(data.weight > 0, data.anchor - level, 0), (samples, 1))
        theta = Theta(np.zeros(samples), np.zeros((samples, size)), np.full(samples, prior.r0))
        ess = np.ones(samples)
        for sweep in range(_OPENING_SWEEPS + 1):
            if sweep:
                transition = self._transition(level + theta.beta @ covariates.T, theta)
                modes, kind = find_modes(data, transition), self._options.proposal
                x, _, ess = choose(
                    data, transition, modes, self._everyone, kind, _OPENING_PROPOSALS, rng
                )
                field = x - level
            fields, designs = (field, 0 * field), (covariates, 0 * covariates)
            sums = extended(empty, self._everyone, self._inverses_by_site, fields, designs)
            theta = gibbs.sweep(theta, sums, self._homes, prior, sites, 3, rng)
        population = Population(
            periods=1,
            prior=prior,
            covariates=covariates,
            field=field,
            theta=theta,
            sums=sums,
            log_weights=np.zeros(samples),
            log_evidence=np.zeros(len(self._grids.coarse)),
            lineage=np.column_stack([self._everyone] * 2),
            posterior=np.full(samples, 1 / samples),
            posterior_sigma2=theta.sigma2,
        )
        return population, ess

    def advance(
        self, before: Population, covariates: Floats, data: Observed, rng: Generator
    ) -> tuple[Population, Floats]:
        """The next population, and its proposals' ESS (lines 1 to 10)."""
        groups, options, prior = self._grids.groups, self._options, before.prior
        if not self._corrected:
            before = self._shuffled(before, rng)
        theta, level = before.theta, covariates @ prior.beta_mean
        means = level + theta.beta @ covariates.T + theta.alpha[:, None] * before.anomaly
        transition = self._transition(means, theta)
        modes = find_modes(data, transition)

        # Resampling comes first, by Laplace's estimate of each weight, so that no two samples
        # share a field. The mean of the N proposal weights then corrects that estimate.
        ahead, gain = resampling.normalised(before.log_weights + modes.log_evidence, groups)
        ancestors = resampling.by_weight(ahead, groups, rng) if self._corrected else self._everyone
        chosen = choose(
            data, transition, modes, ancestors, options.proposal, options.proposals, rng
        )
        correction = chosen.log_evidence - modes.log_evidence[ancestors]
        log_weights, rest = resampling.normalised(correction * self._corrected, groups)

        field, periods = chosen.x - level, before.periods + 1
        fields, designs = (field, before.field), (covariates, before.covariates)
        sums = extended(before.sums, ancestors, self._inverses_by_site, fields, designs)
        if self._corrected:
            theta = self._swept(theta.of(ancestors), sums, prior, periods, rng)
        lineage, log_evidence = before.lineage[ancestors], before.log_evidence + gain + rest
        if periods % _MARK_EVERY == 0:
            lineage = np.column_stack([lineage[:, 1], self._everyone])
        after = before._replace(
            periods=periods,
            covariates=covariates,
            field=field,
            theta=theta,
            sums=sums,
            log_weights=log_weights,
            log_evidence=log_evidence - log_evidence.max(),
            lineage=lineage,
        )
        return after, chosen.ess

    def weigh(self, population: Population, rng: Generator) -> tuple[Population, Reweighting]:
        """The Bayes factors, and the population with its posterior weights (lines 11 to 14)."""
        grids, theta, prior = self._grids, population.theta, population.prior
        squares = residual_squares(population.sums, theta.alpha, theta.beta)
        if self._corrected:  # With sigma^2 integrated out, neighbouring ranges overlap far more.
            squares += gibbs.prior_squares(prior, theta)[:, None]
            degrees = gibbs.degrees_of_freedom(
                prior, population.periods * population.field.shape[1]
            )
            log_densities = np.log(squares) * (-degrees / 2)
        else:
            log_densities = squares / (-2 * theta.sigma2[:, None])
        log_densities -= population.periods * self._log_determinants / 2
        first = population.periods == 1
        found = reweigh(
            log_densities,
            population.log_weights,
            grids.coarse,
            grids.sizes.astype(float),
            grids.fine,
            population.log_evidence,
            _TRUST if self._corrected and not first else _NO_TRUST,
        )
        if first or not self._corrected:
            population = population._replace(log_evidence=found.log_constants)
        if not self._corrected:
            best = found.weights[:, found.log_bayes_factor.argmax()].copy()
            return population._replace(posterior=best, posterior_sigma2=theta.sigma2), found

        # Each sample takes one range, by its weights, and its sigma^2 is rescaled to that range.
        joint = np.cumsum(found.weights * np.exp(found.log_bayes_factor), axis=1)
        totals = joint[:, -1]
        points = (joint < (totals * rng.random(len(totals)))[:, None]).sum(axis=1)
        ratio = squares[self._everyone, points] / squares[self._everyone, self._homes]
        posterior = totals / totals.sum()
        return population._replace(
            posterior=posterior, posterior_sigma2=theta.sigma2 * ratio
        ), found

    def _shuffled(self, before: Population, rng: Generator) -> Population:
        """As printed: ancestors are drawn uniformly, and theta before y_t is seen."""
        ancestors: Integers = resampling.uniformly(self._grids.groups, rng)
        sums = before.sums._replace(own=before.sums.own[ancestors])
        theta = self._swept(before.theta.of(ancestors), sums, before.prior, before.periods, rng)
        return before._replace(
            field=before.field[ancestors], theta=theta, sums=sums, lineage=before.lineage[ancestors]
        )

    def _swept(
        self, theta: Theta, sums: Sums, prior: Conjugate, periods: int, rng: Generator
    ) -> Theta:
        values = periods * len(self._inverses_by_site)
        return gibbs.sweep(theta, sums, self._homes, prior, values, self._options.sweeps, rng)

    def _transition(self, means: Floats, theta: Theta) -> Transition:
        return Transition(means, theta.sigma2, self._homes, self._inverses, self._log_determinants)
