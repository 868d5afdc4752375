"""What one reading says, through robust noise: equations 10 to 15.

To the K components of `filtercore.model.noise` an outlier adds one more: the same error again. An
error that is repeated is a change in the field, and shifts the site's level.
"""

import math
from typing import NamedTuple

import numpy as np

from filtercore import tuning
from filtercore.model.likelihood import derivatives, has_unit, peak
from filtercore.model.noise import Noise
from filtercore.moment.quadrature import tilt
from filtercore.moment.screening import IGNORED, OWN
from filtercore.numerics.arrays import Floats
from filtercore.numerics.compiled import inlined
from filtercore.predict.mixture import Mixture

WEIGHT, MEAN, VARIANCE, RATIO, SLOPE, CURVATURE, TABLE_ROWS = range(7)
"""The rows of a table with a column for each component and, last, for the level shift.

The first three give its distribution, and the rest what a reading says. RATIO is Z_k / Z.
"""
SHIFT_WEIGHT, SHIFT_MEAN, SHIFT_VARIANCE = -3, -2, -1
"""A site's `probabilities` are those of its K - 1 usual components, and then these."""

Reading = tuple[int, float, float, float, float]
"""The family's kind, the likelihood's two coefficients, and the mean and variance of x."""


class Effect(NamedTuple):
    """Of one reading: log Z, g and c of equation 11, then s, v and b of equation 13."""

    log_z: float
    slope: float
    curvature: float
    shift: float
    spread: float
    link: float


def first_probabilities(noise: Noise) -> Floats:
    """A site's, before any reading."""
    return np.concatenate([noise.usual, np.zeros(3)]) if len(noise.usual) else noise.usual


def mixture_of(noise: Noise, probabilities: Floats) -> Mixture:
    """The next period's noise at each site, at the first point."""
    usual = probabilities[:, :SHIFT_WEIGHT].clip(0)
    shift = probabilities[:, SHIFT_WEIGHT].clip(0, 1)[:, None]
    weights = usual @ noise.chances[0] * (1 - shift) / usual.sum(axis=1, keepdims=True)
    means, variances = (np.broadcast_to(part[0], weights.shape) for part in noise[:2])
    return Mixture(
        np.hstack([weights, shift]),
        np.column_stack([means, probabilities[:, SHIFT_MEAN]]),
        np.column_stack([variances, probabilities[:, SHIFT_VARIANCE].clip(0)]),
    )


def usual_variance(noise: Noise, probabilities: Floats) -> Floats:
    """(n,): the geometric mean over each site's usual component, at the first point."""
    return np.exp(probabilities[:, :SHIFT_WEIGHT] @ np.log(noise.variances[0, :-1]))


