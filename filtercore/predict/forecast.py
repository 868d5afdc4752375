"""The distribution of y when x is a normal mixture, for counts of any size.

Y <= y exactly when x <= T, for a pivot T whose log density is again `linear * t - weight * b(t)`:
a log-gamma, logit-beta or normal variable. So densities and tails are all integrals of
log-concave functions, and one adaptive rule serves every family.
"""

import math

import numpy as np

from filtercore.engine import Forecast, Period
from filtercore.model.families import Family, Skewed
from filtercore.model.likelihood import (
    bend,
    coefficients,
    derivatives,
    exponent,
    has_log_link,
    has_trials,
    has_unit,
    is_discrete,
    mode,
)
from filtercore.numerics.arrays import Floats
from filtercore.numerics.compiled import inlined, kernel
from filtercore.numerics.vectorised import exp_parts, normal_tail
from filtercore.predict.censored import censored_forecast
from filtercore.predict.mixture import Mixture, quantile
from filtercore.predict.rates import moments_of_rate

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# How far the log integrand falls before the rest is dropped: for tails, and for quantiles.
_DEEP, _SHALLOW = 40.0, 14.0

_MOST_PANELS, _BATCH = 200, 8

Components = tuple[Floats, Floats, Floats, Floats, Floats]
"""A place's weights, means and standard deviations, and room for a rule's nodes and weights."""
Curve = tuple[float, float, float, float, float]
"""A log integrand: the likelihood's weight, the mode, b" and the slope there, and a precision."""


def forecast_of(mixture: Mixture, family: Family, period: Period, interval: float) -> Forecast:
    """The forecast of each site's y, scored at the y that was seen; NaN at a silent site."""
    seen = period.exposure > 0
    weights, means, sds = (part[seen] for part in mixture.dense())
    y, exposure, tail = period.y[seen], period.exposure[seen], (1 - interval) / 2
    own = Mixture(weights, means, sds**2)
    rows = np.full((len(Forecast._fields), len(seen)), np.nan)
    rows[0, seen] = expected(own, family, exposure)
    if isinstance(family, Skewed):
        below = np.zeros(len(y), bool) if period.below is None else period.below[seen]
        rows[1:, seen] = censored_forecast(own, family, y, exposure, below, tail)
    else:
        rows[1:, seen] = _by_quadrature((weights, means, sds), family, y, exposure, tail)
    return Forecast(*rows)


def expected(mixture: Mixture, family: Family, exposure: Floats) -> Floats:
    """The mean of y; 0 at a silent site."""
    if family.censored:  # Its error comes before the transform, and so adds to the mean.
        sampling = family.dispersion / np.where(exposure > 0, exposure, np.inf)
        mixture = mixture._replace(variances=mixture.variances + sampling[:, None])
    return exposure * moments_of_rate(family, *mixture.dense())[0]


def _by_quadrature(
    mixture: tuple[Floats, Floats, Floats], family: Family, y: Floats, exposure: Floats, tail: float
) -> tuple[Floats, ...]:
    weights, means, sds = mixture
    modes, log_rest, (lower, upper, p_low, p_high) = _evaluate(
        family.kind, family.dispersion, y, exposure, weights, means, sds, tail
    )
    terms = family.log_density(y[:, None], exposure[:, None], modes) + log_rest
    with np.errstate(divide="ignore"):
        log_density = np.logaddexp.reduce(terms + np.log(weights), axis=1)
    if family.discrete:  # Each tail holds y, even beyond the rule's reach.
        mass = np.exp(np.minimum(log_density, 0))
        p_low, p_high = np.maximum(p_low, mass), np.minimum(p_high + mass, 1)
    return lower, upper, log_density, p_low, p_high


