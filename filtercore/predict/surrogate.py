"""A Gaussian process that stands in for the filter when sensors are placed (docs/place.md).

Its variances can be had for any set of sensors at once, with no readings and no filtering. Points
are Cartesian, and on the globe in km, so that their distances are chords.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from filtercore.model.components.anomaly import accumulated
from filtercore.numerics.arrays import Floats, Integers

NEIGHBOURS = 32
"""How many of the nearest sensors a place is conditioned on."""

# The variance of the unknown mean, over the field's: all but flat.
_VAGUE = 100.0
# The largest noise, over its site's variance: the site then adds nothing to its neighbours.
_NOISIEST = 1e4
_MATCHING_ROUNDS, _BISECTIONS = 8, 16
# The levels' candidates: variances over that of the sites' means, and nuggets.
_SIZES, _NUGGETS = (0.03, 0.1, 0.3, 1.0, 3.0), (0.01, 0.1, 0.3, 0.55, 0.85)
_RANGES, _CLUMPS, _CLUMP_SIZE = 7, 12, 64
_BATCH = 128


class Draw(NamedTuple):
    """One value of the parameters."""

    alpha: float
    sigma2: float
    phi: float


class Levels(NamedTuple):
    """The covariance of the sites' lasting levels, which is exponential with a nugget."""

    variance: float
    range: float
    nugget: float
    periods: int = 1
    """How many periods a sensor has to learn its level in."""

    def at(self, distances: Floats) -> Floats:
        shared = (1 - self.nugget) * np.exp(distances / -self.range)
        return self.variance * np.where(distances > 0, shared, 1.0)


class Covariance(NamedTuple):
    """Equation 1, in layers: the anomalies at some equally likely draws, then any levels."""

    curve: Callable[[Floats], Floats]
    """The innovations' correlation at distances over phi, with no nugget."""
    nugget: float
    draws: Sequence[Draw]
    periods: int
    """How many periods the anomalies have built up over."""
    levels: Levels | None = None

    def sills(self) -> Floats:
        """(draws,): the anomalies' variance."""
        return np.array([x.sigma2 * accumulated(x.alpha, self.periods) for x in self.draws])

    def correlation(self, distances: Floats, phi: float) -> Floats:
        shared = (1 - self.nugget) * self.curve(distances / phi) if phi > 0 else 0.0
        return np.where(distances > 0, shared, 1.0)

    def at(self, distances: Floats) -> Floats:
        """(layers, *distances.shape)."""
        curves = {phi: self.correlation(distances, phi) for phi in {x.phi for x in self.draws}}
        pairs = zip(self.sills(), self.draws, strict=True)
        layers = [sill * (curves[x.phi] + _VAGUE) for sill, x in pairs]
        if self.levels:
            layers.append(self.levels.at(distances) + _VAGUE * self.levels.variance)
        return np.array(layers)

    def errors(self, noise: Floats) -> Floats:
        """(layers, *noise.shape): the variances of sensors' errors."""
        averaged = [noise / self.levels.periods] if self.levels else []
        return np.array([*[noise] * len(self.draws), *averaged])

    def total(self, variances: Floats) -> Floats:
        """The field's variances for each draw, from those for each layer."""
        return variances[:-1] + variances[-1] if self.levels else variances


class Sensors(NamedTuple):
    """Each sees the field at its point, (n, axes), with an error of the variance `noise`, (n,)."""

    points: Floats
    noise: Floats

    def some(self, rows: Integers) -> "Sensors":
        return Sensors(self.points[rows], self.noise[rows])


def apart(first: Floats, second: Floats) -> Floats:
    """(..., a, b): the distances between points (..., a, axes) and (..., b, axes)."""
    steps = (first[..., :, None, k] - second[..., None, :, k] for k in range(first.shape[-1]))
    return np.asarray(np.sqrt(sum(step**2 for step in steps)))


def closest(tree: KDTree, points: Floats, count: int) -> Integers:
    """(points, count): the rows of the tree's nearest points, or of all of them if fewer."""
    return np.asarray(tree.query(points, np.arange(1, min(count, tree.n) + 1))[1])


