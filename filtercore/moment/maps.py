"""The field at a map's targets. The equations are those of docs/maps.md."""

from functools import lru_cache

import numpy as np

from filtercore.engine import Period
from filtercore.model import Model, Places
from filtercore.model.components.anomaly import accumulated
from filtercore.model.covariates import Design
from filtercore.model.space import nearest, some, span
from filtercore.model.state_space import StateSpace
from filtercore.moment.belief import Belief
from filtercore.moment.screening import Sensors
from filtercore.moment.tiles import Tile, Tiling
from filtercore.moment.triangle import of_sums
from filtercore.numerics.arrays import Floats, Integers, Mask
from filtercore.numerics.compiled import on_all_cores
from filtercore.predict.kriging import Kriging, check_targets
from filtercore.predict.level_kriging import MATRICES, LevelFit, LevelKriging, Levels
from filtercore.predict.mixture import Mixture

# Targets are taken in blocks of this many, which bounds the memory that they need.
_BLOCK = 512
# A target is a blend of the maps of the tiles that own so many of its nearest sites.
_BLENDED = 6


def map_footprint(space: StateSpace, sites: int, points: int, targets: int) -> float:
    """The bytes that a map adds to the peak of a step, where the largest tile has these sites."""
    if not targets:
        return 0.0
    has_levels = "site" in space.scopes
    size = np.count_nonzero(space.scopes == "network") + sites * (1 + has_levels)
    held = points * size**2 + (8 + MATRICES * has_levels) * sites**2
    block = 10 * min(targets, _BLOCK) * size
    return float(8 * (held + block + targets * (3 * sites + 8 * points + 40)))


class Mapper:
    """Maps one model at fixed targets."""

    def __init__(self, model: Model, targets: Places) -> None:
        check_targets(model, targets)
        Design(model, targets)  # Refuses targets that lack a covariate.
        self._model, self._targets = model, targets
        self._whole = lru_cache(maxsize=1)(lambda tiling: _TileMap(tiling.tiles[0], targets))
        self._shares = lru_cache(maxsize=1)(self._shares_of)

    def field(self, belief: Belief, period: Period, sites: Mixture, heard: Sensors) -> Mixture:
        """x at the targets after `period`, when x at the sites is `sites`."""
        if len(belief.tiling.tiles) == 1:
            return self._whole(belief.tiling).field(belief, period, sites, heard)

        def share(part: tuple[Tile, Integers, Floats]) -> Floats:
            # Made afresh each time: kept for every tile, they would be most of the memory.
            own = _TileMap(part[0], some(self._targets, part[1]), coarse=True)
            return np.multiply(own.field(belief, period, sites, heard)[1:], part[2][:, None])

        parts, total = self._shares(belief.tiling), np.zeros((2, len(self._targets), 1))
        for (_, rows, _), moments in zip(parts, on_all_cores(share, parts), strict=True):
            total[:, rows] += moments
        return Mixture(np.ones(1), *total)

    def _shares_of(self, tiling: Tiling) -> list[tuple[Tile, Integers, Floats]]:
        """Equation 11: each tile's targets, and its weight at each. They change smoothly."""
        away, sites = nearest(self._targets, self._model.sites, _BLENDED + 1)
        away = np.maximum(away, 1e-9 * away[:, -1:] + 1e-30)
        weights = (away[:, -1:] / away[:, :-1] - 1) ** 2 + 1e-30
        weights /= weights.sum(axis=1, keepdims=True)
        count = len(self._targets)
        pairs = tiling.owner[sites[:, :-1]] * count + np.arange(count)[:, None]
        pairs, each = np.unique(pairs.ravel(), return_inverse=True)
        shares, (owners, rows) = (
            np.bincount(each, weights.ravel()).astype(float),
            np.divmod(pairs, count),
        )
        groups = np.split(np.arange(len(pairs)), np.flatnonzero(np.diff(owners)) + 1)
        return [(tiling.tiles[owners[group[0]]], rows[group], shares[group]) for group in groups]


