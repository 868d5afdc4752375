"""The sites' lasting levels, kriged to other places. The equations are those of docs/maps.md.

The filter takes the levels to be independent, so it says nothing of the level between sites. Here
they get a variogram, whose range and nugget are averaged over their posterior on a grid. The result
is a weight for each site, and the variance that those weights leave. Nothing is remembered.

Use `LevelKriging.fit` once a period, and `LevelFit.at` for any number of targets.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from filtercore.numerics.arrays import Floats, Mask
from filtercore.predict.spatial_outliers import robust_residuals, spatial_trust

# The nugget's candidates, as shares of the sites' mean semivariance.
_NUGGETS = np.array([0.01, 0.1, 0.3, 0.55, 0.85])
_RANGES = 7
# Of a covariate's effect per standard deviation, against the levels' spread: all but flat.
_DRIFT_PRECISION = 0.01
# Error variances over the levels' spread. A level is exact below one, unused above the other.
_EXACT, _UNUSED = 2.0**-6, 2.0**20

MATRICES = _RANGES * (2 * len(_NUGGETS) + 3) + 10
"""How many n by n matrices a fit holds at its peak."""


class Levels(NamedTuple):
    """What the filter knows of the n sites' levels."""

    mean: Floats
    covariance: Floats
    reported: Mask
    """(n,): whether any reading has informed the level."""
    prior_variance: float


class _Variograms(NamedTuple):
    """Equation 3 without its nugget, at each range."""

    ranges: Floats
    sills: Floats

    def at(self, distances: Floats, index: int) -> Floats:
        return np.asarray(np.expm1(distances / -self.ranges[index]) * -self.sills[index])


class LevelFit(NamedTuple):
    """One period's kriging, averaged over the candidates."""

    shares: Floats
    """(n,): how far each site counts among others at the same place, from 0 to 1."""
    variograms: _Variograms
    gains: Floats
    """(ranges, n, n): from each range's variogram at a target to the weights."""
    drift_gain: Floats
    """(1 + q, n): likewise, from a constant and the target's covariates."""
    scales: Floats
    """(ranges,): the averaged variogram is these times `variograms`, plus `nugget`."""
    nugget: float
    between: Floats
    """(n, n): that variogram among the sites."""

    def at(self, distances: Floats, drift: Floats) -> tuple[Floats, Floats]:
        """Equations 7 and 8: the weights, (targets, n), and the variance that they leave."""
        weights = self.drift_gain[0] + drift @ self.drift_gain[1:]
        averaged = np.full(distances.shape, self.nugget)
        for index, (gain, scale) in enumerate(zip(self.gains, self.scales, strict=True)):
            variogram = self.variograms.at(distances, index)
            weights -= variogram @ gain
            averaged += scale * variogram
        left = np.einsum("tn,tn->t", weights, 2 * averaged - weights @ self.between)
        return weights, np.maximum(left, 0)


