"""Line 1 of Algorithm 1: Gibbs draws of theta = (alpha, beta, sigma^2). Beta's is equation 4."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filtercore.model.prior import Conjugate
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import in_parallel, inlined, kernel
from filtercore.particle import triangular
from filtercore.particle.randomness import (
    Counters,
    chi_square,
    counters,
    fill_normals,
    normal_between,
)
from filtercore.particle.sufficient import Sums

_LARGEST_ALPHA = 1 - 1e-9


class Theta(NamedTuple):
    """Each sample's parameters."""

    alpha: Floats
    beta: Floats
    """(S, m), measured from the prior's mean."""
    sigma2: Floats

    def of(self, samples: Integers) -> "Theta":
        """A copy of these samples' parameters."""
        return Theta(*(part[samples] for part in self))


def degrees_of_freedom(prior: Conjugate, values: int) -> float:
    """Of sigma^2's full conditional, given so many values of the field."""
    return prior.c0 + values + len(prior.beta_mean) + 1


def prior_squares(prior: Conjugate, theta: Theta) -> Floats:
    """(S,): what the prior adds to the residual sum of squares."""
    alpha = prior.alpha_precision * (theta.alpha - prior.alpha_mean) ** 2
    return prior.r0 + alpha + theta.beta**2 @ prior.beta_precision


def sweep(
    theta: Theta,
    sums: Sums,
    homes: Integers,
    prior: Conjugate,
    values: int,
    sweeps: int,
    rng: Generator,
) -> Theta:
    """Theta after so many sweeps, each sample at its own point `homes` of the grid."""
    after = Theta(*(part.copy() for part in theta))
    own = np.ascontiguousarray(sums.own[np.arange(len(homes)), :, :, homes])
    common = np.ascontiguousarray(np.moveaxis(sums.common, -1, 0))
    degrees, seeds = degrees_of_freedom(prior, values), counters(rng, len(homes))
    in_parallel(_sweep, len(homes), after, own, common, homes, prior, degrees, sweeps, seeds)
    return after


@kernel
def _sweep(
    start: int,
    stop: int,
    theta: Theta,
    own: Floats,
    common: Floats,
    homes: Integers,
    prior: Conjugate,
    degrees: float,
    sweeps: int,
    seeds: Counters,
) -> None:
    size = theta.beta.shape[1]
    precision, beta, q0 = np.empty((size, size)), np.empty(size), prior.beta_precision
    s0, alpha_mean = prior.alpha_precision, prior.alpha_mean
    normals = np.empty(-(-sweeps * (size + 2) // 32) * 32, np.float32)
    for sample in range(start, stop):
        sums, shared = own[sample], common[homes[sample]]
        counter = fill_normals(seeds[sample], normals)
        alpha, sigma2 = theta.alpha[sample], theta.sigma2[sample]
        for used in range(0, sweeps * (size + 2), size + 2):
            sigma = math.sqrt(sigma2)
            for a in range(size):
                beta[a] = sums[0, 1 + a] - alpha * (2 * sums[1, 1 + a] - alpha * sums[2, 1 + a])
                for b in range(a + 1):
                    lagged = 2 * shared[1, a, b] - alpha * shared[2, a, b]
                    precision[a, b] = shared[0, a, b] - alpha * lagged
                precision[a, a] += q0[a]
            triangular.factorise(precision)
            triangular.solve_lower(precision, beta)
            for a in range(size):
                beta[a] += sigma * normals[used + 2 + a]
            triangular.solve_upper(precision, beta)

            now, cross, before = _forms(sums, shared, beta)
            information = s0 + max(before, 0.0)
            mean, sd = (s0 * alpha_mean + cross) / information, sigma / math.sqrt(information)
            alpha = mean + sd * normals[used]
            if abs(alpha) > _LARGEST_ALPHA:
                z, counter = normal_between(counter, (-1 - mean) / sd, (1 - mean) / sd)
                alpha = min(max(mean + sd * z, -_LARGEST_ALPHA), _LARGEST_ALPHA)

            squares = max(now - alpha * (2 * cross - alpha * before), 0.0)
            squares += prior.r0 + s0 * (alpha - alpha_mean) ** 2
            for a in range(size):
                squares += q0[a] * beta[a] ** 2
            divisor, counter = chi_square(counter, degrees, float(normals[used + 1]))
            sigma2 = squares / divisor
        theta.alpha[sample], theta.sigma2[sample] = alpha, sigma2
        for a in range(size):
            theta.beta[sample, a] = beta[a]


@inlined
def _forms(sums: Floats, shared: Floats, beta: Floats) -> tuple[float, float, float]:
    """S_0, S_1 and S_2 at this beta."""
    now, cross, before = sums[0, 0], sums[1, 0], sums[2, 0]
    for a in range(len(beta)):
        now += beta[a] * (shared[0, a, a] * beta[a] - 2 * sums[0, 1 + a])
        cross += beta[a] * (shared[1, a, a] * beta[a] - 2 * sums[1, 1 + a])
        before += beta[a] * (shared[2, a, a] * beta[a] - 2 * sums[2, 1 + a])
        for b in range(a):
            both = 2 * beta[a] * beta[b]
            now += both * shared[0, a, b]
            cross += both * shared[1, a, b]
            before += both * shared[2, a, b]
    return now, cross, before
