"""Readings against their forecasts, on one scale for every family. Equations: docs/alerts.md."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax, stdtr, stdtrit

from filtercore.engine import Forecast
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Mask

_FREEDOMS = np.array([5.0, 8.0, 15.0, 40.0])
_FREEDOMS_PRIOR = np.log([0.7, 0.15, 0.1, 0.05])
_BINS = np.array([0.0, 0.75, 1.5, 2.5])
"""Standard deviations past the interval. Readings further out are events, and teach nothing."""
_SLOPES = np.array([0.3, 0.38, 0.5, 0.68])
"""Past the last bin each t's score keeps growing at about its pace there, so that in a large
network a reading can still stand out."""
_LARGEST_SCORE = 37.0
_TAILS_KEPT, _LEVELLED_OFF = 0.995, 1e-4
_OUTLYING, _HELD_FOR, _WIDENED = 2.3, 3, 1.1
_SMALLEST_TAIL, _SMALLEST_MASS = 1e-300, 1e-3
_HALF_INFORMATIVE = 0.2
"""The mean count at which a normal score has about half its usual variance."""


class Residuals(NamedTuple):
    """Each is 0 where there is no reading to judge. In a history, each has a column a step."""

    score: Floats
    """A normal score: about N(0, `weight`) while nothing changes."""
    weight: Floats
    gain: Floats
    """The share of the error that the next forecast takes in."""
    error: Floats
    sd: Floats
    """With `error`, on the scale of x."""
    counted: Floats
    """The larger of the count and what was expected."""
    rate: Floats
    """The reading for each unit of exposure, as its family takes it."""


class Spread(NamedTuple):
    """A forecast's interval on the scale of x, read as a normal distribution."""

    centre: Floats
    variance: Floats
    """Of the rate itself, without the noise of sampling."""
    sampling: Floats
    level: Floats
    """The expected x. It differs from `centre`, which is like a crude x, where counts are rare."""


@np.errstate(all="ignore")
def spread_of(forecast: Forecast, exposure: Floats, interval: float, family: Family) -> Spread:
    """NaN where there is no forecast."""
    lower, lower_noise = family.crude(forecast.lower, exposure)
    upper, upper_noise = family.crude(forecast.upper, exposure)
    sampling = np.sqrt(lower_noise * upper_noise)
    whole = ((upper - lower) / (2 * ndtri((1 + interval) / 2))) ** 2
    centre, is_rare = (lower + upper) / 2, family.discrete & (forecast.lower == 0)
    # The interval of a rare count says little of its mean.
    level = np.where(is_rare, np.minimum(family.link(forecast.mean / exposure), centre), centre)
    centre = np.where(is_rare, family.crude(exposure * family.rate(level), exposure)[0], centre)
    return Spread(centre, np.maximum(whole - sampling, 0), sampling, level)


@np.errstate(all="ignore")
def unmasked(
    forecast: Forecast, exposure: Floats, interval: float, family: Family, before: Residuals
) -> Forecast:
    """The forecast, no wider than it was before a recent outlier. `before` is latest first.

    An outlier widens its site's next forecasts towards itself, which would mask a second one.
    """
    outlying = np.abs(before.score[:, :_HELD_FOR]) > _OUTLYING
    at = np.arange(len(exposure)), outlying.argmax(axis=1)
    (lower, noise), (upper, other) = (family.crude(end, exposure) for end in forecast[1:3])
    least = (noise * other) ** 0.25
    width = 2 * ndtri((1 + interval) / 2) * np.maximum(before.sd[at], least)
    is_widened = (upper - lower > _WIDENED * width) & ~_is_cut(forecast, family)
    side = np.sign(before.score[at]) * (outlying[at] & is_widened)
    return forecast._replace(
        lower=np.where(side < 0, exposure * family.rate(upper - width), forecast.lower),
        upper=np.where(side > 0, exposure * family.rate(lower + width), forecast.upper),
    )


class Tails(NamedTuple):
    """How fast a network's errors thin out beyond the interval: a Student's t for each side."""

    counts: Floats = np.zeros((2, len(_BINS) - 1))

    def including(self, excess: Floats) -> "Tails":
        """`excess` is in standard deviations above the interval, or if negative below it."""
        found = [np.histogram(side[side > 0], _BINS)[0] for side in (excess, -excess)]
        return Tails(_TAILS_KEPT * self.counts + found)

    def scores(self, excess: Floats, interval: float) -> Floats:
        """(2). The normal score of each excess; 0 inside the interval."""
        scores = np.zeros_like(excess)
        for side, counts in zip((1, -1), self.counts, strict=True):
            if not (out := side * excess > 0).any():
                continue
            weights = softmax(_FREEDOMS_PRIOR + _log_shares(interval) @ counts)
            distances = np.append(side * excess[out], _BINS[-1])
            tail = np.maximum(weights @ _beyond(distances, interval), _SMALLEST_TAIL)
            by_t, further = -ndtri(tail), distances - _BINS[-1]
            least = np.where(further > 0, by_t[-1] + weights @ _SLOPES * further, 0)
            scores[out] = side * np.maximum(by_t, least)[:-1].clip(max=_LARGEST_SCORE)
        return scores


