"""Normal mixtures: the form in which both engines hold a predicted field."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from filtercore.arrays import Floats
from filtercore.compiled import inlined, kernel
from filtercore.engine import Field, Summary
from filtercore.families import Family


class Mixture(NamedTuple):
    """The law of x at each of n places, as C normal components."""

    weights: Floats
    """(n, C), or (C,) if the same at every place; they sum to 1."""
    means: Floats
    """(n, C)."""
    variances: Floats
    """(n, C)."""

    def dense(self) -> tuple[Floats, Floats, Floats]:
        """Weights, means and standard deviations, each (n, C) and laid out as kernels take them."""
        sds = np.sqrt(np.maximum(self.variances, 1e-24))
        weights, means, sds = (
            np.array(part, order="C") for part in np.broadcast_arrays(self.weights, self.means, sds)
        )
        return weights, means, sds


def pooled(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a mixture whose components lie along the last axis."""
    mean = (weights * means).sum(axis=-1)
    return mean, (weights * (variances + (means - mean[..., None]) ** 2)).sum(axis=-1)


def rate_of(mixture: Mixture, family: Family) -> tuple[Floats, Floats]:
    """The rate's mean and variance, counting none as over ten times the 95% point.

    Under a log link, the moments of a vague x would otherwise all come from its far tail, where
    a normal law is least right: a week of zeros would have a mean rate in the hundreds.
    """
    weights, means, sds = mixture.dense()
    mean, variance = pooled(weights, means, sds**2)
    top = mean + 1.645 * np.sqrt(variance) + math.log(10)
    return pooled(weights, *family.rate_moments(means, sds**2, top[:, None]))


def field_of(
    mixture: Mixture, family: Family, interval: float, thresholds: Floats | float | None
) -> Field:
    """Summaries of x and its rate, and the probability that the rate is above the threshold."""
    weights, means, sds = mixture.dense()
    lower, upper = _intervals(weights, means, sds, (1 - interval) / 2)
    mean, variance = pooled(weights, means, sds**2)
    rate, rate_variance = rate_of(mixture, family)
    exceedance = None
    if thresholds is not None:
        level = family.link(np.asarray(thresholds, dtype=float))
        exceedance = (weights * special.ndtr((means - level[..., None]) / sds)).sum(axis=1)
    return Field(
        Summary(mean, np.sqrt(variance), lower, upper),
        Summary(rate, np.sqrt(rate_variance), family.rate(lower), family.rate(upper)),
        exceedance,
    )


@inlined
def normal_cdf(z: float) -> float:
    """Accurate far into the lower tail."""
    return math.erfc(-z / math.sqrt(2)) / 2


@inlined
def quantile(weights: Floats, means: Floats, sds: Floats, probability: float) -> float:
    """Of one place's mixture, by Newton's method in a bracket."""
    low, high, x = math.inf, -math.inf, 0.0
    side = 4.91 * (probability**0.14 - (1 - probability) ** 0.14)  # Near the normal's quantile.
    for c in range(len(weights)):
        low, high = min(low, means[c] - 9 * sds[c]), max(high, means[c] + 9 * sds[c])
        x += weights[c] * (means[c] + side * sds[c])
    for _ in range(100):
        excess, density = -probability, 1e-300
        for c in range(len(weights)):
            z = (x - means[c]) / sds[c]
            excess += weights[c] * normal_cdf(z)
            density += weights[c] * math.exp(-z * z / 2) / (sds[c] * math.sqrt(2 * math.pi))
        low, high = (low, x) if excess > 0 else (x, high)
        x -= excess / density
        if not low <= x <= high:
            x = (low + high) / 2
        elif abs(excess) < 1e-5 * min(probability, 1 - probability):
            break
    return x


@kernel
def _intervals(weights: Floats, means: Floats, sds: Floats, tail: float) -> tuple[Floats, Floats]:
    lower, upper = np.empty(len(means)), np.empty(len(means))
    for place in range(len(means)):
        lower[place] = quantile(weights[place], means[place], sds[place], tail)
        upper[place] = quantile(weights[place], means[place], sds[place], 1 - tail)
    return lower, upper
