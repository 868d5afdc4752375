"""The assumed-density filter at given parameters: a Gaussian, kept so by matching moments."""

from typing import NamedTuple

import numpy as np

from filtercore.model.noise import Noise
from filtercore.moment.innovation_outlier import innovation_outlier
from filtercore.moment.noise import TABLE_ROWS, Effect, effect_of
from filtercore.moment.screening import SHARED
from filtercore.moment.triangle import fold, unfold
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import inlined, kernel

# Sites are taken in blocks of this many, so that most of the work is matrix products.
_BLOCK = 16
# Below this share of the variances that it is summed from, a variance is lost in their rounding.
_ROUNDING = 1e-14


class Gaussians(NamedTuple):
    """The distribution at each point."""

    mean: Floats
    """m, (P, D)."""
    covariance: Floats
    """C, (P, D (D + 1) / 2): see `triangle`."""
    probabilities: Floats
    """Of each site's noise components, (P, n, K + 2): see `noise`."""


class Transition(NamedTuple):
    """What a period does to the distribution at each point."""

    decay: Floats
    variance: Floats
    """The diagonals of A and Q, (P, D)."""
    fields: Integers
    """Where each run of n variables starts whose block of Q is its variance times R."""
    correlations: Floats
    """Each distinct R, (shapes, n, n)."""
    shape: Integers
    """(P,): which is each point's."""
    noise: Noise
    precision: Floats
    """(P,): a factor on each reading's log likelihood."""
    shares: Floats
    """(2, D): each variable's share of an innovation outlier's two sizes; empty if it has none."""
    shifted: int
    """Where the n variables start that take up a level shift."""

    def at(self, points: slice) -> "Transition":
        """Of some of the points."""
        own = {
            name: getattr(self, name)[points]
            for name in ("decay", "variance", "shape", "precision")
        }
        means, variances, chances = (part[points] for part in self.noise[:3])
        noise = self.noise._replace(means=means, variances=variances, chances=chances)
        return self._replace(noise=noise, **own)


class Observations(NamedTuple):
    """T periods: the readings and their verdicts, (T, n), and H, (T, n, k)."""

    linear: Floats
    weight: Floats
    offset: Floats
    extra_variance: Floats
    treatment: Integers
    order: Integers
    columns: Integers
    loadings: Floats
    outlier: Floats
    """(T, 2): the sizes of equation 8, or empty if each filter is to find its own."""
    traced: Integers
    """The variables for which `filtered` reports what each reading did."""


@kernel
def filtered(
    kind: int, before: Gaussians, transition: Transition, data: Observations
) -> tuple[Gaussians, Floats, Floats]:
    """The distributions after the readings, each reading's log Z, (P, T, n), and a trace.

    The trace has the last period's g, c and traced entries of C h for each site, at the last point.
    If `before` has only one point, every filter starts from it.
    """
    (points, size), (periods, sites) = transition.decay.shape, data.linear.shape
    after = Gaussians(
        np.empty((points, size)),
        np.empty((points, before.covariance.shape[1])),
        np.empty((points, sites, before.probabilities.shape[2])),
    )
    evidence, trace = np.zeros((points, periods, sites)), np.zeros((sites, 2 + len(data.traced)))
    for point in range(points):
        first = min(point, len(before.mean) - 1)
        mean, probabilities = after.mean[point], after.probabilities[point]
        _copy(mean, before.mean[first])
        _copy(probabilities.reshape(-1), before.probabilities[first].reshape(-1))
        covariance = unfold(before.covariance[first], size)
        own = Gaussians(mean, covariance, probabilities)
        for t in range(periods):
            _predict(own, transition, point)
            log_prior = _widen(kind, own, transition, point, data, t)
            _observe(kind, own, transition, point, data, t, evidence[point, t], trace)
            evidence[point, t, 0] += log_prior
        fold(covariance, after.covariance[point])
    return after, evidence, trace


@inlined
def _predict(own: Gaussians, transition: Transition, point: int) -> None:
    """Equation 7: m <- A m, and C <- A C A' + Q."""
    decay, correlation = transition.decay[point], transition.correlations[transition.shape[point]]
    for i in range(len(decay)):
        own.mean[i] *= decay[i]
        row, factor = own.covariance[i], decay[i]
        for j in range(len(decay)):
            row[j] *= factor * decay[j]
        row[i] += transition.variance[point, i]
    for start in transition.fields:
        for i in range(len(correlation)):
            row = own.covariance[start + i, start:]
            diagonal = row[i]
            _add(row, transition.variance[point, start], correlation[i])
            row[i] = diagonal


