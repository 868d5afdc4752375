"""Line 2 of Algorithm 1: the Laplace approximation to each sample's optimal proposal.

That is p(x_t | x_(t-1), y_t, theta, phi), equation 6. Its mode minimises the f of equation 7.
"""

import math
from typing import NamedTuple

import numpy as np

from filtercore.engine import Period
from filtercore.model.families import Family
from filtercore.model.likelihood import bend, derivatives
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import in_parallel, inlined, kernel
from filtercore.particle import triangular

# Importance weights correct for a mode that is a little off, so Newton's method may stop early.
_CLOSE_ENOUGH = 0.01


class Observed(NamedTuple):
    """One period's log likelihood, in the terms of `filtercore.model.likelihood`."""

    kind: int
    linear: Floats
    weight: Floats
    anchor: Floats
    """(n,): near each site's peak. Likelihoods are relative to their value there."""


class Lookahead(NamedTuple):
    """A factor of the target at each coarse point: exp(slope' d - d' precision d / 2)."""

    centre: Floats
    """(n,): d is x - centre."""
    slopes: Floats
    """(K, n)."""
    precisions: Floats
    """(K, n, n)."""


class Transition(NamedTuple):
    """Each sample's distribution of x_t before y_t: normal, with covariance sigma^2 R."""

    means: Floats
    """(S, n)."""
    sigma2: Floats
    groups: Integers
    """(S,): each sample's coarse point."""
    inverses: Floats
    """(K, n, n): R^-1."""
    log_determinants: Floats
    lookahead: Lookahead


class Modes(NamedTuple):
    """The result for each sample."""

    x: Floats
    """(S, n)."""
    log_height: Floats
    """Of the likelihood times the transition's density, up to a constant of the period."""
    log_evidence: Floats
    """Approximates log p(y_t | x_(t-1), theta, phi), up to the same constant."""


def observed(family: Family, period: Period) -> Observed:
    """The period's likelihood."""
    anchor, seen = np.zeros(len(period.y)), period.exposure > 0
    anchor[seen] = family.crude(period.y[seen], period.exposure[seen])[0]
    return Observed(family.kind, *family.coefficients(period.y, period.exposure), anchor)


def find_modes(data: Observed, transition: Transition) -> Modes:
    """By Newton's method, with each step halved until it climbs."""
    samples = len(transition.means)
    modes = Modes(np.empty_like(transition.means), np.empty(samples), np.empty(samples))
    in_parallel(_find_modes, samples, modes, data, transition)
    return modes


@inlined
def combine(transition: Transition, sample: int, precision: Floats, pull: Floats) -> float:
    """Write a sample's log transition density plus its lookahead as a quadratic about its mean.

    That is `pull' d - d' precision d / 2` for d = x - mean, plus the number returned.
    """
    group, sigma2 = transition.groups[sample], transition.sigma2[sample]
    centre, slopes, precisions = transition.lookahead
    mean, scale = transition.means[sample], 1 / sigma2
    height = -(len(mean) * math.log(sigma2) + transition.log_determinants[group]) / 2
    for i in range(len(mean)):
        row = 0.0
        for j in range(len(mean)):
            precision[i, j] = transition.inverses[group, i, j] * scale + precisions[group, i, j]
            row += precisions[group, i, j] * (mean[j] - centre[j])
        pull[i] = slopes[group, i] - row
        height += (slopes[group, i] - row / 2) * (mean[i] - centre[i])
    return float(height)


@inlined
def expand(
    data: Observed,
    precision: Floats,
    pull: Floats,
    mean: Floats,
    x: Floats,
    gradient: Floats,
    factor: Floats,
) -> None:
    """Write the log target's gradient at x, and the Cholesky factor of minus its Hessian."""
    for i in range(len(x)):
        first, second, _ = derivatives(data.kind, x[i])
        row = 0.0
        for j in range(len(x)):
            row += precision[i, j] * (x[j] - mean[j])
            factor[i, j] = precision[i, j]
        gradient[i] = data.linear[i] - data.weight[i] * first + pull[i] - row
        factor[i, i] += data.weight[i] * second
    triangular.factorise(factor)


@inlined
def _log_height(
    data: Observed, slopes: Floats, precision: Floats, pull: Floats, mean: Floats, x: Floats
) -> float:
    height = 0.0
    for i in range(len(x)):
        if data.weight[i]:
            step = x[i] - data.anchor[i]
            height += slopes[i] * step - data.weight[i] * bend(data.kind, data.anchor[i], step)
        row = 0.0
        for j in range(len(x)):
            row += precision[i, j] * (x[j] - mean[j])
        height += (pull[i] - row / 2) * (x[i] - mean[i])
    return height


@inlined
def _move(x: Floats, step: Floats, length: float) -> None:
    for i in range(len(x)):
        x[i] += length * step[i]


@kernel
def _find_modes(
    start: int, stop: int, modes: Modes, data: Observed, transition: Transition
) -> None:
    sites = len(data.anchor)
    step, factor, slopes = np.empty(sites), np.empty((sites, sites)), np.empty(sites)
    precision, pull = np.empty((sites, sites)), np.empty(sites)
    for i in range(sites):
        slopes[i] = data.linear[i] - data.weight[i] * derivatives(data.kind, data.anchor[i])[0]
    for sample in range(start, stop):
        mean, x = transition.means[sample], modes.x[sample]
        constant = combine(transition, sample, precision, pull)
        for i in range(sites):
            x[i] = data.anchor[i] if data.weight[i] else mean[i]
        height = _log_height(data, slopes, precision, pull, mean, x)
        for _ in range(200):
            expand(data, precision, pull, mean, x, step, factor)
            triangular.solve_lower(factor, step)
            decrement = 0.0
            for i in range(sites):
                decrement += step[i] * step[i]
            triangular.solve_upper(factor, step)
            length, before = 1.0, height
            _move(x, step, length)
            for _ in range(60):
                height = _log_height(data, slopes, precision, pull, mean, x)
                if height >= before - 1e-6:
                    break
                length /= 2
                _move(x, step, -length)
            if decrement < _CLOSE_ENOUGH or height <= before:
                break
        height += constant
        modes.log_height[sample] = height
        modes.log_evidence[sample] = height - triangular.log_determinant(factor) / 2