@inlined
def effect_of(
    reading: Reading,
    treatment: int,
    noise: Noise,
    point: int,
    probabilities: Floats,
    kept: float,
    table: Floats,
) -> Effect:
    """Also updates the site's `probabilities`. A shift keeps the share `kept` for a period."""
    kind, linear, weight, mean, variance = reading
    if not noise.variances.shape[1]:
        log_z, slope, curvature = tilt(*reading)
        return Effect(log_z, slope, curvature, 0.0, 0.0, 0.0)
    if treatment == OWN:  # Equation 15: x becomes what the reading says.
        best, probabilities[SHIFT_WEIGHT] = peak(kind, linear, weight), 0.0
        sampling = 1 / (weight * derivatives(kind, best)[1])
        return Effect(0.0, 0.0, 0.0, best - mean, variance + sampling, -1.0)
    _components(noise, point, probabilities, table)
    effect = _with_shift(kind, table, *_tilt_through(reading, table))
    if treatment == IGNORED:  # It still tells the site's own forecasts that the sensor errs.
        effect = Effect(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    _learn_shift(kind, noise, table, effect.shift * kept, probabilities)
    # A reading beyond the widest component is an error code, and says nothing of the usual noise.
    if treatment != IGNORED or (peak(*reading[:3]) - mean) ** 2 < noise.variances[point, -1]:
        _learn_usual(noise, point, table, probabilities)
    return effect


@inlined
def _components(noise: Noise, point: int, probabilities: Floats, table: Floats) -> None:
    """As `mixture_of`, for one site, into the table's first rows."""
    scales = noise.variances.shape[1]
    for k in range(scales):
        weight = 0.0
        for usual in range(min(k + 1, scales - 1)):
            weight += probabilities[usual] * noise.chances[point, usual, k]
        table[WEIGHT, k] = weight * (1 - probabilities[SHIFT_WEIGHT])
        table[MEAN, k], table[VARIANCE, k] = noise.means[point, k], noise.variances[point, k]
    table[WEIGHT, scales] = probabilities[SHIFT_WEIGHT]
    table[MEAN, scales] = probabilities[SHIFT_MEAN]
    table[VARIANCE, scales] = probabilities[SHIFT_VARIANCE]


@inlined
def _tilt_through(reading: Reading, table: Floats) -> tuple[float, float, float]:
    """Equation 11: as `tilt`, with the noise in between. Fills in the rest of the table."""
    (kind, linear, weight, mean, variance), top, count = reading, -math.inf, table.shape[1]
    for k in range(count):
        table[RATIO, k], table[SLOPE, k], table[CURVATURE, k] = tilt(
            kind, linear, weight, mean + table[MEAN, k], variance + table[VARIANCE, k]
        )
        if table[WEIGHT, k] > 0:
            top = max(top, table[RATIO, k])
    total = slope = curvature = 0.0
    for k in range(count):
        table[RATIO, k] = math.exp(min(table[RATIO, k] - top, 0.0))
        total += table[WEIGHT, k] * table[RATIO, k]
    for k in range(count):
        table[RATIO, k] /= total
        slope += table[WEIGHT, k] * table[RATIO, k] * table[SLOPE, k]
    for k in range(count):
        share = table[WEIGHT, k] * table[RATIO, k]
        curvature += share * (table[CURVATURE, k] - (table[SLOPE, k] - slope) ** 2)
    return top + math.log(total), slope, curvature


@inlined
def _error(table: Floats, k: int) -> tuple[float, float]:
    """The noise's mean and variance given the reading, if it came from component k."""
    variance = table[VARIANCE, k]
    mean = table[MEAN, k] + variance * table[SLOPE, k]
    return mean, max(variance * (1 - variance * table[CURVATURE, k]), 0.0)


@inlined
def _with_shift(kind: int, table: Floats, log_z: float, slope: float, curvature: float) -> Effect:
    """Equation 13: the moments of the part of this period's noise that stays in the level."""
    k = table.shape[1] - 1
    share = min(table[WEIGHT, k] * table[RATIO, k], 1.0)
    mean, variance = _error(table, k)
    variance = share * (variance + (1 - share) * mean * mean)
    link = share * (mean * (table[SLOPE, k] - slope) - table[VARIANCE, k] * table[CURVATURE, k])
    shrink = 1.0 if has_unit(kind) else 1 / (1 + variance / tuning.LARGEST_SHIFT_VARIANCE)
    return Effect(log_z, slope, curvature, share * mean, shrink * variance, link * shrink**0.5)


@inlined
def _learn_shift(
    kind: int, noise: Noise, table: Floats, kept: float, probabilities: Floats
) -> None:
    """Equation 6, for this reading's error less the change `kept` by the site's level."""
    scales = table.shape[1] - 1
    outlier = first = second = below = 0.0
    for k in range(tuning.OUTLYING_SCALES, scales + 1):
        below = 1.0 if k == scales else below + probabilities[k - tuning.OUTLYING_SCALES]
        share = below * table[WEIGHT, k] * table[RATIO, k]
        mean, variance = _error(table, k)
        outlier += share
        first, second = first + share * mean, second + share * (mean * mean + variance)
    mean = first / (outlier + 1e-100)
    variance = max(second / (outlier + 1e-100) - mean * mean, 0.0) + table[VARIANCE, 0]
    variance += (tuning.SHIFT_SPREAD * (mean - kept)) ** 2
    if not has_unit(kind):
        variance /= 1 + variance / tuning.LARGEST_LOG_VARIANCE
    probabilities[SHIFT_WEIGHT] = noise.shift_chance * outlier
    probabilities[SHIFT_MEAN], probabilities[SHIFT_VARIANCE] = mean - kept, variance


@inlined
def _learn_usual(noise: Noise, point: int, table: Floats, probabilities: Floats) -> None:
    """Equation 14: Bayes' rule for the site's usual component, then the chance that it changes."""
    scales, switch = table.shape[1] - 1, noise.switch_chance
    shift = table[WEIGHT, scales]
    for u in range(scales - 1):
        ratio = shift * table[RATIO, scales]
        for k in range(u, scales):
            ratio += (1 - shift) * noise.chances[point, u, k] * table[RATIO, k]
        probabilities[u] = (1 - switch) * probabilities[u] * ratio + switch * noise.usual[u]