@kernel
def _evaluate(
    kind: int,
    dispersion: float,
    y: Floats,
    exposure: Floats,
    weights: Floats,
    means: Floats,
    sds: Floats,
    tail: float,
) -> tuple[Floats, Floats, Floats]:
    modes, log_rest, rows = np.empty(means.shape), np.empty(means.shape), np.empty((4, len(y)))
    room = np.empty((2, 2 * _MOST_PANELS * len(_NODES) + _BATCH))
    for site in range(len(y)):
        tau, mixture = exposure[site], (weights[site], means[site], sds[site], room[0], room[1])
        linear, weight = coefficients(kind, y[site], tau, dispersion)
        for c in range(means.shape[1]):
            mean, sd = means[site, c], sds[site, c]
            top = modes[site, c] = mode(kind, linear, weight, mean, sd**-2)
            area = _integrate(kind, linear, weight, top, mean, sd**-2, mixture, 0, _SHALLOW + 6)[0]
            log_rest[site, c] = math.log(area / (sd * math.sqrt(2 * math.pi)))
            log_rest[site, c] -= ((top - mean) / sd) ** 2 / 2
        rows[0, site] = _quantile(kind, dispersion, tau, mixture, tail)
        rows[1, site] = _quantile(kind, dispersion, tau, mixture, 1 - tail)
        rows[2, site], rows[3, site] = _tails(kind, dispersion, y[site], tau, mixture, _DEEP)
    return modes, log_rest, rows


@inlined
def _integrate(
    kind: int,
    linear: float,
    weight: float,
    top: float,
    mean: float,
    precision: float,
    mixture: Components,
    count: int,
    depth: float,
) -> tuple[float, float]:
    """Of the likelihood times a normal kernel, scaled to 1 at its mode `top`.

    Returns the integral times the mixture's first `count` components' cdf, then times the rest
    of 1. With no components, the first is the plain integral.
    """
    weights, means, sds, steps, masses = mixture
    first, second, _ = derivatives(kind, top)
    curve = weight, top, second, linear - weight * first - precision * (top - mean), precision
    used = _panels(kind, curve, mixture, count, depth)
    sign = exponent(kind)
    if sign != 0:  # Written twice, so that each loop is compiled for its own case.
        total = _weighed(kind, sign, curve, steps, masses, used)
    else:
        total = _weighed(kind, 0, curve, steps, masses, used)
    below, above = 0.0 if count else total, 0.0
    for c in range(count):
        lower, upper, start, scale = 0.0, 0.0, top - means[c], 1 / sds[c]
        for node in range(used):
            z = (start + steps[node]) * scale
            small = normal_tail(z)
            lower += masses[node] * (small if z < 0 else 1 - small)
            upper += masses[node] * (1 - small if z < 0 else small)
        below, above = below + weights[c] * lower, above + weights[c] * upper
    return below, above


@inlined
def _panels(kind: int, curve: Curve, mixture: Components, count: int, depth: float) -> int:
    """Lay Gauss-Legendre panels out from the mode, and return how many nodes they have."""
    (weight, top, second, _, precision), (_, means, sds, steps, masses) = curve, mixture
    used, sign = 0, exponent(kind)
    for side in (-1.0, 1.0):
        edge, fallen, width = 0.0, 0.0, 1 / math.sqrt(weight * second + precision)
        for _ in range(_MOST_PANELS):
            width *= 2
            for c in range(count):  # A narrow component's cdf is a step, which needs short panels.
                gap = side * (means[c] - top) - edge
                if gap > -6 * sds[c]:
                    width = min(width, max(3 * sds[c], gap - 6 * sds[c]))
            for _ in range(100):
                fall = -_rise(kind, sign, curve, side * (edge + width))
                if fall < 2.5 + 4 * fallen:
                    break
                width *= 0.6
            for node in range(len(_NODES)):
                steps[used + node] = side * (edge + width * (1 + _NODES[node]) / 2)
                masses[used + node] = _WEIGHTS[node] * width / 2
            edge, fallen, used = edge + width, fall, used + len(_NODES)
            if fallen > depth:
                break
    # Nodes of no weight fill the last batch, which would otherwise be taken one at a time.
    while used % _BATCH:
        steps[used], masses[used], used = 0.0, 0.0, used + 1
    return used


@inlined
def _weighed(kind: int, sign: int, curve: Curve, steps: Floats, masses: Floats, used: int) -> float:
    """Multiply each node's weight by the integrand, and return their sum."""
    total = 0.0
    for node in range(used):
        masses[node] *= exp_parts(_rise(kind, sign, curve, steps[node]))[0]
        total += masses[node]
    return total


