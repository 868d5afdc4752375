"""The reported posterior, and what it predicts for later periods and unmonitored places."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from filtercore.model.components.anomaly import accumulated
from filtercore.model.space import Shape
from filtercore.numerics.arrays import Floats
from filtercore.particle.resampling import systematic
from filtercore.predict.kriging import Kriging
from filtercore.predict.mixture import Mixture

# Samples are pooled between these quantiles of their variance, which keeps the heavy tails.
_STRATA = (0.4, 0.75, 0.93)
_MAP_COMPONENTS = 8


class Posterior(NamedTuple):
    """Weighted samples of (x_t, theta) given y_1:t."""

    weights: Floats
    """(S,); they sum to 1."""
    alpha: Floats
    beta: Floats
    sigma2: Floats
    anomaly: Floats
    """(S, n): x_t - G_t beta."""

    def means(self, covariates: Floats, periods: int) -> Floats:
        """(S, n): each sample's mean of x so many periods on, when the covariates will be these."""
        return self.beta @ covariates.T + (self.alpha**periods)[:, None] * self.anomaly


def ahead(posterior: Posterior, covariates: Floats, periods: int) -> Mixture:
    """The distribution of x at the sites so many periods on."""
    weights, means = posterior.weights, posterior.means(covariates, periods)
    variances = posterior.sigma2 * accumulated(posterior.alpha, periods)
    order = np.argsort(variances)
    parts = []
    for members in np.split(order, np.searchsorted(np.cumsum(weights[order]), _STRATA)):
        if (total := weights[members].sum()) > 0:
            shares = weights[members] / total
            mean = shares @ means[members]
            spread = shares @ (means[members] - mean) ** 2 + shares @ variances[members]
            parts.append((total, mean, spread))
    totals, centres, spreads = (np.array(part) for part in zip(*parts, strict=True))
    return Mixture(totals, centres.T, spreads.T)


def elsewhere(
    posterior: Posterior,
    periods: int,
    kriging: Kriging,
    covariates: Floats,
    shapes: list[Shape],
    probabilities: Floats,
    weights_at: Callable[[int], Floats],
) -> Mixture:
    """The distribution of x at the targets, which have these covariates, after so many periods.

    `probabilities`, (J,), are those of `shapes`, and `weights_at` gives the samples' at one.
    """
    points, counts = np.unique(systematic(probabilities, _MAP_COMPONENTS, 0.5), return_counts=True)
    known = np.hstack([posterior.anomaly, posterior.beta])
    variances = posterior.sigma2 * accumulated(posterior.alpha, periods)
    parts = []
    for point in points:
        shares = weights_at(point)
        mean, variance = shares @ known, float(shares @ variances)
        covariance = (known - mean).T * shares @ (known - mean)
        parts.append(kriging.predict(shapes[point], covariates, mean, covariance, variance))
    means, spreads = np.transpose(parts, (1, 2, 0))
    return Mixture(counts / _MAP_COMPONENTS, means, spreads)
