"""Weights and the choice of ancestors, always within one coarse point's samples."""

import numpy as np
from numpy.random import Generator

from filtercore.numerics.arrays import Floats, Integers

_LEAST_ESS = 0.7
_LEAST_REPORTED = 0.25


def normalised(log_weights: Floats, groups: list[slice]) -> tuple[Floats, Floats]:
    """Log weights whose mean weight is 1 in each group, and the log of each group's former mean."""
    result, log_means = np.empty_like(log_weights), np.empty(len(groups))
    for index, group in enumerate(groups):
        top = log_weights[group].max()
        below = log_weights[group] - top
        rest = np.log(np.exp(below).mean())
        result[group], log_means[index] = below - rest, top + rest
    return result, log_means


def effective_size(weights: Floats) -> float:
    """How many equal samples these weights, which sum to 1, are worth."""
    return float(1 / (weights @ weights))


def tempered(weights: Floats, log_weights: Floats, groups: list[slice]) -> Floats:
    """`weights` that carry samples to another phi, eased back if too few samples bear them.

    Each group keeps its total, and within it the weights move towards its own `log_weights`.
    A little bias towards the nearest coarse points does less harm than an interval from a handful.
    """
    sizes = np.array([group.stop - group.start for group in groups])
    if effective_size(weights) >= (least := _LEAST_REPORTED * sizes.min()):
        return weights
    shares = np.repeat([weights[group].mean() for group in groups], sizes)
    log_ratios = np.log(np.maximum(weights, 1e-300)) - log_weights
    for power in 0.7 ** np.arange(1, 20):
        weights = shares * np.exp(normalised(log_weights + power * log_ratios, groups)[0])
        if effective_size(weights) >= least:
            break
    return weights


def systematic(weights: Floats, count: int, offset: float) -> Integers:
    """So many indices, each about as often as its weight calls for. `offset` is in [0, 1)."""
    cumulative = np.cumsum(weights)
    points = (np.arange(count) + offset) * (cumulative[-1] / count)
    return np.asarray(np.searchsorted(cumulative[:-1], points, side="right"))


def by_weight(log_weights: Floats, groups: list[slice], rng: Generator) -> tuple[Integers, Floats]:
    """Ancestors and their log weights, from `normalised` log weights.

    Resampling loses histories, so a group is left alone while its weights are still even enough.
    """
    ancestors, log_weights = np.arange(len(log_weights)), log_weights.copy()
    for group in groups:
        weights = np.exp(log_weights[group])
        if 1 / np.mean(weights**2) < _LEAST_ESS:
            ancestors[group] = group.start + systematic(weights, len(weights), rng.random())
            log_weights[group] = 0
    return ancestors, log_weights


def uniformly(groups: list[slice], rng: Generator) -> Integers:
    """Line 3 of Algorithm 2 as printed."""
    return np.concatenate([rng.integers(g.start, g.stop, size=g.stop - g.start) for g in groups])