@inlined
def _rise(kind: int, sign: int, curve: Curve, step: float) -> float:
    weight, top, second, slope, precision = curve
    bent = second * exp_parts(sign * step)[1] if sign else bend(kind, top, step)
    return slope * step - weight * bent - precision * step * step / 2


@inlined
def _tails(
    kind: int, dispersion: float, y: float, exposure: float, mixture: Components, depth: float
) -> tuple[float, float]:
    """P(Y <= y) and P(Y > y)."""
    if is_discrete(kind):
        if y <= -1:
            return 0.0, 1.0
        if has_trials(kind) and y >= exposure:
            return 1.0, 0.0
        y, exposure = y + 1, exposure + has_trials(kind)
    linear, weight = coefficients(kind, y, exposure, dispersion)
    top = mode(kind, linear, weight, 0.0, 0.0)
    below, above = _integrate(kind, linear, weight, top, 0.0, 0.0, mixture, len(mixture[0]), depth)
    return below / (below + above), above / (below + above)


@inlined
def _y_at(kind: int, exposure: float, centre: float) -> float:
    """The y, whole or not, whose pivot has its mode at `centre`."""
    if has_log_link(kind):
        return exposure * math.exp(centre) - is_discrete(kind)
    return (exposure + has_trials(kind)) * derivatives(kind, centre)[0] - is_discrete(kind)


@inlined
def _quantile(
    kind: int, dispersion: float, exposure: float, mixture: Components, probability: float
) -> float:
    """The least y with P(Y <= y) >= `probability`, by secants in a bracket on the scale of x."""
    weights, means, sds = mixture[:3]
    low, high = (-math.inf, math.inf) if has_unit(kind) else (-200.0, 200.0)
    centre, whole = quantile(weights, means, sds, probability), is_discrete(kind)
    if whole:
        low, trials = -math.log(exposure), has_trials(kind)
        high = -low if trials else high
        last = exposure - 1
        if trials and _tails(kind, dispersion, last, exposure, mixture, _SHALLOW)[0] < probability:
            return exposure
        centre = min(max(centre, low), high)
    # A measurement's error on the scale of x is the same at any level, unlike a count's.
    noise = dispersion / exposure / (derivatives(kind, centre)[1] if whole else 1.0)
    wide = np.sqrt(sds**2 + noise)
    centre = min(max(quantile(weights, means, wide, probability), low), high)
    wanted = math.log(probability / (1 - probability))
    slope, last_centre, last_excess = 3 / wide.min(), math.nan, math.nan
    maybe_zero = whole
    for _ in range(100):
        y = _y_at(kind, exposure, centre)
        if maybe_zero and y < 1:
            if _tails(kind, dispersion, 0.0, exposure, mixture, _SHALLOW)[0] >= probability:
                return 0.0
            maybe_zero = False
        below, above = _tails(kind, dispersion, y, exposure, mixture, _SHALLOW)
        excess = math.log(max(below, 1e-12) / max(above, 1e-12)) - wanted
        low, high = (low, centre) if excess > 0 else (centre, high)
        secant = (excess - last_excess) / (centre - last_centre)
        slope = secant if 0 < secant < math.inf else slope / 2
        last_centre, last_excess = centre, excess
        centre -= excess / slope
        if not low <= centre <= high:
            centre = (low + high) / 2
        elif abs(excess) < 1e-4 or (whole and _settled(kind, exposure, centre, excess, slope)):
            break
    y = _y_at(kind, exposure, centre)
    return np.ceil(y) if whole else y


@inlined
def _settled(kind: int, exposure: float, centre: float, excess: float, slope: float) -> bool:
    """Whether the count would be the same, were the last step out by several times its length."""
    reach = 4 * abs(excess) / slope
    if abs(excess) > 0.1 or reach > 1:
        return False
    least, most = _y_at(kind, exposure, centre - reach), _y_at(kind, exposure, centre + reach)
    return bool(np.ceil(least) == np.ceil(most))
