"""Normal mixtures: the form in which both engines hold a predicted field."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from filtercore.engine import Field, Summary
from filtercore.model.families import Family
from filtercore.model.likelihood import normal_cdf
from filtercore.numerics.arrays import Floats
from filtercore.numerics.compiled import inlined, kernel
from filtercore.predict.rates import moments_of_rate, pooled


class Mixture(NamedTuple):
    """The distribution of x at each of n places, as C normal components."""

    weights: Floats
    """(n, C), or (C,) if the same at every place; they sum to 1."""
    means: Floats
    """(n, C)."""
    variances: Floats
    """(n, C)."""

    def dense(self) -> tuple[Floats, Floats, Floats]:
        """Weights, means and standard deviations, each (n, C) and laid out as kernels take them."""
        parts = np.empty((3, *np.broadcast(*self).shape))
        parts[0], parts[1] = self.weights, self.means
        np.sqrt(np.maximum(self.variances, 1e-24), out=parts[2])
        return parts[0], parts[1], parts[2]


def field_of(
    mixture: Mixture, family: Family, interval: float, thresholds: Floats | float | None
) -> Field:
    """Summaries of x and its rate, and the probability that the rate is above the threshold."""
    weights, means, sds = mixture.dense()
    state = Summary(*summaries(weights, means, sds, (1 - interval) / 2))
    ends = family.rate(state.lower), family.rate(state.upper)
    exceedance = None
    if thresholds is not None:
        level = family.link(np.asarray(thresholds, dtype=float))
        exceedance = (weights * special.ndtr((means - level[..., None]) / sds)).sum(axis=1)
    return Field(state, Summary(*moments_of_rate(family, weights, means, sds), *ends), exceedance)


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
def summaries(weights: Floats, means: Floats, sds: Floats, tail: float) -> Floats:
    """(4, n): each place's mean, standard deviation, and the points that leave `tail` outside."""
    rows = np.empty((4, len(means)))
    for place in range(len(means)):
        rows[0, place], rows[1, place] = pooled(weights[place], means[place], sds[place])
        rows[2, place] = quantile(weights[place], means[place], sds[place], tail)
        rows[3, place] = quantile(weights[place], means[place], sds[place], 1 - tail)
    return rows
