"""The filter at given values of the parameters: a normal law, kept so by matching moments."""

from typing import NamedTuple

import numpy as np

from filtercore.model.likelihood import derivatives, peak
from filtercore.moment.noise import (
    CURVATURE,
    ECHO_WEIGHT,
    Noise,
    components,
    lasting_change,
    learn_echo,
    learn_rung,
    tilt_through,
)
from filtercore.moment.quadrature import tilt
from filtercore.moment.screening import IGNORED, OWN, SHARED
from filtercore.moment.triangle import fold, unfold
from filtercore.moment.upheaval import upheaval
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import inlined, kernel

# Sites are taken in blocks of this many, so that most of the work is matrix products.
_BLOCK = 16
# Below this share of the variances that it is summed from, a variance is lost in their rounding.
_ROUNDING = 1e-14


class Laws(NamedTuple):
    """The latent variables' law at each point."""

    mean: Floats
    """(P, D)."""
    covariance: Floats
    """(P, D (D + 1) / 2): see `triangle`."""
    habits: Floats
    """(P, n, K + 2): see `noise`."""


class Motion(NamedTuple):
    """What a period does to the law at each point."""

    decay: Floats
    """(P, D): the factor on each variable."""
    renewal: Floats
    """(P, D): the variance that each gains on its own."""
    sigma2: Floats
    """(P,): the anomalies gain this times their correlation."""
    correlations: Floats
    """(shapes, n, n): each distinct one."""
    shape: Integers
    """(P,): which is each point's."""
    noise: Noise
    shares: Floats
    """(2, D): each variable's share of an upheaval's two sizes; empty in a model that has none."""


class Readings(NamedTuple):
    """T periods: the likelihoods' coefficients and the verdicts, (T, n); predictors, (T, n, k)."""

    linear: Floats
    weight: Floats
    treatment: Integers
    order: Integers
    columns: Integers
    loadings: Floats


@kernel
def filtered(
    kind: int, laws: Laws, motion: Motion, readings: Readings, lasting: int
) -> tuple[Laws, Floats]:
    """The laws after the readings, and each reading's log likelihood given those before it.

    The latter is (P, T, n). If `laws` has only one point, every filter starts from it.
    """
    (points, size), (periods, sites) = motion.decay.shape, readings.linear.shape
    after = Laws(
        np.empty((points, size)),
        np.empty((points, laws.covariance.shape[1])),
        np.empty((points, sites, laws.habits.shape[2])),
    )
    evidence = np.zeros((points, periods, sites))
    for point in range(points):
        first = min(point, len(laws.mean) - 1)
        mean, habits = after.mean[point], after.habits[point]
        _copy(mean, laws.mean[first])
        _copy(habits.reshape(-1), laws.habits[first].reshape(-1))
        covariance = unfold(laws.covariance[first], size)
        for t in range(periods):
            _evolve(mean, covariance, motion, point)
            found, log_prior = evidence[point, t], 0.0
            if len(motion.shares):
                log_prior = _widen(kind, readings, t, motion, point, mean, covariance)
            _observe(kind, readings, t, motion, point, lasting, mean, covariance, habits, found)
            found[0] += log_prior
        fold(covariance, after.covariance[point])
    return after, evidence


@inlined
def _evolve(mean: Floats, covariance: Floats, motion: Motion, point: int) -> None:
    decay, correlation = motion.decay[point], motion.correlations[motion.shape[point]]
    for i in range(len(mean)):
        mean[i] *= decay[i]
        row, factor = covariance[i], decay[i]
        for j in range(len(mean)):
            row[j] *= factor * decay[j]
        row[i] += motion.renewal[point, i]
    for i in range(len(correlation)):
        _add(covariance[i], motion.sigma2[point], correlation[i])


@inlined
def _widen(
    kind: int,
    readings: Readings,
    t: int,
    motion: Motion,
    point: int,
    mean: Floats,
    covariance: Floats,
) -> float:
    """Make room for any upheaval in period t, and return its log prior."""
    columns, loadings = readings.columns[t], readings.loadings[t]
    means, variances, weight = (
        np.empty(len(columns)),
        np.empty(len(columns)),
        np.empty(len(columns)),
    )
    for site in range(len(columns)):
        weight[site] = readings.weight[t, site] * (readings.treatment[t, site] == SHARED)
        means[site] = _along(mean, columns, loadings, site)
        variances[site] = motion.noise.variances[point, 1]
        for k in range(columns.shape[1]):
            row = covariance[columns[site, k]]
            variances[site] += loadings[site, k] * _along(row, columns, loadings, site)
    extra, own, log_prior = upheaval(kind, readings.linear[t], weight, means, variances)
    for i in range(len(mean)):
        covariance[i, i] += extra * motion.shares[0, i] + own * motion.shares[1, i]
    return log_prior


