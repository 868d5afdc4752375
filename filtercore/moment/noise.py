"""Robust noise: a mixture of normals that each site adds to its predictor in each period.

`noise` holds the network's scale, the weight of its tails (0 to 1), and the unit of variance.
"""

import math

import numpy as np

from filtercore.arrays import Floats
from filtercore.compiled import inlined, kernel
from filtercore.likelihood import BINOMIAL, GAUSSIAN
from filtercore.moment.quadrature import tilt

COMPONENTS = 4
ORDINARY, WIDE, OUTLIER, WILD = range(COMPONENTS)
"""The last is as wide as the unit however quiet the site, and catches a sensor that breaks."""
WEIGHT, MEAN, VARIANCE, SHARE, SLOPE, CURVATURE = range(6)
"""The rows of a table with a column for each component: its law, then what a reading says."""
LOG_SCALE, DOUBT, RUN = range(3)
"""The rows of `habits`: a site's log scale, its variance, and the side of its last outlier."""

_WIDE_WEIGHT, _OUTLIER_WEIGHT, _WILD_WEIGHT = 0.3, 0.12, 1e-5
_WIDE_RATIO, _OUTLIER_RATIO = 9.0, 200.0
# On a log scale, more variance than this would put a forecast's mean far out in its tail.
_LARGEST_VARIANCE = 4.0
# A site's log scale is an autoregression with this variance, and these innovations.
_SCALE_VARIANCE, _SCALE_DRIFT = 1.5, 0.02
# The chance that an outlier is a lasting change: alone, and after one on the same side.
_LASTS_ALONE, _LASTS_REPEATED = 0.02, 0.92


def first_habits(sites: int) -> Floats:
    """(3, n), before any reading."""
    habits = np.zeros((3, sites))
    habits[DOUBT] = _SCALE_VARIANCE
    return habits


@kernel
def components(kind: int, noise: Floats, log_scale: float, table: Floats) -> None:
    """Fill in one site's weights, means and variances."""
    scale, tails, unit = noise[0] * math.exp(log_scale), noise[1], noise[2]
    table[WEIGHT, WIDE], table[VARIANCE, WIDE] = _WIDE_WEIGHT * tails, _WIDE_RATIO * scale
    table[WEIGHT, OUTLIER] = _OUTLIER_WEIGHT * tails**2
    table[VARIANCE, OUTLIER] = _OUTLIER_RATIO * scale
    table[WEIGHT, WILD], table[VARIANCE, WILD] = _WILD_WEIGHT, unit + _OUTLIER_RATIO * scale
    rest = table[WEIGHT, WIDE] + table[WEIGHT, OUTLIER] + table[WEIGHT, WILD]
    table[WEIGHT, ORDINARY], table[VARIANCE, ORDINARY] = 1 - rest, scale
    for c in range(COMPONENTS):
        if kind != GAUSSIAN:
            table[VARIANCE, c] /= 1 + table[VARIANCE, c] / _LARGEST_VARIANCE
        # So that the noise leaves the rate's mean as it is.
        table[MEAN, c] = 0.0 if kind in (GAUSSIAN, BINOMIAL) else -table[VARIANCE, c] / 2


@kernel
def tilt_through(
    kind: int, linear: float, weight: float, mean: float, variance: float, table: Floats
) -> tuple[float, float, float]:
    """As `tilt`, with the noise of `table` in between. Fills in the rest of the table."""
    top = -math.inf
    for c in range(COMPONENTS):
        table[SHARE, c], table[SLOPE, c], table[CURVATURE, c] = tilt(
            kind, linear, weight, mean + table[MEAN, c], variance + table[VARIANCE, c]
        )
        top = max(top, table[SHARE, c])
    total = slope = curvature = 0.0
    for c in range(COMPONENTS):
        table[SHARE, c] = table[WEIGHT, c] * math.exp(table[SHARE, c] - top)
        total += table[SHARE, c]
    for c in range(COMPONENTS):
        table[SHARE, c] /= total
        slope += table[SHARE, c] * table[SLOPE, c]
    for c in range(COMPONENTS):
        curvature += table[SHARE, c] * (table[CURVATURE, c] - (table[SLOPE, c] - slope) ** 2)
    return top + math.log(total), slope, curvature


@inlined
def learn_scale(kind: int, table: Floats, habits: Floats, site: int) -> None:
    """Move a site's log scale along its score, as a Kalman filter would."""
    score = information = 0.0
    for c in range(WILD):
        variance, slope, curvature = table[VARIANCE, c], table[SLOPE, c], table[CURVATURE, c]
        growth = variance if kind == GAUSSIAN else variance * (1 - variance / _LARGEST_VARIANCE)
        by_variance = (slope * slope - curvature) / 2 + slope * table[MEAN, c] / variance
        score += table[SHARE, c] * growth * by_variance
        # Less than a normal's half, since the component is unknown.
        information += table[SHARE, c] * 0.35 * (growth * curvature) ** 2
    doubt = 1 / (1 / habits[DOUBT, site] + information)
    renewed = _SCALE_DRIFT / _SCALE_VARIANCE
    log_scale = habits[LOG_SCALE, site] + min(doubt * score, 1.0)
    habits[LOG_SCALE, site] = log_scale * (1 - renewed / 2)
    habits[DOUBT, site] = doubt * (1 - renewed) + _SCALE_DRIFT


@inlined
def lasting_change(
    table: Floats, slope: float, habits: Floats, site: int
) -> tuple[float, float, float]:
    """The part of this period's noise that stays in the site's level.

    Returns its mean, its variance, and its covariance with x over x's variance before the reading.
    """
    mean = square = cross = run = 0.0
    for c in (OUTLIER, WILD):
        variance, curvature = table[VARIANCE, c], table[CURVATURE, c]
        size = table[MEAN, c] + variance * table[SLOPE, c]
        side = math.copysign(1.0, size)
        repeated = max(side * habits[RUN, site], 0.0)
        chance = table[SHARE, c] * (_LASTS_ALONE + (_LASTS_REPEATED - _LASTS_ALONE) * repeated)
        mean += chance * size
        square += chance * (size * size + variance - variance * variance * curvature)
        cross += chance * (size * table[SLOPE, c] - variance * curvature)
        run += table[SHARE, c] * side
    habits[RUN, site] = run
    return mean, square - mean * mean, cross - mean * slope