def others_near(tree: KDTree, rows: Integers) -> Integers:
    """The neighbours of the tree's own points, each without itself, even where twins tie."""
    near = closest(tree, tree.data[rows], NEIGHBOURS + 1)
    last = np.argsort(near == rows[:, None], axis=1, kind="stable")
    return np.take_along_axis(near, last, axis=1)[:, :-1]


def batches(count: int) -> Iterator[Integers]:
    """Rows, few enough at a time to bound the memory that they need."""
    return (np.arange(first, min(first + _BATCH, count)) for first in range(0, count, _BATCH))


def kriged(covariance: Covariance, near: Sensors, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Equation 2, for each of b sets of p points and the k sensors near them.

    For each layer and set: the weights (k, p), the variances (p,), and the covariances (p,)
    with the set's first point.
    """
    among = covariance.at(apart(near.points, near.points))
    among += covariance.errors(near.noise)[..., None] * np.eye(near.noise.shape[-1])
    cross = covariance.at(apart(near.points, points))
    weights: Floats = np.linalg.solve(among, cross).astype(float, copy=False)
    prior = covariance.at(apart(points[:, :1], points))[:, :, 0]
    variances = prior[..., :1] - np.einsum("dbkp,dbkp->dbp", weights, cross)
    shared = prior - np.einsum("dbkp,dbk->dbp", weights, cross[..., 0])
    return weights, np.maximum(variances, 0), shared


def matched(covariance: Covariance, points: Floats, variances: Floats) -> Sensors:
    """Equation 3: the sensors whose noise leaves each site with the filter's own variance."""
    wanted = np.maximum(variances, 1e-9 * covariance.sills().mean())
    middle = covariance._replace(draws=[Draw(*np.median(covariance.draws, axis=0))])
    near, noise = others_near(KDTree(points), np.arange(len(points))), wanted
    for _ in range(_MATCHING_ROUNDS):
        sensors = Sensors(points, noise)
        parts = (kriged(middle, sensors.some(near[i]), points[i, None]) for i in batches(len(near)))
        cavities = np.concatenate([left[..., 0] for _, left, _ in parts], axis=1)
        low, high = wanted / 2, _NOISIEST * wanted
        for _ in range(_BISECTIONS):
            own = np.sqrt(low * high)
            errors = middle.errors(own)
            is_low = middle.total(cavities * errors / (cavities + errors))[0] < wanted
            low, high = np.where(is_low, own, low), np.where(is_low, high, own)
        # Half a step in precision, since all the neighbours are moving too.
        noise = 2 / (1 / noise + 1 / own)
    return Sensors(points, noise)


def fitted_levels(
    covariance: Covariance, points: Floats, means: Floats, periods: int, span: tuple[float, float]
) -> Levels | None:
    """Equation 4, from the sites' `means` over some periods. `span` bounds the range."""
    spread, (alpha, _, phi) = float(means.var()), np.median(covariance.draws, axis=0)
    if len(means) < 3 or not spread:
        return None
    seeds = np.linspace(0, len(means) - 1, min(_CLUMPS, -(-len(means) // _CLUMP_SIZE))).astype(int)
    clumps = closest(KDTree(points), points[seeds], _CLUMP_SIZE)
    distances, values = apart(points[clumps], points[clumps]), means[clumps, None] - means.mean()
    lags = np.arange(periods)
    lasting = np.mean(min(abs(alpha), 1.0) ** np.abs(lags[:, None] - lags))
    known = lasting * covariance.sills().mean() * covariance.correlation(distances, phi)
    known += spread * (_VAGUE + 0.01 * np.eye(clumps.shape[1]))

    ranges = np.geomspace(*span, _RANGES)
    candidates = np.array(list(product(spread * np.array(_SIZES), ranges, _NUGGETS)))
    logs = np.empty(len(candidates))
    for index, candidate in enumerate(candidates):
        matrix = known + Levels(*candidate).at(distances)
        squares = (values * np.linalg.solve(matrix, values)).sum()
        logs[index] = -(np.linalg.slogdet(matrix)[1].sum() + squares) / 2
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    variance, _, nugget = (chances @ candidates).tolist()
    return Levels(variance, float(np.exp(chances @ np.log(candidates[:, 1]))), nugget, periods)