@inlined
def _widen(
    kind: int, own: Gaussians, transition: Transition, point: int, data: Observations, t: int
) -> float:
    """Equation 8: add any innovation outlier of period t to C, and return its log prior."""
    if not len(transition.shares):
        return 0.0
    if len(data.outlier):
        common, each, log_prior = data.outlier[t, 0], data.outlier[t, 1], 0.0
    else:
        common, each, log_prior = _outlier(kind, own, transition, point, data, t)
    for i in range(len(own.mean)):
        own.covariance[i, i] += common * transition.shares[0, i] + each * transition.shares[1, i]
    return log_prior


@inlined
def _outlier(
    kind: int, own: Gaussians, transition: Transition, point: int, data: Observations, t: int
) -> tuple[float, float, float]:
    columns, loadings, sites = data.columns[t], data.loadings[t], data.columns.shape[1]
    means, variances = np.empty(sites), np.empty(sites)
    linear, weight, precision = np.empty(sites), np.empty(sites), transition.precision[point]
    for site in range(sites):
        linear[site] = precision * data.linear[t, site]
        weight[site] = precision * data.weight[t, site] * (data.treatment[t, site] == SHARED)
        means[site] = _along(own.mean, columns, loadings, site) + data.offset[t, site]
        variances[site] = transition.noise.variances[point, 1] + data.extra_variance[t, site]
        for k in range(columns.shape[1]):
            row = own.covariance[columns[site, k]]
            variances[site] += loadings[site, k] * _along(row, columns, loadings, site)
    return innovation_outlier(kind, linear, weight, means, variances)


@inlined
def _observe(
    kind: int,
    own: Gaussians,
    transition: Transition,
    point: int,
    data: Observations,
    t: int,
    evidence: Floats,
    trace: Floats,
) -> None:
    """Equations 12 and 13 for each of period t's readings in turn.

    Each changes C by a matrix of rank one, `cross' gain`, where a row of `cross` is C h. The
    changes are applied to the rows that the next sites need, and to all of C only at the end.
    """
    (mean, covariance, probabilities), columns, loadings = own, data.columns[t], data.loadings[t]
    order, count = np.empty(len(columns), np.int64), 0
    for site in data.order[t]:
        order[count] = site
        count += data.weight[t, site] != 0
    cross, gain = np.zeros((count, len(mean))), np.empty((count, len(mean)))
    noise, scales = transition.noise, transition.noise.variances.shape[1]
    shifts, table = np.empty((count, 2)), np.empty((TABLE_ROWS, scales + 1))
    kept = max(transition.decay[point, transition.shifted], 0.0)
    factor = transition.precision[point]
    for row in range(count):
        site, start = order[row], row - row % _BLOCK
        if row == start:
            _begin_block(covariance, columns, loadings, order[:count], cross, gain, start)
        for past in range(start, row):
            _add(cross[row], -_along(cross[past], columns, loadings, site), gain[past])
        rounding = 0.0
        for k in range(columns.shape[1]):
            i = columns[site, k]
            rounding += _ROUNDING * loadings[site, k] ** 2 * abs(covariance[i, i])
        centre = _along(mean, columns, loadings, site) + data.offset[t, site]
        variance = max(_along(cross[row], columns, loadings, site), rounding)
        variance += data.extra_variance[t, site]
        reading = (
            kind,
            factor * data.linear[t, site],
            factor * data.weight[t, site],
            centre,
            variance,
        )
        treatment, level = data.treatment[t, site], transition.shifted + site
        effect = effect_of(reading, treatment, noise, point, probabilities[site], kept, table)
        _condition(effect, level, mean, cross[row], gain[row])
        evidence[site], shifts[row, 0], shifts[row, 1] = effect.log_z, effect.spread, effect.link
        trace[site, 0], trace[site, 1] = effect.slope, effect.curvature
        for k in range(len(data.traced)):
            trace[site, 2 + k] = cross[row, data.traced[k]]
    if count:
        _add(covariance.reshape(-1), -1.0, np.dot(cross.T, gain).reshape(-1))
    for row in range(count if scales else 0):
        level = transition.shifted + order[row]
        _add(covariance[level], shifts[row, 1], cross[row])
        covariance[level, level] += shifts[row, 0]


@inlined
def _condition(effect: Effect, level: int, mean: Floats, cross: Floats, gain: Floats) -> None:
    """m <- m + g C h + s e, and the gain c C h - b e, where e picks the site's level."""
    mean[level] += effect.shift
    _add(mean, effect.slope, cross)
    for j in range(len(mean)):
        gain[j] = effect.curvature * cross[j]
    gain[level] -= effect.link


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
