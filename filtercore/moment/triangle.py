"""Covariances as they are stored: the lower triangle, row by row, which halves a snapshot."""

import numpy as np

from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import inlined, kernel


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
def of_sums(means: Floats, triangles: Floats, sums: Integers) -> tuple[Floats, Floats]:
    """The means (P, k) and covariances (P, k, k) of sums of variables, which -1 pads in `sums`."""
    count, terms = sums.shape
    centres, covariances = np.zeros((len(means), count)), np.empty((len(means), count, count))
    for point in range(len(means)):
        for row in range(count):
            for k in range(terms):
                if sums[row, k] >= 0:
                    centres[point, row] += means[point, sums[row, k]]
            for column in range(row + 1):
                total = 0.0
                for k in range(terms):
                    for other in range(terms):
                        i, j = sums[row, k], sums[column, other]
                        if min(i, j) >= 0:
                            total += triangles[point, max(i, j) * (max(i, j) + 1) // 2 + min(i, j)]
                covariances[point, row, column] = covariances[point, column, row] = total
    return centres, covariances


def diagonal(triangles: Floats, rows: Integers) -> Floats:
    """The variances of some of the variables, at each point."""
    return triangles[:, rows * (rows + 3) // 2]


def block(triangle: Floats, rows: Integers) -> Floats:
    """The covariance matrix of some of the variables."""
    later = np.maximum.outer(rows, rows)
    return np.asarray(triangle[later * (later + 1) // 2 + np.minimum.outer(rows, rows)])


@kernel
def shift(
    mean: Floats, triangle: Floats, rows: Integers, gain: Floats, move: Floats, change: Floats
) -> None:
    """m += K move and C += K change K', where K is C's columns `rows` times `gain`."""
    size, count = len(mean), len(move)
    weights, scaled = np.zeros((count, size)), np.zeros((count, size))
    for i in range(size):
        for row in range(len(rows)):
            later, earlier = max(i, rows[row]), min(i, rows[row])
            for k in range(count):
                weights[k, i] += triangle[later * (later + 1) // 2 + earlier] * gain[row, k]
        for k in range(count):
            mean[i] += weights[k, i] * move[k]
            for other in range(count):
                scaled[k, i] += change[k, other] * weights[other, i]
    for i in range(size):
        entries = triangle[i * (i + 1) // 2 :]
        for k in range(count):
            factor, source = scaled[k, i], weights[k]
            for j in range(i + 1):
                entries[j] += factor * source[j]


@kernel
def marginals(
    means: Floats,
    triangles: Floats,
    decays: Floats,
    gained: Floats,
    columns: Integers,
    loadings: Floats,
) -> tuple[Floats, Floats]:
    """h'm and h'Ch at each site, (P, n), once the variables have decayed and gained variance."""
    shape = len(means), len(columns)
    centres, variances = np.zeros(shape), np.zeros(shape)
    for point in range(len(means)):
        for site in range(len(columns)):
            for k in range(columns.shape[1]):
                i = columns[site, k]
                first = loadings[site, k] * decays[point, i]
                centres[point, site] += first * means[point, i]
                variances[point, site] += loadings[site, k] ** 2 * gained[point, i]
                for other in range(columns.shape[1]):
                    j = columns[site, other]
                    entry = triangles[point, max(i, j) * (max(i, j) + 1) // 2 + min(i, j)]
                    second = loadings[site, other] * decays[point, j]
                    variances[point, site] += first * second * entry
    return centres, variances