def _beyond(distances: Floats, interval: float) -> Floats:
    """For each t with this interval, the chance of lying so far past one of its ends."""
    quantile, freedoms = (1 + interval) / 2, _FREEDOMS[:, None]
    edges = stdtrit(freedoms, quantile)
    return np.asarray(stdtr(freedoms, -edges * (1 + distances / ndtri(quantile))))


@cache
def _log_shares(interval: float) -> Floats:
    shares = -np.diff(_beyond(_BINS, interval))
    return np.asarray(np.log(shares / shares.sum(axis=1, keepdims=True)))


# A silent site, or a forecast too vague to have ends, gives NaN.
@np.errstate(all="ignore")
def residuals_of(
    y: Floats,
    exposure: Floats,
    forecast: Forecast,
    interval: float,
    family: Family,
    tails: Tails,
    dynamics: tuple[float, float],
) -> tuple[Residuals, Floats]:
    """One period's residuals, and their excesses for `Tails`. `dynamics` is alpha and sigma^2."""
    spread = spread_of(forecast, exposure, interval, family)
    value, noise = family.crude(y, exposure)
    # An interval that is cut off at 0 hides how wide the forecast is, so only a bound is known.
    is_cut = _is_cut(forecast, family)
    spread = spread._replace(variance=np.fmax(spread.variance, is_cut * dynamics[1]))

    def past(end: Floats) -> Floats:
        edge, edge_noise = family.crude(end, exposure)
        return np.asarray((value - edge) / np.sqrt(spread.variance + np.sqrt(noise * edge_noise)))

    half = 0.5 * family.discrete
    # A y that is only a limit has a `p_high` of 1, however high the limit.
    above = np.where((y > forecast.upper) & (forecast.p_high < 1), past(forecast.upper + half), 0)
    above = np.where(is_cut, above / 2 * (forecast.p_high < _LEVELLED_OFF), above)
    excess = bounded(np.where(y < forecast.lower, past(forecast.lower - half), above))
    # A robust forecast leaves room for a sensor that breaks, so its own p-values level off.
    own, capped = normal_scores(forecast.p_low, forecast.p_high), tails.scores(excess, interval)
    score = np.where(np.abs(capped) > np.abs(own), capped, own)

    weight = forecast.mean / (forecast.mean + _HALF_INFORMATIVE) if family.discrete else 1.0
    variance = spread.variance + spread.sampling
    residuals = Residuals(
        score=score,
        weight=np.where(np.isfinite(score), np.maximum(weight, 1e-9), 0),
        gain=weight * _steady_gain(*dynamics, variance),
        error=value - spread.centre,
        sd=np.sqrt(variance),
        counted=np.maximum(y, forecast.mean) if family.discrete else np.zeros_like(y),
        rate=family.rate(value),
    )
    return Residuals(*map(bounded, residuals)), excess


def normal_scores(p_low: Floats, p_high: Floats) -> Floats:
    """(1). For a count, the mean of the normal scores that its probability spans."""
    tail = np.clip(np.minimum(p_low, p_high), _SMALLEST_TAIL, 1)
    mass = np.clip(p_low + p_high - 1, 0, tail)
    inner, outer = (np.exp(-(ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi) for p in (tail, tail - mass))
    mean = (inner - outer) / np.maximum(mass, _SMALLEST_MASS)
    size = np.where(mass > _SMALLEST_MASS, mean, -ndtri(tail))
    return np.asarray(np.where(p_high < p_low, size, -size))


def _is_cut(forecast: Forecast, family: Family) -> Mask:
    return np.asarray(family.censored & (forecast.lower <= 0))


def _steady_gain(alpha: float, sigma2: float, variance: Floats) -> Floats:
    """The Kalman gain at which an AR(1) settles, given the variance of its forecast errors."""
    fading, signal = 1 - alpha**2, sigma2 / variance
    gain = 2 * signal / (fading + np.sqrt(fading**2 + 4 * alpha**2 * signal))
    return np.asarray(np.minimum(gain, 1))


def bounded(values: Floats) -> Floats:
    """With 0 for what is unknown, and small enough for a 32-bit float."""
    return np.asarray(np.clip(np.where(np.isfinite(values), values, 0.0), -1e30, 1e30))
