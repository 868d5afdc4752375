"""Summaries of weighted samples, and of a posterior on a grid."""

import numpy as np

from filtercore.engine import Summary
from filtercore.numerics.arrays import Floats


def moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted mean and standard deviation along the first axis."""
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


def sample_summary(values: Floats, weights: Floats, interval: float) -> Summary:
    """Of each column of `values`, (samples, k), under `weights` that sum to 1."""
    ends = np.empty((2, values.shape[1]))
    for index, column in enumerate(np.ascontiguousarray(values.T)):
        order = np.argsort(column)
        below = np.cumsum(weights[order]) - weights[order] / 2
        ends[:, index] = np.interp(_ends(interval), below, column[order])
    return Summary(*moments(values, weights), *ends)


def grid_summary(grid: Floats, weights: Floats, interval: float) -> Summary:
    """The interval interpolates the cdf, with each point's weight spread over its cell."""
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    lower, upper = np.interp(_ends(interval), np.concatenate([[0], np.cumsum(weights)]), edges)
    mean, sd = moments(grid, weights)
    return Summary(mean, sd, np.minimum(lower, mean), np.maximum(upper, mean))


def split(summary: Summary) -> list[Summary]:
    """One scalar summary for each element."""
    return [Summary(*parts) for parts in zip(*summary, strict=True)]


def _ends(interval: float) -> tuple[float, float]:
    return (1 - interval) / 2, (1 + interval) / 2
