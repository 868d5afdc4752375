"""Cholesky factors of small matrices, in place: a call to LAPACK would cost more than the work."""

import math

from filtercore.numerics.arrays import Floats
from filtercore.numerics.compiled import inlined


@inlined
def factorise(matrix: Floats) -> None:
    """Overwrite the lower triangle with L, where L L' is the matrix, but with 1 / L_ii for L_ii."""
    for j in range(len(matrix)):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        inverse = matrix[j, j] = 1 / math.sqrt(max(pivot, 1e-14 * matrix[j, j]))
        for i in range(j + 1, len(matrix)):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = value * inverse


@inlined
def solve_lower(factor: Floats, vector: Floats) -> None:
    """Overwrite v with L^-1 v."""
    for i in range(len(vector)):
        value = vector[i]
        for k in range(i):
            value -= factor[i, k] * vector[k]
        vector[i] = value * factor[i, i]


@inlined
def solve_upper(factor: Floats, vector: Floats) -> None:
    """Overwrite v with L'^-1 v."""
    for i in range(len(vector) - 1, -1, -1):
        value = vector[i] = vector[i] * factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * value


@inlined
def invert(factor: Floats, inverse: Floats) -> None:
    """Write L^-1 into the lower triangle of `inverse`."""
    for i in range(len(factor)):
        for j in range(i):
            inverse[i, j] = 0.0
        for k in range(i):
            value = factor[i, k] * factor[i, i]
            for j in range(k + 1):
                inverse[i, j] -= value * inverse[k, j]
        inverse[i, i] = factor[i, i]


@inlined
def log_determinant(factor: Floats) -> float:
    """Of the matrix that was factorised."""
    total, product = 0.0, 1.0
    for i in range(len(factor)):
        product *= factor[i, i]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return -2 * (total + math.log(product))
