"""The sufficient quantities: the paper's u and z in one.

With e_t = x_t - G_t beta, the residual sum of squares is S_0 - 2 alpha S_1 + alpha^2 S_2, where
S_0, S_1 and S_2 sum e_t' R^-1 e_t, e_t' R^-1 e_(t-1) and e_(t-1)' R^-1 e_(t-1) over time. Each is
a - 2 b' beta + beta' C beta, and C is the same for all samples. The grid is the last axis, along
which the loops vectorise.
"""

from typing import NamedTuple

import numpy as np

from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import in_parallel, kernel


class Sums(NamedTuple):
    """For each of S_0, S_1 and S_2."""

    own: Floats
    """(S, 3, 1 + m, J): a, then b."""
    common: Floats
    """(3, m, m, J): C."""


def no_sums(samples: int, covariates: int, points: int) -> Sums:
    """The sums before the first period."""
    own = np.zeros((samples, 3, 1 + covariates, points))
    return Sums(own, np.zeros((3, covariates, covariates, points)))


def extended(
    sums: Sums,
    ancestors: Integers,
    inverses: Floats,
    fields: tuple[Floats, Floats],
    covariates: tuple[Floats, Floats],
) -> Sums:
    """Each sample's ancestor's sums, plus one period.

    `inverses` is R^-1, (n, n, J). `fields` and `covariates` are this period's and the last, which
    are zero at first. The last period's fields are the ancestors'.
    """
    now, before = (np.tensordot(matrix.T, inverses, axes=1) for matrix in covariates)
    pairs = ((now, covariates[0]), (now, covariates[1]), (before, covariates[1]))
    common = np.array([np.einsum("anj,nb->abj", left, right) for left, right in pairs])
    own = np.empty_like(sums.own)
    in_parallel(_extend, len(own), own, sums.own, ancestors, inverses, *fields, now, before)
    return Sums(own, sums.common + (common + common.swapaxes(1, 2)) / 2)


def residual_squares(sums: Sums, alpha: Floats, beta: Floats) -> Floats:
    """(S, J): the sum over time of r' R^-1 r, where r = e_t - alpha e_(t-1)."""
    squares = np.zeros((len(alpha), sums.own.shape[-1]))
    in_parallel(_add_squares, len(alpha), squares, *sums, alpha, beta)
    return np.maximum(squares, 0, out=squares)


@kernel
def _extend(
    start: int,
    stop: int,
    own: Floats,
    previous: Floats,
    ancestors: Integers,
    inverses: Floats,
    fields: Floats,
    last_fields: Floats,
    weighted: Floats,
    last_weighted: Floats,
) -> None:
    sites, _, points = inverses.shape
    now, before = np.empty(points), np.empty(points)
    for sample in range(start, stop):
        x, last = fields[sample], last_fields[ancestors[sample]]
        sums, old = own[sample], previous[ancestors[sample]]
        for form in range(3):
            for row in range(sums.shape[1]):
                for j in range(points):
                    sums[form, row, j] = old[form, row, j]
        for a in range(sites):
            # R^-1 is symmetric: its lower triangle, with half the diagonal, serves for the whole.
            x_a, last_a = x[a], last[a]
            for j in range(points):
                now[j], before[j] = inverses[a, a, j] * x_a / 2, inverses[a, a, j] * last_a / 2
            for b in range(a):
                x_b, last_b = x[b], last[b]
                for j in range(points):
                    now[j] += inverses[a, b, j] * x_b
                    before[j] += inverses[a, b, j] * last_b
            for j in range(points):
                sums[0, 0, j] += 2 * x_a * now[j]
                sums[1, 0, j] += x_a * before[j] + last_a * now[j]
                sums[2, 0, j] += 2 * last_a * before[j]
            for c in range(len(weighted)):
                for j in range(points):
                    g, last_g = weighted[c, a, j], last_weighted[c, a, j]
                    sums[0, 1 + c, j] += g * x_a
                    sums[1, 1 + c, j] += (g * last_a + last_g * x_a) / 2
                    sums[2, 1 + c, j] += last_g * last_a


@kernel
def _add_squares(
    start: int, stop: int, squares: Floats, own: Floats, common: Floats, alpha: Floats, beta: Floats
) -> None:
    covariates, points = beta.shape[1], squares.shape[1]
    for sample in range(start, stop):
        total, sums = squares[sample], own[sample]
        for form, factor in enumerate((1.0, -2 * alpha[sample], alpha[sample] ** 2)):
            for j in range(points):
                total[j] += factor * sums[form, 0, j]
            for a in range(covariates):
                scale = factor * beta[sample, a]
                for j in range(points):
                    total[j] -= 2 * scale * sums[form, 1 + a, j]
                for b in range(a + 1):
                    both = scale * beta[sample, b] * (2 if b < a else 1)
                    for j in range(points):
                        total[j] += both * common[form, a, b, j]
