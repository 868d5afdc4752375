"""Robust noise: a scale mixture of normals that each site adds to its x in each period.

The K components have growing variances. A site has a usual component, which is unknown and seldom
changes. Each reading comes from that one or, ever less likely, a wider one, which gives tails like
Student's t. These are equations 4 to 6 of docs/moment.md.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from filtercore import tuning
from filtercore.model.likelihood import has_log_link, has_unit
from filtercore.numerics.arrays import Floats


class Noise(NamedTuple):
    """The mixture at each of P points. K is 0 in a model with no noise."""

    means: Floats
    variances: Floats
    """Each (P, K)."""
    chances: Floats
    """(P, K - 1, K): of each component, given the usual one."""
    usual: Floats
    """(K - 1,): the prior of a site's usual component."""
    switch_chance: float = 0.0
    shift_chance: float = 0.0


def scale_mixture(kind: int, scale: Floats, tails: Floats, unit: float) -> Noise:
    """From the narrowest component's variance and the weight of the tails, 0 to 1; each (P,)."""
    k = np.arange(tuning.SCALES)
    variances = scale[:, None] * tuning.SCALE_RATIO**k
    if not has_unit(kind):
        variances /= 1 + variances / tuning.LARGEST_LOG_VARIANCE
    # So that the noise leaves the rate's mean as it is.
    means = variances * (-0.5 if has_log_link(kind) else 0.0)
    means[:, -1] = 0
    variances[:, -1] += tuning.WILD_VARIANCE * unit
    above = k - k[:-1, None]
    chances = (tuning.HEAVIEST_TAIL * tails[:, None, None]) ** np.abs(above) * (above >= 0)
    chances[..., -1] += tuning.WILD_CHANCE
    usual = tuning.NOISIER ** k[:-1]
    shares = chances / chances.sum(2, keepdims=True), usual / usual.sum()
    return Noise(means, variances, *shares, tuning.SWITCH_CHANCE, tuning.SHIFT_CHANCE)


def no_noise(points: int) -> Noise:
    """A mixture with no components."""
    none = np.empty((points, 0))
    return Noise(none, none, np.empty((points, 0, 0)), np.empty(0))


def innovation_scales(freedom: float) -> tuple[Floats, Floats]:
    """The chances and sizes of a period's factor on the innovations' variance, whose mean is 1.

    Student's t has an inverse gamma factor. This is the three-point Gauss-Hermite rule for its log.
    """
    chances = np.array([1, 4, 1]) / 6
    factors = np.exp(np.array([-1, 0, 1]) * np.sqrt(3 * special.polygamma(1, freedom / 2)))
    return chances, factors / (chances @ factors)
