"""Robust noise: a mixture of normals that each site adds to its predictor in each period.

The variances form a ladder of K scales. A site has a usual rung, which is unknown and seldom
changes. Each reading comes from that rung or, ever less likely, a higher one, which gives tails
like Student's t. After an outlier there is one more component, its echo: the same error again.
An error that is repeated is a change in the field, and moves to the site's level.
"""

import math
from typing import NamedTuple

import numpy as np

from filtercore.model.likelihood import has_log_link, has_unit
from filtercore.moment.quadrature import tilt
from filtercore.numerics.arrays import Floats
from filtercore.numerics.compiled import inlined
from filtercore.predict.mixture import Mixture

WEIGHT, MEAN, VARIANCE, RATIO, SLOPE, CURVATURE = range(6)
"""The rows of a table with a column for each rung and the echo: its distribution, then what a reading says.

RATIO is the component's likelihood over the mixture's.
"""
SHIFT_WEIGHT, SHIFT_MEAN, SHIFT_VARIANCE = -3, -2, -1
"""A site's `probabilities` are the chances of its K - 1 usual scales, and then these."""

_SCALES, _SCALE_RATIO = 8, 4.5
# The chance of a rung over that of the one below: for a reading at most, and for a site.
_HEAVIEST_TAIL, _NOISIER = 0.6, 0.4
# However quiet the network, the top rung can take a sensor that breaks.
_WILD_CHANCE, _WILD_VARIANCE = 1e-5, 25.0
# The chance in each period that a site's usual rung is drawn afresh.
_SWITCH = 0.03
# An outlier is this many scales above the usual. The chance of its echo, and their relative sd.
_OUTLYING, _SHIFT_CHANCE, _SHIFT_SPREAD = 2, 0.2, 0.4
# On a log scale, more variance than these puts a mean far out in the tail: of noise, of a level.
_LARGEST_VARIANCE, _LARGEST_JUMP_VARIANCE = 4.0, 1.0


class Noise(NamedTuple):
    """The ladder at each of P points. K is 0 in a model with no noise."""

    means: Floats
    """(P, K)."""
    variances: Floats
    """(P, K)."""
    chances: Floats
    """(P, K - 1, K): of each rung, given the usual one."""
    usual: Floats
    """(K - 1,): the prior of a site's usual rung."""

    def first_probabilities(self) -> Floats:
        """A site's, before any reading."""
        return np.concatenate([self.usual, np.zeros(3)]) if len(self.usual) else self.usual


def scale_mixture(kind: int, scale: Floats, tails: Floats, unit: float) -> Noise:
    """From the lowest rung's variance and the weight of the tails, 0 to 1; each (P,)."""
    scales = np.arange(_SCALES)
    variances = scale[:, None] * _SCALE_RATIO**scales
    if not has_unit(kind):
        variances /= 1 + variances / _LARGEST_VARIANCE
    # So that the noise leaves the rate's mean as it is.
    means = variances * (-0.5 if has_log_link(kind) else 0.0)
    means[:, -1] = 0
    variances[:, -1] += _WILD_VARIANCE * unit
    above = scales - scales[:-1, None]
    chances = (_HEAVIEST_TAIL * tails[:, None, None]) ** np.abs(above) * (above >= 0)
    chances[..., -1] += _WILD_CHANCE
    usual = _NOISIER ** scales[:-1]
    return Noise(means, variances, chances / chances.sum(2, keepdims=True), usual / usual.sum())


def no_noise(points: int) -> Noise:
    """A ladder with no scales."""
    none = np.empty((points, 0))
    return Noise(none, none, np.empty((points, 0, 0)), np.empty(0))


def mixture_of(noise: Noise, probabilities: Floats) -> Mixture:
    """The next period's noise at each site, under the first point's ladder."""
    usual, echo = (
        probabilities[:, :SHIFT_WEIGHT].clip(0),
        probabilities[:, SHIFT_WEIGHT].clip(0, 1)[:, None],
    )
    weights = usual @ noise.chances[0] * (1 - echo) / usual.sum(axis=1, keepdims=True)
    means, variances = (np.broadcast_to(part[0], weights.shape) for part in noise[:2])
    return Mixture(
        np.hstack([weights, echo]),
        np.column_stack([means, probabilities[:, SHIFT_MEAN]]),
        np.column_stack([variances, probabilities[:, SHIFT_VARIANCE].clip(0)]),
    )


def usual_variance(noise: Noise, probabilities: Floats) -> Floats:
    """(n,): the geometric mean over each site's usual rung, under the first point's ladder."""
    return np.exp(probabilities[:, :SHIFT_WEIGHT] @ np.log(noise.variances[0, :-1]))


