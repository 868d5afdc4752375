"""The mean and standard deviation of the rate, when x is a normal mixture."""

import math

import numpy as np
from scipy import special

from filtercore.model.families import Family, Skewed
from filtercore.model.families.base import LARGEST_LOG_RATE
from filtercore.model.likelihood import derivatives, has_log_link, has_unit, is_censored, normal_cdf
from filtercore.numerics.arrays import Floats
from filtercore.numerics.compiled import inlined, kernel

_NODES, _WEIGHTS = special.roots_hermitenorm(40)
_WEIGHTS /= _WEIGHTS.sum()
_EVEN_NODES, _EVEN_WEIGHTS = np.polynomial.legendre.leggauss(24)


def moments_of_rate(
    family: Family, weights: Floats, means: Floats, sds: Floats
) -> tuple[Floats, Floats]:
    """As `rate_moments`, in the readings' unit."""
    mean, sd = rate_moments(family.kind, weights, means, sds)
    unit = family.knee if isinstance(family, Skewed) else 1.0
    return unit * mean, unit * sd


@kernel
def rate_moments(kind: int, weights: Floats, means: Floats, sds: Floats) -> tuple[Floats, Floats]:
    """Each (n,), from components that are (n, C).

    Under a log link, no rate counts as over ten times the 95% point. The moments of a vague x would
    otherwise all come from its far tail, where a normal is least right: a week of zeros would
    have a mean rate in the hundreds.
    """
    centres, spreads = np.empty(len(means)), np.empty(len(means))
    rates, rate_sds = np.empty(means.shape[1]), np.empty(means.shape[1])
    for place in range(len(means)):
        centre, spread = pooled(weights[place], means[place], sds[place])
        if not has_unit(kind):
            high = max(centre + 1.645 * spread, 0.0 if is_censored(kind) else -math.inf)
            top = min(high + math.log(10), LARGEST_LOG_RATE)
            for c in range(len(rates)):
                mean, sd = means[place, c], sds[place, c]
                if has_log_link(kind):
                    rates[c], rate_sds[c] = _log_normal(mean, sd, top)
                elif is_censored(kind):
                    rates[c], rate_sds[c] = _floored(mean, sd, top)
                else:
                    rates[c], rate_sds[c] = _hermite(kind, mean, sd)
            centre, spread = pooled(weights[place], rates, rate_sds)
        centres[place], spreads[place] = centre, spread
    return centres, spreads


@inlined
def pooled(weights: Floats, means: Floats, sds: Floats) -> tuple[float, float]:
    """The mean and standard deviation of one mixture."""
    mean = variance = 0.0
    for c in range(len(weights)):
        mean += weights[c] * means[c]
    for c in range(len(weights)):
        variance += weights[c] * (sds[c] ** 2 + (means[c] - mean) ** 2)
    return mean, math.sqrt(variance)


@inlined
def _log_normal(mean: float, sd: float, top: float) -> tuple[float, float]:
    """Of exp(min(x, top))."""
    z = (top - mean) / sd
    if z > 2 * sd + 7:
        rate = math.exp(mean + sd * sd / 2)
        return rate, rate * math.sqrt(math.expm1(min(sd * sd, LARGEST_LOG_RATE)))
    first, second = _share(z, sd), _share(z, 2 * sd)
    return math.exp(top) * first, math.exp(top) * math.sqrt(max(second - first * first, 0.0))


@inlined
def _share(z: float, scale: float) -> float:
    """The mean of exp(scale * min(Z - z, 0)) for a standard normal Z."""
    gap = scale - z
    if gap > 25:  # Mills' ratio, where the exact form is infinity times zero.
        below = math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * (gap + 1 / gap))
    else:
        below = math.exp(scale * (scale / 2 - z)) * normal_cdf(-gap)
    return below + normal_cdf(-z)


@inlined
def _hermite(kind: int, mean: float, sd: float) -> tuple[float, float]:
    """Of b'(x), by quadrature about its median, so that a small variance is not lost."""
    median, first, second = derivatives(kind, mean)[0], 0.0, 0.0
    for node in range(len(_NODES)):
        away = derivatives(kind, mean + sd * _NODES[node])[0] - median
        first, second = first + _WEIGHTS[node] * away, second + _WEIGHTS[node] * away * away
    return median + first, math.sqrt(max(second - first * first, 0.0))


@inlined
def _floored(mean: float, sd: float, top: float) -> tuple[float, float]:
    """Of sinh(x / 2)^2 with x held between 0 and `top`, by quadrature between those two corners."""
    median = math.sinh(min(max(mean, 0.0), top) / 2) ** 2
    dry, capped = normal_cdf(-mean / sd), normal_cdf((mean - top) / sd)
    away = math.sinh(top / 2) ** 2 - median
    first, second = capped * away - dry * median, capped * away**2 + dry * median**2
    low = max(-mean / sd, -6.0)
    half = max(min((top - mean) / sd, max(low, 0.0) + 6 + 2 * sd) - low, 0.0) / 2
    for node in range(len(_EVEN_NODES)):
        z = low + half * (1 + _EVEN_NODES[node])
        mass = half * _EVEN_WEIGHTS[node] * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        away = math.sinh(min(max(mean + sd * z, 0.0), top) / 2) ** 2 - median
        first, second = first + mass * away, second + mass * away * away
    return max(median + first, 0.0), math.sqrt(max(second - first * first, 0.0))