class LevelKriging:
    """For sites at these distances, (n, n), with these covariates that are fixed in time, (n, q).

    `span` is the shortest and the longest range to try. If `coarse`, fewer candidates are tried.
    """

    def __init__(
        self, between: Floats, drift: Floats, span: tuple[float, float], coarse: bool = False
    ) -> None:
        self._nuggets = _NUGGETS[:: 1 + coarse]
        self._between, count = between, len(between)
        self._drift = np.column_stack([np.ones(count), drift])
        # A covariate that is the same at every site cannot be told from the constant.
        varies = np.ptp(drift, axis=0) > 0
        self._drift[:, 1:] *= varies
        self._precisions = np.append(0, np.where(varies, _DRIFT_PRECISION * drift.var(axis=0), 1))
        self._used = np.append(True, varies)[:, None]
        ranges, apart = np.geomspace(*span, _RANGES)[coarse :: 1 + coarse], between[between > 0]
        means = [-np.expm1(-apart / each).mean() if len(apart) else 1.0 for each in ranges]
        self._variograms = _Variograms(ranges, 1 / np.array(means))
        self._shapes = np.array(
            [self._variograms.at(between, index) for index in range(len(ranges))]
        )
        self._solved = lru_cache(maxsize=1)(self._solve)

    def fit(self, levels: Levels) -> LevelFit:
        """The posterior of the range and the nugget, as the kriging that it leads to."""
        count = len(levels.mean)
        known = np.flatnonzero(levels.reported | ~levels.reported.any())
        among, mean = np.ix_(known, known), levels.mean[known]
        own = _conditional_variances(levels.covariance[among])
        # A broken site bends the filter's coefficients, and the other sites' levels make up for it.
        residuals = robust_residuals(mean, self._drift[known])
        trust = spatial_trust(residuals, self._between[among], float(np.median(own)))

        # Equation 5. Precision is no part of it: with counts, that would favour the high levels.
        credit = trust / trust.sum()
        spread = credit @ ((residuals - credit @ residuals) ** 2 + own)
        errors = np.full(count, np.inf)
        errors[known] = _rounded(1 / np.maximum(trust, 1e-30) - 1)
        shares, values = 1 / (1 + errors), np.zeros(count)
        values[known] = mean - credit @ mean

        # Equation 6. An outlier inflates the filter's prior variance, which is then no guide.
        inverses, log_determinants = self._solved(errors.tobytes())
        guess = spread + trust.min() * (levels.prior_variance - spread)
        squares = np.maximum(inverses[..., :count, :] @ values @ values, 0) + guess
        effective = max(shares.sum(), 1.0)
        logs = -(log_determinants + (effective + 2) * np.log(squares)) / 2
        chances = np.exp(logs - logs.max())
        chances /= chances.sum()
        scaled = chances * (squares + (effective - 1) * (credit @ own)) / effective

        scales, nugget = scaled @ (1 - self._nuggets), float((scaled @ self._nuggets).sum())
        gains = np.einsum("rv,rvij->rij", chances * (1 - self._nuggets), inverses[..., :count, :])
        drift_gain = np.einsum("rv,rvij->ij", chances, inverses[..., count:, :]) * self._used
        between = np.tensordot(scales, self._shapes, 1) + nugget * (1 - np.eye(count))
        shares[known] /= 1 + _rounded(own / spread)
        return LevelFit(shares, self._variograms, gains, drift_gain, scales, nugget, between)

    def _solve(self, key: bytes) -> tuple[Floats, Floats]:
        """For each candidate: the first n columns of M's inverse, and log |det M| (equation 4)."""
        errors, count = np.frombuffer(key), len(self._between)
        used = np.flatnonzero(np.isfinite(errors))
        size, terms = len(used), len(self._precisions)
        among, kept = np.ix_(used, used), np.ix_(np.append(used, count + np.arange(terms)), used)
        drift, diagonal, units = self._drift[used], np.arange(size), np.eye(size + terms, size)
        system = np.block([[np.zeros((size, size)), drift], [drift.T, -np.diag(self._precisions)]])
        inverses = np.zeros((len(self._shapes), len(self._nuggets), count + terms, count))
        log_determinants = np.empty(inverses.shape[:2])
        for index, shape in enumerate(self._shapes):
            for column, nugget in enumerate(self._nuggets):
                system[:size, :size] = -nugget - (1 - nugget) * shape[among]
                system[diagonal, diagonal] = errors[used]
                factors, _, solution, _ = lapack.dgesv(system, units)
                inverses[index, column][kept] = solution
                log_determinants[index, column] = np.log(np.abs(factors.diagonal())).sum()
        return inverses, log_determinants


def _conditional_variances(covariance: Floats) -> Floats:
    """Of each level given the others: without the doubt that all of them share with beta."""
    sizes, directions = np.linalg.eigh(covariance)
    return np.asarray(1 / (directions**2 @ (1 / np.maximum(sizes, 1e-15 * sizes[-1]))))


def _rounded(errors: Floats) -> Floats:
    """To a power of two, so that the kriging systems seldom change from one period to the next."""
    powers = np.exp2(np.round(np.log2(np.maximum(errors, _EXACT))))
    return np.where(powers > _UNUSED, np.inf, np.where(powers > _EXACT, powers, 0.0))
