"""The field where or when it has not been seen: in later periods, and at unmonitored places."""

import numpy as np

from filtercore.arrays import Floats
from filtercore.kriging import Kriging, accumulated
from filtercore.mixture import Mixture
from filtercore.particle.population import Population
from filtercore.particle.resampling import systematic
from filtercore.space import Shape

# Samples are pooled between these quantiles of their variance, which keeps the heavy tails.
_STRATA = (0.4, 0.75, 0.93)
_MAP_COMPONENTS = 8


def ahead(population: Population, covariates: Floats, periods: int) -> Mixture:
    """The law of x at the sites so many periods on, when the covariates will be these."""
    alpha, weights = population.theta.alpha, population.posterior
    means = population.beta @ covariates.T + (alpha**periods)[:, None] * population.anomaly
    variances = population.posterior_sigma2 * accumulated(alpha, periods)
    order = np.argsort(variances)
    strata = np.split(order, np.searchsorted(np.cumsum(weights[order]), _STRATA))
    parts = []
    for members in strata:
        if (total := weights[members].sum()) > 0:
            shares = weights[members] / total
            mean = shares @ means[members]
            spread = shares @ (means[members] - mean) ** 2 + shares @ variances[members]
            parts.append((total, mean, spread))
    totals, centres, spreads = (np.array(part) for part in zip(*parts, strict=True))
    return Mixture(totals, centres.T, spreads.T)


def elsewhere(
    population: Population,
    kriging: Kriging,
    covariates: Floats,
    shapes: list[Shape],
    posterior: Floats,
    weights: Floats,
) -> Mixture:
    """The law of x at the targets, which have these covariates.

    `posterior`, (J,), is over `shapes`, and `weights`, (S, J), are the samples' at each.
    """
    points, counts = np.unique(systematic(posterior, _MAP_COMPONENTS, 0.5), return_counts=True)
    known = np.hstack([population.anomaly, population.beta])
    variances = population.posterior_sigma2 * accumulated(
        population.theta.alpha, population.periods
    )
    parts = []
    for point in points:
        shares = weights[:, point]
        mean = shares @ known
        covariance = (known - mean).T * shares @ (known - mean)
        parts.append(
            kriging.predict(shapes[point], covariates, mean, covariance, shares @ variances)
        )
    means, spreads = np.transpose(parts, (1, 2, 0))
    return Mixture(counts / _MAP_COMPONENTS, means, spreads)
