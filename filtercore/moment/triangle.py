"""Covariances as they are stored: the lower triangle, row by row, which halves a snapshot."""

import numpy as np

from filtercore.arrays import Floats, Integers
from filtercore.compiled import inlined, kernel


@inlined
def fold(matrix: Floats, triangle: Floats) -> None:
    """Write a symmetric matrix into `triangle`."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            triangle[i * (i + 1) // 2 + j] = matrix[i, j]


@inlined
def unfold(triangle: Floats, size: int) -> Floats:
    """The symmetric matrix of the first `size` variables."""
    matrix = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = triangle[i * (i + 1) // 2 + j]
    return matrix


@kernel
def square(triangle: Floats, size: int) -> Floats:
    """`unfold`, for use outside kernels."""
    return unfold(triangle, size)


def diagonal(triangles: Floats, part: slice) -> Floats:
    """The variances of some of the variables, at each point."""
    rows = np.arange(part.start, part.stop)
    return triangles[:, rows * (rows + 3) // 2]


@kernel
def marginals(
    means: Floats, triangles: Floats, decays: Floats, columns: Integers, loadings: Floats
) -> tuple[Floats, Floats]:
    """The mean and variance, (P, n), of each site's sum of `loadings * decays * variables`."""
    shape = len(means), len(columns)
    centres, variances = np.zeros(shape), np.zeros(shape)
    for point in range(len(means)):
        for site in range(len(columns)):
            for k in range(columns.shape[1]):
                i = columns[site, k]
                first = loadings[site, k] * decays[point, i]
                centres[point, site] += first * means[point, i]
                for other in range(columns.shape[1]):
                    j = columns[site, other]
                    entry = triangles[point, max(i, j) * (max(i, j) + 1) // 2 + min(i, j)]
                    second = loadings[site, other] * decays[point, j]
                    variances[point, site] += first * second * entry
    return centres, variances
