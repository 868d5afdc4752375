"""The central composite design at which filters run, and the quadratic that they give."""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from filtercore import tuning
from filtercore.numerics.arrays import Floats
from filtercore.numerics.compiled import kernel

_CORNER = tuning.RADIUS / 2**0.5
# Corners measure how parameters interact, but their number doubles with each one.
_MOST_WITH_CORNERS = 4


class Quadratic(NamedTuple):
    """The log density `slope' u - u' curvature u / 2`."""

    slope: Floats
    curvature: Floats

    def plus(self, other: "Quadratic") -> "Quadratic":
        """The product of the two densities."""
        return Quadratic(self.slope + other.slope, self.curvature + other.curvature)


class Normal(NamedTuple):
    """A Gaussian over the parameters in a design's units, where a perfect fit is standard."""

    mean: Floats
    covariance: Floats

    def misfit(self) -> float:
        """1 once the mean is a unit from the centre, or a variance is out by enough."""
        least, *_, most = np.linalg.eigvalsh(self.covariance).tolist()
        return max(
            math.hypot(*self.mean.tolist()), math.log(max(most, 1 / least), tuning.VARIANCE_MISFIT)
        )

    def average(self, values: Floats) -> tuple[Floats, Floats]:
        """Equation 19: the mean and variance, (k,), of quantities known at the points, (P, k)."""
        return _average(*map(np.ascontiguousarray, (values, *self)))


@kernel
def _average(values: Floats, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Of the quadratics through the points on the axes, which are not extrapolated beyond them."""
    size, length, largest = len(mean), 0.0, 0.0
    shifts, squares, slopes = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        length += mean[i] ** 2
    for i in range(size):
        shifts[i] = mean[i] / max(math.sqrt(length), tuning.RADIUS)
        squares[i] = shifts[i] ** 2 + min(covariance[i, i], 1.0) / tuning.RADIUS**2
        largest = max(largest, squares[i])
    centres, spreads = np.empty(values.shape[1]), np.zeros(values.shape[1])
    for k in range(len(centres)):
        centres[k] = values[0, k]
        for i in range(size):
            ahead, behind = values[1 + i, k] - values[0, k], values[1 + size + i, k] - values[0, k]
            slopes[i] = (ahead - behind) / (2 * tuning.RADIUS)
            centres[k] += shifts[i] * (ahead - behind) / 2
            centres[k] += squares[i] / max(largest, 1.0) * (ahead + behind) / 2
        for i in range(size):
            for j in range(size):
                spreads[k] += slopes[i] * covariance[i, j] * slopes[j]
    return centres, spreads


class CompositeDesign(NamedTuple):
    """Equation 17: the point u stands for the coordinates `centre + axes @ u`."""

    centre: Floats
    axes: Floats
    """Lower triangular, so that most points share the first coordinates: the correlation's."""

    def points(self) -> Floats:
        """(P, d)."""
        return self.centre + offsets(len(self.centre)) @ self.axes.T

    def to_global(self, local: Quadratic) -> Quadratic:
        """A quadratic in u, as one in the coordinates."""
        inverse = np.linalg.inv(self.axes)
        curvature = inverse.T @ local.curvature @ inverse
        return Quadratic(inverse.T @ local.slope + curvature @ self.centre, curvature)

    def to_local(self, whole: Quadratic) -> Quadratic:
        """A quadratic in the coordinates, as one in u."""
        slope = self.axes.T @ (whole.slope - whole.curvature @ self.centre)
        return Quadratic(slope, self.axes.T @ whole.curvature @ self.axes)

    def normal(self, local: Quadratic) -> Normal:
        """The Gaussian with this log density, its mean held to where the fit can be believed."""
        precisions, directions = np.linalg.eigh(local.curvature)
        precisions = np.maximum(precisions, 1 / 4)
        slope, damping = local.slope @ directions, 0.0
        while True:
            mean = directions @ (slope / (precisions + damping))
            if not (
                mean @ mean > tuning.TRUST_RADIUS**2
                or np.abs(self.axes @ mean).max() > tuning.LONGEST_STEP
            ):
                return Normal(mean, directions / precisions @ directions.T)
            damping = 1.5 * damping + 0.1

    def moved(self, posterior: Normal) -> "CompositeDesign":
        """The design that fits this distribution, or a step towards it."""
        variances, directions = np.linalg.eigh(posterior.covariance)
        root = self.axes @ directions * np.sqrt(np.clip(variances, 1 / 16, 2))
        return CompositeDesign(
            self.centre + self.axes @ posterior.mean, np.linalg.cholesky(root @ root.T)
        )


@cache
def offsets(size: int) -> Floats:
    """(P, d): the centre, a point ahead on each axis, one behind on each, then any corners."""
    axial = tuning.RADIUS * np.eye(size)
    corners = product((-_CORNER, _CORNER), repeat=size) if size <= _MOST_WITH_CORNERS else ()
    return np.vstack([np.zeros(size), axial, -axial, *corners])


def differences(values: Floats, size: int) -> tuple[Floats, Floats]:
    """First and second derivatives along each axis, (d, ...), of values at the points, (P, ...)."""
    ahead, behind = values[1 : size + 1], values[size + 1 : 2 * size + 1]
    return (ahead - behind) / (2 * tuning.RADIUS), (
        ahead + behind - 2 * values[0]
    ) / tuning.RADIUS**2


def fit(log_density: Floats, information: Floats) -> Quadratic:
    """Equation 18: the quadratic through a log density at the points, (P,).

    `information`, (d, d), sums the outer products of the readings' scores. It keeps the curvature
    positive, and stands in for the corners where there are none.
    """
    size = len(information)
    slope, second = differences(log_density, size)
    expected = np.maximum(information.diagonal(), 1e-12)
    diagonal = np.maximum(-second, expected / 4)
    corners = offsets(size)[2 * size + 1 :] / _CORNER**2
    if not len(corners):
        shrink = np.sqrt(np.minimum(diagonal / expected, 1))
        curvature = information * shrink * shrink[:, None]
        np.fill_diagonal(curvature, diagonal)
        return Quadratic(slope, curvature)
    heights = (log_density[2 * size + 1 :] - log_density[0]) / len(corners)
    curvature = -(corners.T * heights) @ corners
    np.fill_diagonal(curvature, diagonal)
    sizes, directions = np.linalg.eigh(curvature)
    # The slope averaged over all the points feels the skew, and so leads to the mean, not the mode.
    slope = (slope + heights @ corners) / 2
    return Quadratic(slope, directions * np.abs(sizes) @ directions.T)
