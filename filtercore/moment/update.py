"""The filter at given values of the parameters: a normal distribution, kept so by matching moments."""

from typing import NamedTuple

import numpy as np

from filtercore.model.likelihood import derivatives, peak
from filtercore.moment.innovation_outlier import innovation_outlier
from filtercore.moment.noise import (
    CURVATURE,
    SHIFT_WEIGHT,
    Noise,
    components,
    lasting_change,
    learn_shift,
    learn_usual,
    tilt_through,
)
from filtercore.moment.quadrature import tilt
from filtercore.moment.screening import IGNORED, OWN, SHARED
from filtercore.moment.triangle import fold, unfold
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import inlined, kernel

# Sites are taken in blocks of this many, so that most of the work is matrix products.
_BLOCK = 16
# Below this share of the variances that it is summed from, a variance is lost in their rounding.
_ROUNDING = 1e-14


class Gaussians(NamedTuple):
    """The latent variables' distribution at each point."""

    mean: Floats
    """(P, D)."""
    covariance: Floats
    """(P, D (D + 1) / 2): see `triangle`."""
    probabilities: Floats
    """(P, n, K + 2): see `noise`."""


class Transition(NamedTuple):
    """What a period does to the distribution at each point."""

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


class Observations(NamedTuple):
    """T periods: the likelihoods' coefficients and the verdicts, (T, n); predictors, (T, n, k)."""

    linear: Floats
    weight: Floats
    treatment: Integers
    order: Integers
    columns: Integers
    loadings: Floats


@kernel
def filtered(
    kind: int, gaussians: Gaussians, transition: Transition, readings: Observations, lasting: int
) -> tuple[Gaussians, Floats]:
    """The gaussians after the readings, and each reading's log likelihood given those before it.

    The latter is (P, T, n). If `gaussians` has only one point, every filter starts from it.
    """
    (points, size), (periods, sites) = transition.decay.shape, readings.linear.shape
    after = Gaussians(
        np.empty((points, size)),
        np.empty((points, gaussians.covariance.shape[1])),
        np.empty((points, sites, gaussians.probabilities.shape[2])),
    )
    evidence = np.zeros((points, periods, sites))
    for point in range(points):
        first = min(point, len(gaussians.mean) - 1)
        mean, probabilities = after.mean[point], after.probabilities[point]
        _copy(mean, gaussians.mean[first])
        _copy(probabilities.reshape(-1), gaussians.probabilities[first].reshape(-1))
        covariance = unfold(gaussians.covariance[first], size)
        for t in range(periods):
            _evolve(mean, covariance, transition, point)
            found, log_prior = evidence[point, t], 0.0
            if len(transition.shares):
                log_prior = _widen(kind, readings, t, transition, point, mean, covariance)
            _observe(
                kind,
                readings,
                t,
                transition,
                point,
                lasting,
                mean,
                covariance,
                probabilities,
                found,
            )
            found[0] += log_prior
        fold(covariance, after.covariance[point])
    return after, evidence


@inlined
def _evolve(mean: Floats, covariance: Floats, transition: Transition, point: int) -> None:
    decay, correlation = transition.decay[point], transition.correlations[transition.shape[point]]
    for i in range(len(mean)):
        mean[i] *= decay[i]
        row, factor = covariance[i], decay[i]
        for j in range(len(mean)):
            row[j] *= factor * decay[j]
        row[i] += transition.renewal[point, i]
    for i in range(len(correlation)):
        _add(covariance[i], transition.sigma2[point], correlation[i])


@inlined
def _widen(
    kind: int,
    readings: Observations,
    t: int,
    transition: Transition,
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
        variances[site] = transition.noise.variances[point, 1]
        for k in range(columns.shape[1]):
            row = covariance[columns[site, k]]
            variances[site] += loadings[site, k] * _along(row, columns, loadings, site)
    extra, own, log_prior = innovation_outlier(kind, readings.linear[t], weight, means, variances)
    for i in range(len(mean)):
        covariance[i, i] += extra * transition.shares[0, i] + own * transition.shares[1, i]
    return log_prior


@inlined
def _observe(
    kind: int,
    readings: Observations,
    t: int,
    transition: Transition,
    point: int,
    lasting: int,
    mean: Floats,
    covariance: Floats,
    probabilities: Floats,
    evidence: Floats,
) -> None:
    """Condition the distribution on period t's readings, one after another, in place.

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
    noise, scales = transition.noise, transition.noise.variances.shape[1]
    jumps, table = np.zeros((count, 2)), np.empty((CURVATURE + 1, scales + 1))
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
            slope = curvature = probabilities[site, SHIFT_WEIGHT] = 0.0
        elif scales:
            components(noise, point, probabilities[site], table)
            evidence[site], slope, curvature = tilt_through(*reading, table)
            jump, jumps[row, 0], jumps[row, 1] = lasting_change(kind, table, slope)
            ignored = readings.treatment[t, site] == IGNORED
            if ignored:  # It still tells the site's own forecasts that the sensor errs.
                evidence[site] = slope = curvature = jump = jumps[row, 0] = jumps[row, 1] = 0.0
            mean[lasting + site] += jump
            learn_shift(
                kind, table, jump * max(transition.decay[point, lasting], 0.0), probabilities[site]
            )
            # A reading beyond the top rung is an error code, and says nothing of the usual noise.
            if not ignored or (peak(*reading[:3]) - centre) ** 2 < noise.variances[point, -1]:
                learn_usual(noise, point, table, probabilities[site])
        else:
            evidence[site], slope, curvature = tilt(*reading)
        _add(mean, slope, cross[row])
        for j in range(size):
            gain[row, j] = curvature * cross[row, j]
        gain[row, lasting + site] -= jumps[row, 1]
    if count:
        _add(covariance.reshape(-1), -1.0, np.dot(cross.T, gain).reshape(-1))
    for row in range(count if scales else 0):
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