class _TileMap:
    """The map that one tile's sites give. A `coarse` one tries fewer variograms."""

    def __init__(self, tile: Tile, targets: Places, coarse: bool = False) -> None:
        self._tile, self._space = tile, StateSpace(tile.model)
        self._kriging = Kriging(tile.model, tile.correlation, targets)
        self._levels, self._shared = None, np.flatnonzero(self._space.scopes != "site")
        if "site" in self._space.scopes:
            low, high = span(tile.model.sites)
            between, drift = (
                tile.correlation.distances_to(tile.model.sites),
                self._kriging.site_drift,
            )
            self._levels = LevelKriging(between, drift, (2 * low, high / 2), coarse)

    def field(self, belief: Belief, period: Period, sites: Mixture, heard: Sensors) -> Mixture:
        kriging, space, dynamics, own_sites = (
            self._kriging,
            self._space,
            belief.dynamics,
            self._tile.sites,
        )
        if period.varying is not None:
            period = period._replace(varying=period.varying[own_sites])
        # An average over the parameters uses the design's centre and axes, and not its corners.
        points, shared = 2 * len(belief.posterior.mean) + 1, len(self._shared)
        mean, covariance, _ = (part[:points] for part in self._tile.part(belief.gaussians))
        step, shapes = belief.steps - 1, dynamics.transition.shape[:points]
        at_sites = space.covariates.matrix(step, period.day, period.varying)
        own = space.loading_at(at_sites, period.day, "site").columns
        centres, covariances = of_sums(mean, covariance, _sums(space, self._shared, own))
        if not space.shifted:
            # With no levels, a broken sensor's readings end up in its anomaly.
            centres[:, np.flatnonzero(heard.apart[own_sites] > 1)] = 0
        fit = self._fit(centres[0], covariances[0], belief, ~heard.new[own_sites])
        covariates = kriging.covariates(step, period)
        built_up = dynamics.values["sigma2"] * accumulated(dynamics.values["alpha"], step + 1)

        # Equations 1 and 2.
        means, variances = np.empty((2, points, len(covariates)))
        for start in range(0, len(covariates), _BLOCK):
            rows = slice(start, start + _BLOCK)
            loadings, level_left = np.zeros((len(covariates[rows]), centres.shape[1])), np.zeros(1)
            columns, weights = space.loading_at(covariates[rows], period.day, "network")
            np.put_along_axis(loadings, np.searchsorted(self._shared, columns), weights, axis=1)
            if fit is not None:
                loadings[:, shared:], level_left = fit.at(
                    kriging.distances[rows], kriging.drift[rows]
                )
            for shape in np.unique(shapes):
                loadings[:, : space.sites], left = kriging.weights(dynamics.shapes[shape], rows)
                for point in np.flatnonzero(shapes == shape):
                    means[point, rows] = loadings @ centres[point]
                    carried = np.einsum("tk,tk->t", loadings @ covariances[point], loadings)
                    variances[point, rows] = carried + built_up[point] * left + level_left
        between_sites = belief.blended(means, variances)
        return self._with_own(between_sites, sites, None if fit is None else fit.shares)

    def _fit(
        self, centre: Floats, covariance: Floats, belief: Belief, reported: Mask
    ) -> LevelFit | None:
        if self._levels is None:
            return None
        transition = belief.dynamics.transition
        part, values = slice(len(self._shared), None), belief.dynamics.values
        prior = sum(values[c.name][0] for c in self._space.components if c.scope == "site")
        prior += belief.steps * transition.variance[0, transition.shifted]
        return self._levels.fit(Levels(centre[part], covariance[part, part], reported, prior))

    def _with_own(self, targets: Mixture, sites: Mixture, shares: Floats | None) -> Mixture:
        """Equation 10: a target at a site's place is that site, or a blend of twins."""
        for rows, members in self._kriging.own_places:
            weights = np.ones(members.shape) if shares is None else shares[members]
            weights[~weights.any(axis=1)] = 1
            weights = (weights / weights.sum(axis=1, keepdims=True))[..., None]
            means, variances = (part[self._tile.sites[members]] for part in sites[1:])
            targets.means[rows] = (weights * means).sum(axis=1)
            apart = (means - targets.means[rows, None]) ** 2
            targets.variances[rows] = (weights * (variances + apart)).sum(axis=1)
        return targets


def _sums(space: StateSpace, shared: Integers, own: Integers) -> Integers:
    """What a map is made of: each shared variable, then the sum of each site's own."""
    sums = np.full((len(shared) + space.sites * bool(own.size), max(own.shape[1], 1)), -1)
    sums[: len(shared), 0] = shared
    if own.size:
        sums[len(shared) :] = own
    return sums