@inlined
def components(noise: Noise, point: int, probabilities: Floats, table: Floats) -> None:
    """As `mixture_of`, for one site, into the table's first rows."""
    scales = noise.variances.shape[1]
    for c in range(scales):
        weight = 0.0
        for usual in range(min(c + 1, scales - 1)):
            weight += probabilities[usual] * noise.chances[point, usual, c]
        table[WEIGHT, c] = weight * (1 - probabilities[SHIFT_WEIGHT])
        table[MEAN, c], table[VARIANCE, c] = noise.means[point, c], noise.variances[point, c]
    table[WEIGHT, scales], table[MEAN, scales] = (
        probabilities[SHIFT_WEIGHT],
        probabilities[SHIFT_MEAN],
    )
    table[VARIANCE, scales] = probabilities[SHIFT_VARIANCE]


@inlined
def tilt_through(
    kind: int, linear: float, weight: float, mean: float, variance: float, table: Floats
) -> tuple[float, float, float]:
    """As `tilt`, with the noise of `table` in between. Fills in the rest of the table."""
    top, count = -math.inf, table.shape[1]
    for c in range(count):
        table[RATIO, c], table[SLOPE, c], table[CURVATURE, c] = tilt(
            kind, linear, weight, mean + table[MEAN, c], variance + table[VARIANCE, c]
        )
        if table[WEIGHT, c] > 0:
            top = max(top, table[RATIO, c])
    total = slope = curvature = 0.0
    for c in range(count):
        table[RATIO, c] = math.exp(min(table[RATIO, c] - top, 0.0))
        total += table[WEIGHT, c] * table[RATIO, c]
    for c in range(count):
        table[RATIO, c] /= total
        slope += table[WEIGHT, c] * table[RATIO, c] * table[SLOPE, c]
    for c in range(count):
        share = table[WEIGHT, c] * table[RATIO, c]
        curvature += share * (table[CURVATURE, c] - (table[SLOPE, c] - slope) ** 2)
    return top + math.log(total), slope, curvature


@inlined
def _error(table: Floats, c: int) -> tuple[float, float]:
    """The noise's mean and variance given the reading, if it came from component c."""
    variance = table[VARIANCE, c]
    mean = table[MEAN, c] + variance * table[SLOPE, c]
    return mean, max(variance * (1 - variance * table[CURVATURE, c]), 0.0)


@inlined
def lasting_change(kind: int, table: Floats, slope: float) -> tuple[float, float, float]:
    """The part of this period's noise that stays in the site's level: the echo's.

    Returns its mean, its variance, and its covariance with x over x's variance before the reading.
    """
    c = table.shape[1] - 1
    share = min(table[WEIGHT, c] * table[RATIO, c], 1.0)
    mean, variance = _error(table, c)
    variance = share * (variance + (1 - share) * mean * mean)
    cross = share * (mean * (table[SLOPE, c] - slope) - table[VARIANCE, c] * table[CURVATURE, c])
    shrink = 1.0 if has_unit(kind) else 1 / (1 + variance / _LARGEST_JUMP_VARIANCE)
    return share * mean, shrink * variance, math.sqrt(shrink) * cross


@inlined
def learn_shift(kind: int, table: Floats, kept: float, probabilities: Floats) -> None:
    """The echo of this reading's error, less the change `kept` by the site's level."""
    scales = table.shape[1] - 1
    outlier = first = second = below = 0.0
    for c in range(_OUTLYING, scales + 1):
        below = 1.0 if c == scales else below + probabilities[c - _OUTLYING]
        share = below * table[WEIGHT, c] * table[RATIO, c]
        mean, variance = _error(table, c)
        outlier += share
        first, second = first + share * mean, second + share * (mean * mean + variance)
    mean = first / (outlier + 1e-100)
    variance = max(second / (outlier + 1e-100) - mean * mean, 0.0) + table[VARIANCE, 0]
    variance += (_SHIFT_SPREAD * (mean - kept)) ** 2
    if not has_unit(kind):
        variance /= 1 + variance / _LARGEST_VARIANCE
    probabilities[SHIFT_WEIGHT], probabilities[SHIFT_MEAN] = _SHIFT_CHANCE * outlier, mean - kept
    probabilities[SHIFT_VARIANCE] = variance


@inlined
def learn_usual(noise: Noise, point: int, table: Floats, probabilities: Floats) -> None:
    """Bayes' rule for the site's usual rung, then the chance that it changes."""
    scales = table.shape[1] - 1
    echo = table[WEIGHT, scales]
    for usual in range(scales - 1):
        ratio = echo * table[RATIO, scales]
        for c in range(usual, scales):
            ratio += (1 - echo) * noise.chances[point, usual, c] * table[RATIO, c]
        probabilities[usual] = (1 - _SWITCH) * probabilities[usual] * ratio + _SWITCH * noise.usual[
            usual
        ]
