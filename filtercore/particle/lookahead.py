"""A normal approximation to what the next period's data say about this period's field.

At a silent or sparse site x_t is drawn almost blind. The next period then picks among those draws,
and whole histories are lost by chance. Drawing x_t with this factor in the target avoids that.
It is divided out of the weights again, so it needs only to be roughly right.
"""

import numpy as np

from filtercore.model.likelihood import derivatives, mode
from filtercore.numerics.arrays import Floats
from filtercore.particle.laplace import Lookahead, Observed
from filtercore.particle.posterior import Posterior


def blind(groups: int, sites: int) -> Lookahead:
    """The factor 1."""
    return Lookahead(np.zeros(sites), np.zeros((groups, sites)), np.zeros((groups, sites, sites)))


def look_ahead(
    posterior: Posterior, covariates: tuple[Floats, Floats], data: Observed, innovations: Floats
) -> Lookahead:
    """Approximates p(y_(t+1) | x_t), given period t's posterior and period t + 1's data.

    `covariates` are those of t and t + 1. `innovations`, (K, n, n), is a typical sigma^2 R.
    """
    weights, x, means = posterior.weights, *map(posterior.means, covariates, (0, 1))
    alpha, centre, mean = weights @ posterior.alpha, weights @ x, weights @ means
    unexplained = means - mean - alpha * (x - centre)
    noise = innovations + unexplained.T * weights @ unexplained
    variance = weights @ (means - mean) ** 2 + weights @ posterior.sigma2

    # Each site's log likelihood, as a quadratic about the place where its x will probably be.
    slope, curvature = np.zeros_like(mean), np.zeros_like(mean)
    for i in np.flatnonzero(data.weight):
        linear, weight = data.linear[i], data.weight[i]
        top = mode(data.kind, linear, weight, mean[i], 1 / variance[i])
        curvature[i] = weight * derivatives(data.kind, top)[1]
        slope[i] = (top - mean[i]) * (curvature[i] + 1 / variance[i])
    gain = np.linalg.inv(np.eye(len(mean)) + curvature[:, None] * noise)
    precisions = alpha**2 * gain * curvature
    return Lookahead(centre, alpha * gain @ slope, (precisions + precisions.swapaxes(1, 2)) / 2)


def log_factor(lookahead: Lookahead, x: Floats, groups: list[slice]) -> Floats:
    """(S,): at each sample's x."""
    steps = [x[group] - lookahead.centre for group in groups]
    parts = zip(steps, lookahead.slopes, lookahead.precisions, strict=True)
    return np.concatenate(
        [np.vecdot(slope - step @ matrix / 2, step) for step, slope, matrix in parts]
    )
