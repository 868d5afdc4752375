"""The copula of the mean-plus-skewness proposal (section 2.3): normal margins made skew-normal.

It follows Ferkingstad and Rue (2015), with the moments of Rue, Martino and Chopin (2009).
The map from one to the other is tabulated, and linear between its knots. The proposal is defined by
that very map, so the slopes give its density exactly.
"""

from functools import cache

import numpy as np
from numpy import float32
from scipy import special

from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import inlined
from filtercore.particle.single import HALF, Singles

# A skew-normal's skewness stays under 0.9953, and near that its short tail is cut off.
_MOST_SKEWNESS, _SKEWNESSES = 0.9, 91
_REACH, _KNOTS = 5.0, 81


@cache
def skew_table() -> Singles:
    """(skewnesses, pieces, 3): the map's intercept, slope and log slope, in standard units."""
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
    slopes = np.diff(rows) / np.diff(knots)
    intercepts = np.array(rows)[:, :-1] - slopes * knots[:-1]
    return np.stack([intercepts, slopes, np.log(slopes)], axis=-1).astype(float32)


@inlined
def choose_maps(inverse: Floats, sds: Floats, third: Floats, maps: Integers) -> None:
    """Write the row of the table that has each margin's skewness.

    The precision is L L', `inverse` is L^-1, and `third` has the likelihood's third derivatives.
    """
    sites = len(sds)
    for i in range(sites):
        cumulant = 0.0
        for j in range(sites):
            covariance = 0.0
            for k in range(max(i, j), sites):
                covariance += inverse[k, i] * inverse[k, j]
            cumulant += third[j] * covariance**3
        share = min(max(cumulant / sds[i] ** 3 / _MOST_SKEWNESS, -1.0), 1.0)
        maps[i] = round((share + 1) / 2 * (_SKEWNESSES - 1))


@inlined
def skew(
    offsets: Singles,
    log_weights: Singles,
    normals: Singles,
    table: Singles,
    maps: Integers,
    factor: Floats,
    sds: Floats,
    row: Singles,
) -> None:
    """Skew each column of `offsets`, and correct its weight. `row` is scratch space.

    The columns are L'^-1 times those of `normals`, and then the same negated. `factor` is L.
    """
    sites, pairs = normals.shape
    first, second = log_weights[:pairs], log_weights[pairs:]
    for i in range(sites):
        for column in range(pairs):
            energy = HALF * normals[i, column] * normals[i, column]
            first[column] += energy
            second[column] += energy
        pieces, margin, sd = table[maps[i]], offsets[i], float32(sds[i])
        per_unit = float32((_KNOTS - 1) / (2 * _REACH * sds[i]))
        for column in range(len(row)):
            place = margin[column] * per_unit + float32((_KNOTS - 1) / 2)
            row[column] = min(max(place, float32(0)), float32(_KNOTS - 2))
        for column in range(len(row)):
            piece = np.uint32(row[column])
            margin[column] = sd * pieces[piece, 0] + pieces[piece, 1] * margin[column]
            log_weights[column] += pieces[piece, 2]
    for i in range(sites):
        entry = float32(1 / factor[i, i])
        for column in range(len(row)):
            row[column] = entry * offsets[i, column]
        for k in range(i + 1, sites):
            entry = float32(factor[k, i])
            for column in range(len(row)):
                row[column] += entry * offsets[k, column]
        for column in range(len(row)):
            log_weights[column] -= HALF * row[column] * row[column]
