"""Algorithm 2: one period's move of every sample, and then their weights over the fine grid."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from filtercore.model.prior import Conjugate
from filtercore.model.space import Correlation
from filtercore.numerics.arrays import Floats
from filtercore.options import Particle
from filtercore.particle import gibbs, resampling
from filtercore.particle.bayes_factor import Reweighting, reweigh
from filtercore.particle.carried import Pending
from filtercore.particle.gibbs import Theta
from filtercore.particle.grids import Grids, precisions
from filtercore.particle.laplace import Lookahead, Observed, Transition, find_modes
from filtercore.particle.lookahead import blind, log_factor, look_ahead
from filtercore.particle.population import Population, Surplus
from filtercore.particle.posterior import Posterior
from filtercore.particle.proposal import choose
from filtercore.particle.sufficient import extended, no_sums, residual_squares

_INITIAL_SWEEPS = 12
# Moves that are never reported gain nothing from more proposals and sweeps than these.
_ENOUGH_PROPOSALS, _ENOUGH_SWEEPS = 128, 5
_MARK_EVERY = 20
# The precision of the running evidence as a guess at the log Bayes factors. Printed Algorithm 2
# has no such guess, so there it only keeps the regression solvable.
_TRUST, _NO_TRUST = 1.0, 1e-6


class Sampler:
    """Moves a population on. It holds constants only."""

    def __init__(self, grids: Grids, correlation: Correlation, options: Particle) -> None:
        self._grids, self._options = grids, options
        self._light = replace(
            options,
            proposals=min(options.proposals, _ENOUGH_PROPOSALS),
            sweeps=min(options.sweeps, _ENOUGH_SWEEPS),
        )
        self._corrected = options.variant == "corrected"
        inverses, self._log_determinants = precisions(grids, correlation)
        self._inverses = np.ascontiguousarray(np.moveaxis(inverses, 0, -1))
        self._coarse = inverses[grids.coarse], self._log_determinants[grids.coarse]
        self._correlations = np.array([correlation.matrix(grids.shapes[k]) for k in grids.coarse])
        self._blind = blind(len(grids.coarse), len(self._inverses))
        self._homes = grids.coarse[grids.group_of]
        self._everyone = np.arange(len(self._homes))

    def begin(
        self, prior: Conjugate, covariates: Floats, data: Observed, rng: Generator
    ) -> tuple[Population, Floats]:
        """The first population, and its proposals' ESS, by Gibbs sweeps that start from the data.

        Draws from a vague prior would be too far out for importance weights to bring back.
        """
        everyone, samples, (sites, size) = self._everyone, len(self._homes), covariates.shape
        level, empty = covariates @ prior.beta_mean, no_sums(samples, size, len(self._grids.shapes))
        field = np.tile(np.where(data.weight > 0, data.anchor - level, 0), (samples, 1))
        theta = Theta(np.zeros(samples), np.zeros((samples, size)), np.full(samples, prior.r0))
        for sweep in range(_INITIAL_SWEEPS + 1):
            if sweep:
                transition = self._transition(level + theta.beta @ covariates.T, theta, self._blind)
                modes = find_modes(data, transition)
                x, _, ess = choose(data, transition, modes, everyone, self._light, rng)
                field = x - level
            fields, designs = (field, 0 * field), (covariates, 0 * covariates)
            sums = extended(empty, everyone, self._inverses, fields, designs)
            theta = gibbs.sweep(theta, sums, self._homes, prior, sites, 3, rng)
        weights, evidence = np.zeros(samples), np.zeros(len(self._grids.coarse))
        lineage = np.column_stack([everyone, everyone])
        first = Population(1, prior, covariates, field, theta, sums, weights, evidence, lineage)
        return first._replace(log_evidence=self.weigh(first, rng)[1].log_constants), ess

    def advance(
        self, before: Population, covariates: Floats, data: Observed, rng: Generator
    ) -> tuple[Population, Floats]:
        """The next population, and its proposals' ESS (lines 1 to 10)."""
        if self._corrected:
            return self._move(before, covariates, data, self._blind, self._options, rng)
        # As printed: ancestors are drawn uniformly, and theta before y_t is seen.
        ancestors = resampling.uniformly(self._grids.groups, rng)
        before = before._replace(
            field=before.field[ancestors],
            theta=before.theta.of(ancestors),
            sums=before.sums._replace(own=before.sums.own[ancestors]),
            lineage=before.lineage[ancestors],
        )
        before = self._swept(before, self._options.sweeps, rng)
        return self._move(before, covariates, data, self._blind, self._options, rng)

    def settle(
        self,
        before: Population,
        pending: Pending,
        posterior: Posterior,
        following: Pending,
        rng: Generator,
    ) -> Population:
        """Take in the pending period for good, with an eye on the one that follows it."""
        sigma2 = np.array([np.median(before.theta.sigma2[group]) for group in self._grids.groups])
        covariates = pending.covariates, following.covariates
        innovations = sigma2[:, None, None] * self._correlations
        lookahead = look_ahead(posterior, covariates, following.data, innovations)
        return self._move(before, *pending, lookahead, self._light, rng)[0]

    def _move(
        self,
        before: Population,
        covariates: Floats,
        data: Observed,
        lookahead: Lookahead,
        options: Particle,
        rng: Generator,
    ) -> tuple[Population, Floats]:
        groups, theta, level = self._grids.groups, before.theta, covariates @ before.prior.beta_mean
        means = level + theta.beta @ covariates.T + theta.alpha[:, None] * before.anomaly
        transition = self._transition(means, theta, lookahead)
        modes = find_modes(data, transition)

        # Resampling comes first, by Laplace's estimate of each weight, so that no two samples
        # share a field. The mean of the N proposal weights then corrects that estimate.
        log_weights, gain = resampling.normalised(before.log_weights + modes.log_evidence, groups)
        ancestors = self._everyone
        if self._corrected:
            ancestors, log_weights = resampling.by_weight(log_weights, groups, rng)
        chosen = choose(data, transition, modes, ancestors, options, rng)
        log_weights += chosen.log_evidence - modes.log_evidence[ancestors]
        log_weights, rest = resampling.normalised(
            log_weights - log_factor(lookahead, chosen.x, groups), groups
        )

        field, lineage = chosen.x - level, before.lineage[ancestors]
        fields, designs = (field, before.field), (covariates, before.covariates)
        if (before.periods + 1) % _MARK_EVERY == 0:
            lineage = np.column_stack([lineage[:, 1], self._everyone])
        after = before._replace(
            periods=before.periods + 1,
            covariates=covariates,
            field=field,
            theta=theta.of(ancestors),
            sums=extended(before.sums, ancestors, self._inverses, fields, designs),
            lineage=lineage,
        )
        if not self._corrected:
            return after, chosen.ess
        evidence = before.log_evidence + gain + rest
        after = after._replace(log_weights=log_weights, log_evidence=evidence - evidence.max())
        return self._swept(after, options.sweeps, rng), chosen.ess

    def weigh(self, population: Population, rng: Generator) -> tuple[Posterior, Reweighting]:
        """The posterior to report, and the Bayes factors (lines 11 to 14)."""
        grids, theta, prior = self._grids, population.theta, population.prior
        squares = residual_squares(population.sums, theta.alpha, theta.beta)
        values, log_determinants = self._totals(population)
        if self._corrected:  # With sigma^2 integrated out, neighbouring ranges overlap far more.
            squares += gibbs.prior_squares(prior, theta)[:, None]
            degrees = gibbs.degrees_of_freedom(prior, values)
            log_densities = np.log(squares) * (-degrees / 2)
        else:
            log_densities = squares / (-2 * theta.sigma2[:, None])
        log_densities -= log_determinants / 2
        trust = _TRUST if self._corrected and population.periods > 1 else _NO_TRUST
        found = reweigh(
            log_densities, population.log_weights, grids, population.log_evidence, trust
        )
        weights, sigma2 = found.weights[:, found.log_bayes_factor.argmax()], theta.sigma2
        if self._corrected:
            # Each sample takes one range, by its weights, and its sigma^2 is rescaled to suit.
            joint = np.cumsum(found.weights * found.probabilities, axis=1)
            weights = joint[:, -1]
            points = (joint < (weights * rng.random(len(weights)))[:, None]).sum(axis=1)
            sigma2 = sigma2 * squares[self._everyone, points] / squares[self._everyone, self._homes]
            weights = resampling.tempered(weights, population.log_weights, grids.groups)
        beta = theta.beta + prior.beta_mean
        return Posterior(weights.copy(), theta.alpha, beta, sigma2, population.anomaly), found

    def inherit(self, before: "Sampler", population: Population) -> Population:
        """A population whose past periods were at another sampler's sites, on the same grids."""
        values, log_determinants = before._totals(population)
        own = self._totals(population._replace(surplus=None))
        return population._replace(surplus=Surplus(values - own[0], log_determinants - own[1]))

    def _totals(self, population: Population) -> tuple[int, Floats]:
        """Over all periods: the number of values of the field, and the sum of log |R|."""
        periods, (values, log_determinants) = population.periods, population.surplus or (0, 0.0)
        values += periods * len(self._inverses)
        return values, periods * self._log_determinants + log_determinants

    def _swept(self, population: Population, sweeps: int, rng: Generator) -> Population:
        theta, sums, prior = population.theta, population.sums, population.prior
        values = self._totals(population)[0]
        return population._replace(
            theta=gibbs.sweep(theta, sums, self._homes, prior, values, sweeps, rng)
        )

    def _transition(self, means: Floats, theta: Theta, lookahead: Lookahead) -> Transition:
        return Transition(means, theta.sigma2, self._grids.group_of, *self._coarse, lookahead)
