"""The field at a map's targets. The equations are those of docs/maps.md."""

import numpy as np

from filtercore.engine import Period
from filtercore.model import Model, Places
from filtercore.model.covariates import weekday
from filtercore.model.space import span
from filtercore.moment.bank import Bank, Dynamics
from filtercore.moment.layout import Layout
from filtercore.moment.prediction import blended
from filtercore.moment.track import Track
from filtercore.moment.triangle import of_sums
from filtercore.numerics.arrays import Floats, Integers
from filtercore.predict.kriging import Kriging, accumulated
from filtercore.predict.level_kriging import MATRICES, LevelFit, LevelKriging, Levels
from filtercore.predict.mixture import Mixture

# Targets are taken in blocks of this many, which bounds the memory that they need.
_BLOCK = 512


def map_footprint(layout: Layout, points: int, targets: int) -> float:
    """The bytes that a map adds to the peak of a step."""
    if not targets:
        return 0.0
    sites, has_levels = layout.sites, layout.size > layout.tide.stop
    size = layout.tide.stop + sites * has_levels
    held = points * size**2 + (8 + MATRICES * has_levels) * sites**2
    block = 10 * min(targets, _BLOCK) * size
    return float(8 * (held + block + targets * (3 * sites + 8 * points)))


class Mapper:
    """Maps one model at fixed targets."""

    def __init__(self, model: Model, bank: Bank, targets: Places) -> None:
        self._bank, self._kriging = bank, Kriging(model, bank.correlation, targets)
        self._levels = None
        if bank.layout.size > bank.layout.tide.stop:
            low, high = span(model.sites)
            between = bank.correlation.distances_to(model.sites)
            self._levels = LevelKriging(between, self._kriging.site_drift, (2 * low, high / 2))
        self._sums = [_sums(bank.layout, day) for day in range(7)]

    def field(self, track: Track, dynamics: Dynamics, period: Period, sites: Mixture) -> Mixture:
        """x at the targets after `period`, when x at the sites is `sites`."""
        kriging, layout, transition = self._kriging, self._bank.layout, dynamics.transition
        # An average over the parameters uses the design's centre and axes, and not its corners.
        points, shared = 2 * len(track.posterior.mean) + 1, layout.tide.stop
        gaussians = track.gaussians.mean[:points], track.gaussians.covariance[:points]
        centres, covariances = of_sums(*gaussians, self._sums[weekday(period.day)])
        if layout.lasting == layout.anomaly.start:
            # With no levels, a broken sensor's readings end up in its anomaly.
            centres[:, np.flatnonzero(track.sensors.apart > 1)] = 0
        fit = self._fit(centres[0], covariances[0], dynamics)
        covariates = kriging.covariates(track.counts.steps - 1, period)
        built_up = transition.sigma2 * accumulated(dynamics.values["alpha"], track.counts.steps)

        # Equations 1 and 2.
        means, variances = np.empty((2, points, len(covariates)))
        for start in range(0, len(covariates), _BLOCK):
            rows = slice(start, start + _BLOCK)
            loadings, level_left = np.ones((len(covariates[rows]), centres.shape[1])), np.zeros(1)
            loadings[:, layout.beta] = covariates[rows]
            if fit is not None:
                loadings[:, shared:], level_left = fit.at(
                    kriging.distances[rows], kriging.drift[rows]
                )
            for shape in np.unique(transition.shape[:points]):
                loadings[:, layout.anomaly], left = kriging.weights(dynamics.shapes[shape], rows)
                for point in np.flatnonzero(transition.shape[:points] == shape):
                    means[point, rows] = loadings @ centres[point]
                    carried = np.einsum("tk,tk->t", loadings @ covariances[point], loadings)
                    variances[point, rows] = carried + built_up[point] * left + level_left
        between_sites = blended(means, variances, track.posterior)
        return self._with_own(between_sites, sites, None if fit is None else fit.shares)

    def _fit(self, centre: Floats, covariance: Floats, dynamics: Dynamics) -> LevelFit | None:
        if self._levels is None:
            return None
        part, values = slice(self._bank.layout.tide.stop, None), dynamics.values
        # Only a reading ties a level to any other variable.
        reported = np.count_nonzero(covariance[part], axis=1) > 1
        prior = float(values["levels"][0] + values["weekly"][0])
        return self._levels.fit(Levels(centre[part], covariance[part, part], reported, prior))

    def _with_own(self, targets: Mixture, sites: Mixture, shares: Floats | None) -> Mixture:
        """Equation 10: a target at a site's place is that site, or a blend of twins."""
        for rows, members in self._kriging.own_places:
            weights = np.ones(members.shape) if shares is None else shares[members]
            weights[~weights.any(axis=1)] = 1
            weights = (weights / weights.sum(axis=1, keepdims=True))[..., None]
            targets.means[rows] = (weights * sites.means[members]).sum(axis=1)
            apart = (sites.means[members] - targets.means[rows, None]) ** 2
            targets.variances[rows] = (weights * (sites.variances[members] + apart)).sum(axis=1)
        return targets


def _sums(layout: Layout, day: int) -> Integers:
    """What a map is made of: the shared variables, then each site's level plus its weekday's."""
    starts = [layout.level.start] if layout.level.stop > layout.level.start else []
    if layout.weekly.stop > layout.weekly.start:
        starts.append(layout.weekly.start + day * layout.sites)
    shared = layout.tide.stop
    sums = np.full((shared + layout.sites * bool(starts), 2), -1)
    sums[:shared, 0] = np.arange(shared)
    for column, start in enumerate(starts):
        sums[shared:, column] = start + np.arange(layout.sites)
    return sums