@inlined
def _observe(
    kind: int,
    readings: Readings,
    t: int,
    motion: Motion,
    point: int,
    lasting: int,
    mean: Floats,
    covariance: Floats,
    habits: Floats,
    evidence: Floats,
) -> None:
    """Condition the law on period t's readings, one after another, in place.

    Each reading changes the covariance by a matrix of rank one, `cross' gain`. The changes are
    applied to the rows that the next sites need, and to the whole matrix only at the end.
    """
    columns, loadings = readings.columns[t], readings.loadings[t]
    order, count, size = np.empty(len(columns), np.int64), 0, len(mean)
    for site in readings.order[t]:
        order[count] = site
        count += readings.weight[t, site] != 0
    order = order[:count]
    cross, gain = np.zeros((count, size)), np.empty((count, size))
    noise, rungs = motion.noise, motion.noise.variances.shape[1]
    jumps, table = np.zeros((count, 2)), np.empty((CURVATURE + 1, rungs + 1))
    for row in range(count):
        site, start = order[row], row - row % _BLOCK
        if row == start:
            _begin_block(covariance, columns, loadings, order, cross, gain, start)
        for past in range(start, row):
            _add(cross[row], -_along(cross[past], columns, loadings, site), gain[past])
        rounding = 0.0
        for k in range(columns.shape[1]):
            i = columns[site, k]
            rounding += _ROUNDING * loadings[site, k] ** 2 * abs(covariance[i, i])
        centre = _along(mean, columns, loadings, site)
        variance = max(_along(cross[row], columns, loadings, site), rounding)
        reading = kind, readings.linear[t, site], readings.weight[t, site], centre, variance
        if readings.treatment[t, site] == OWN:
            jump, jumps[row, 0], jumps[row, 1] = _restart(*reading)
            mean[lasting + site] += jump
            slope = curvature = habits[site, ECHO_WEIGHT] = 0.0
        elif rungs:
            components(noise, point, habits[site], table)
            evidence[site], slope, curvature = tilt_through(*reading, table)
            jump, jumps[row, 0], jumps[row, 1] = lasting_change(kind, table, slope)
            ignored = readings.treatment[t, site] == IGNORED
            if ignored:  # It still tells the site's own forecasts that the sensor errs.
                evidence[site] = slope = curvature = jump = jumps[row, 0] = jumps[row, 1] = 0.0
            mean[lasting + site] += jump
            learn_echo(kind, table, jump * max(motion.decay[point, lasting], 0.0), habits[site])
            # A reading beyond the top rung is an error code, and says nothing of the usual noise.
            if not ignored or (peak(*reading[:3]) - centre) ** 2 < noise.variances[point, -1]:
                learn_rung(noise, point, table, habits[site])
        else:
            evidence[site], slope, curvature = tilt(*reading)
        _add(mean, slope, cross[row])
        for j in range(size):
            gain[row, j] = curvature * cross[row, j]
        gain[row, lasting + site] -= jumps[row, 1]
    if count:
        _add(covariance.reshape(-1), -1.0, np.dot(cross.T, gain).reshape(-1))
    for row in range(count if rungs else 0):
        level = lasting + order[row]
        _add(covariance[level], jumps[row, 1], cross[row])
        covariance[level, level] += jumps[row, 0]


@inlined
def _restart(
    kind: int, linear: float, weight: float, mean: float, variance: float
) -> tuple[float, float, float]:
    """As `lasting_change`, for a shift with a flat prior: x becomes what the reading says."""
    best = peak(kind, linear, weight)
    return best - mean, variance + 1 / (weight * derivatives(kind, best)[1]), -1.0


@inlined
def _begin_block(
    covariance: Floats,
    columns: Integers,
    loadings: Floats,
    order: Integers,
    cross: Floats,
    gain: Floats,
    start: int,
) -> None:
    """Fill in the block's rows of `cross`: each x's covariances, given the earlier blocks."""
    stop = min(start + _BLOCK, len(order))
    shared = np.empty((stop - start, start))
    for row in range(start, stop):
        site = order[row]
        for k in range(columns.shape[1]):
            _add(cross[row], loadings[site, k], covariance[columns[site, k]])
        for past in range(start):
            shared[row - start, past] = _along(cross[past], columns, loadings, site)
    if start:
        _add(cross[start:stop].reshape(-1), -1.0, np.dot(shared, gain[:start]).reshape(-1))


@inlined
def _add(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(source)):
        target[j] += factor * source[j]


@inlined
def _copy(target: Floats, source: Floats) -> None:
    """Far quicker to compile than a slice's assignment."""
    for j in range(len(source)):
        target[j] = source[j]


@inlined
def _along(vector: Floats, columns: Integers, loadings: Floats, site: int) -> float:
    total = 0.0
    for k in range(columns.shape[1]):
        total += loadings[site, k] * vector[columns[site, k]]
    return total
