"""Lines 11 to 14 of Algorithm 2: reverse logistic regression, the Bayes factor and the weights."""

from typing import NamedTuple

import numpy as np

from filtercore.numerics.arrays import Floats
from filtercore.particle.grids import Grids


class Reweighting(NamedTuple):
    """The samples of the coarse grid, seen from each point of the fine one."""

    log_bayes_factor: Floats
    """(J,): the paper's B (equation 12), over its largest."""
    weights: Floats
    """(S, J): the paper's v (equation 14) at each point; each column sums to 1."""
    log_constants: Floats
    """(K,): the paper's b."""
    membership: Floats
    """(S, K): the probability that each sample came from each coarse point."""

    @property
    def probabilities(self) -> Floats:
        """(J,): the posterior over the fine grid, whose prior is uniform."""
        factors = np.exp(self.log_bayes_factor)
        return np.asarray(factors / factors.sum())


def reweigh(
    log_densities: Floats, log_weights: Floats, grids: Grids, guess: Floats, trust: float
) -> Reweighting:
    """From each sample's log density at each of the grids' shapes.

    With a single coarse point this is the paper's simplified estimator (equation 10).
    """
    coarse, sizes = grids.coarse, grids.sizes.astype(float)
    log_constants = reverse_logistic(log_densities[:, coarse], log_weights, sizes, guess, trust)
    membership, log_mixture = _softmax(log_densities[:, coarse] + np.log(sizes) - log_constants, 1)
    terms = log_densities[:, : grids.fine] + (log_weights - log_mixture)[:, None]
    weights, log_factor = _softmax(terms, 0)
    return Reweighting(log_factor - log_factor.max(), weights, log_constants, membership)


def reverse_logistic(
    log_densities: Floats, log_weights: Floats, sizes: Floats, guess: Floats, trust: float
) -> Floats:
    """The log normalising constants of K densities, from `sizes` samples of each (Geyer 1994).

    Where the densities do not overlap, the samples say nothing. So the fit is drawn towards `guess`
    with precision `trust`, which also fixes the constant that they all share.
    """
    weights = np.exp(log_weights)
    shifted = np.ascontiguousarray((log_densities - log_densities.max(axis=1, keepdims=True)).T)

    def loss_at(constants: Floats) -> tuple[float, Floats]:
        membership, log_mixture = _softmax(shifted + (np.log(sizes) - constants)[:, None], 0)
        penalty = trust * np.sum((constants - guess) ** 2) / 2
        return float(weights @ log_mixture + sizes @ constants + penalty), membership

    constants = guess
    loss, membership = loss_at(constants)
    for _ in range(100):
        counts = membership @ weights
        gradient = sizes - counts + trust * (constants - guess)
        hessian = np.diag(counts + trust) - (membership * weights) @ membership.T
        step = -np.linalg.solve(hessian, gradient)
        if -step @ gradient < 1e-6:
            break
        for _ in range(60):
            trial, trial_membership = loss_at(constants + step)
            if trial <= loss + (step @ gradient) / 4:
                break
            step /= 2
        constants, loss, membership = constants + step, trial, trial_membership
    return constants


def _softmax(values: Floats, axis: int) -> tuple[Floats, Floats]:
    """exp(values) normalised along the axis, and the log of its sums."""
    top = values.max(axis=axis, keepdims=True)
    shares = values - top
    # Results that would underflow take the slow path of exp, and of every product after it.
    np.exp(np.maximum(shares, -200, out=shares), out=shares)
    total = shares.sum(axis=axis, keepdims=True)
    shares /= total
    return shares, (top + np.log(total)).squeeze(axis)
