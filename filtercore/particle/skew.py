"""The copula of the mean-plus-skewness proposal: normal margins made skew-normal.

The map from one to the other is tabulated, and linear between its knots. The proposal is defined by
that very map, so the slopes give its density exactly.
"""

from functools import cache

import numpy as np
from numpy import float32
from scipy import special

from filtercore.arrays import Floats
from filtercore.compiled import kernel
from filtercore.particle import single
from filtercore.particle.single import HALF, Singles

# A skew-normal's skewness stays under 0.9953, and near that its short tail is cut off.
_MOST_SKEWNESS, _SKEWNESSES = 0.9, 91
_REACH, _KNOTS = 5.0, 81


@cache
def skew_table() -> Singles:
    """For each skewness, the standardised skew-normal's quantile at each knot's normal score."""
    x, knots = np.linspace(-6, 6, 4801), np.linspace(-_REACH, _REACH, _KNOTS)
    rows = []
    for skewness in np.linspace(-_MOST_SKEWNESS, _MOST_SKEWNESS, _SKEWNESSES):
        ratio = np.cbrt(2 * skewness / (4 - np.pi))  # The mean over the standard deviation.
        mean = ratio / np.hypot(1, ratio)
        delta = mean * np.sqrt(np.pi / 2)
        cdf = special.ndtr(x) - 2 * special.owens_t(x, delta / np.sqrt(1 - delta**2))
        inside = (cdf > 1e-10) & (cdf < 1 - 1e-10)
        quantiles = np.interp(knots, special.ndtri(cdf[inside]), x[inside])
        rows.append((quantiles - mean) / np.sqrt(1 - mean**2))
    return np.array(rows, dtype=float32)


@kernel
def skew(
    offsets: Singles,
    log_weights: Singles,
    table: Singles,
    factor: Floats,
    inverse: Floats,
    sds: Floats,
    third: Floats,
) -> None:
    """Skew each column of `offsets`, normal with precision L L', and correct its weight.

    `factor` is L, `inverse` is L^-1, and `third` has the log likelihood's third derivatives.
    """
    sites = len(offsets)
    _add_energy(log_weights, factor, offsets, HALF)
    for i in range(sites):
        cumulant = 0.0
        for j in range(sites):
            covariance = 0.0
            for k in range(max(i, j), sites):
                covariance += inverse[k, i] * inverse[k, j]
            cumulant += third[j] * covariance**3
        share = min(max(cumulant / sds[i] ** 3 / _MOST_SKEWNESS, -1.0), 1.0)
        row = round((share + 1) / 2 * (_SKEWNESSES - 1))
        sd, per_unit = float32(sds[i]), float32((_KNOTS - 1) / (2 * _REACH))
        for column in range(len(log_weights)):
            place = (offsets[i, column] / sd + float32(_REACH)) * per_unit
            knot = np.uint32(min(max(place, float32(0)), float32(_KNOTS - 2)))
            rise = table[row, knot + 1] - table[row, knot]
            offsets[i, column] = sd * (table[row, knot] + (place - float32(knot)) * rise)
            log_weights[column] += single.log(rise * per_unit)
    _add_energy(log_weights, factor, offsets, -HALF)


@kernel
def _add_energy(log_weights: Singles, factor: Floats, offsets: Singles, scale: float32) -> None:
    """Add `scale` times |L' e|^2 for each column e."""
    row = np.empty_like(log_weights)
    for i in range(len(offsets)):
        row[:] = 0
        for k in range(i, len(offsets)):
            entry = float32(factor[k, i] if k > i else 1 / factor[i, i])
            for column in range(len(row)):
                row[column] += entry * offsets[k, column]
        for column in range(len(row)):
            log_weights[column] += scale * row[column] * row[column]
