"""The field at a map's targets. The equations are those of docs/maps.md."""

import numpy as np

from filtercore.engine import Period
from filtercore.model import Model, Places
from filtercore.model.components.anomaly import accumulated
from filtercore.model.space import span
from filtercore.model.state_space import StateSpace
from filtercore.moment.bank import Bank, Dynamics
from filtercore.moment.prediction import blended
from filtercore.moment.track import Track
from filtercore.moment.triangle import of_sums
from filtercore.numerics.arrays import Floats, Integers
from filtercore.predict.kriging import Kriging
from filtercore.predict.level_kriging import MATRICES, LevelFit, LevelKriging, Levels
from filtercore.predict.mixture import Mixture

# Targets are taken in blocks of this many, which bounds the memory that they need.
_BLOCK = 512


def map_footprint(space: StateSpace, points: int, targets: int) -> float:
    """The bytes that a map adds to the peak of a step."""
    if not targets:
        return 0.0
    sites, has_levels = space.sites, "site" in space.scopes
    size = np.count_nonzero(space.scopes != "site") + sites * has_levels
    held = points * size**2 + (8 + MATRICES * has_levels) * sites**2
    block = 10 * min(targets, _BLOCK) * size
    return float(8 * (held + block + targets * (3 * sites + 8 * points)))


class Mapper:
    """Maps one model at fixed targets."""

    def __init__(self, model: Model, bank: Bank, targets: Places) -> None:
        self._bank, self._kriging = bank, Kriging(model, bank.correlation, targets)
        self._levels, self._shared = None, np.flatnonzero(bank.space.scopes != "site")
        if "site" in bank.space.scopes:
            low, high = span(model.sites)
            between = bank.correlation.distances_to(model.sites)
            self._levels = LevelKriging(between, self._kriging.site_drift, (2 * low, high / 2))

    def field(self, track: Track, dynamics: Dynamics, period: Period, sites: Mixture) -> Mixture:
        """x at the targets after `period`, when x at the sites is `sites`."""
        kriging, space, transition = self._kriging, self._bank.space, dynamics.transition
        # An average over the parameters uses the design's centre and axes, and not its corners.
        points, shared = 2 * len(track.posterior.mean) + 1, len(self._shared)
        gaussians = track.gaussians.mean[:points], track.gaussians.covariance[:points]
        step = track.counts.steps - 1
        at_sites = space.covariates.matrix(step, period.day, period.varying)
        own = space.loading_at(at_sites, period.day, "site").columns
        centres, covariances = of_sums(*gaussians, _sums(space, self._shared, own))
        if not space.shifted:
            # With no levels, a broken sensor's readings end up in its anomaly.
            centres[:, np.flatnonzero(track.sensors.apart > 1)] = 0
        fit = self._fit(centres[0], covariances[0], dynamics)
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
            for shape in np.unique(transition.shape[:points]):
                loadings[:, : space.sites], left = kriging.weights(dynamics.shapes[shape], rows)
                for point in np.flatnonzero(transition.shape[:points] == shape):
                    means[point, rows] = loadings @ centres[point]
                    carried = np.einsum("tk,tk->t", loadings @ covariances[point], loadings)
                    variances[point, rows] = carried + built_up[point] * left + level_left
        between_sites = blended(means, variances, track.posterior)
        return self._with_own(between_sites, sites, None if fit is None else fit.shares)

    def _fit(self, centre: Floats, covariance: Floats, dynamics: Dynamics) -> LevelFit | None:
        if self._levels is None:
            return None
        part, values = slice(len(self._shared), None), dynamics.values
        # Only a reading ties a level to any other variable.
        reported = np.count_nonzero(covariance[part], axis=1) > 1
        prior = sum(values[c.name][0] for c in self._bank.space.components if c.scope == "site")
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


def _sums(space: StateSpace, shared: Integers, own: Integers) -> Integers:
    """What a map is made of: each shared variable, then the sum of each site's own."""
    sums = np.full((len(shared) + space.sites * bool(own.size), max(own.shape[1], 1)), -1)
    sums[: len(shared), 0] = shared
    if own.size:
        sums[len(shared) :] = own
    return sums
