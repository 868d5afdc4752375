"""What is known of the latent variables, in the one form that forecasts and reports start from."""

from typing import NamedTuple

import numpy as np

from filtercore.model.components.anomaly import accumulated
from filtercore.model.components.base import Loading
from filtercore.moment.bank import Dynamics
from filtercore.moment.design import Normal
from filtercore.moment.tiles import CORE, Tiling
from filtercore.moment.triangle import marginals
from filtercore.moment.update import Gaussians
from filtercore.numerics.arrays import Floats
from filtercore.predict.mixture import Mixture

# The three-point Gauss-Hermite rule.
_NODES, _WEIGHTS = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6

ONE_POINT = Normal(np.empty(0), np.empty((0, 0)))
"""The posterior of parameters that are taken as known."""


class Belief(NamedTuple):
    """The filters at P points. With several tiles, there is one point."""

    gaussians: Gaussians
    tiling: Tiling
    dynamics: Dynamics
    posterior: Normal
    """Which says how to average over the points."""
    steps: int

    def at_points(self, loading: Loading, periods: int) -> tuple[Floats, Floats]:
        """The mean and variance of x at each point, (P, n), so many periods after the last."""
        decay, gained = self.dynamics.transition[:2]
        if periods != 1:
            gained = gained * (accumulated(decay, periods) if periods else 0.0)
            decay = decay**periods
        mean, covariance, _ = self.gaussians
        if len(self.tiling.tiles) == 1:
            return marginals(mean, covariance, decay, gained, *loading)
        found, stacked = np.empty((2, 1, len(loading.columns))), np.array([mean, decay, gained])
        for tile in self.tiling.tiles:
            core, own = tile.sites[tile.turn == CORE], stacked.take(tile.variables, axis=2)
            rows = tile.located(loading.columns[core]), loading.weights[core]
            found[:, :, core] = marginals(own[0], covariance[:, tile.span], own[1], own[2], *rows)
        return found[0], found[1]

    def blended(self, means: Floats, variances: Floats) -> Mixture:
        """From Gaussians at the points, (P, k). An uncertain variance gives heavier tails."""
        if len(means) == 1:
            return Mixture(np.ones(1), means.T, np.maximum(variances.T, 1e-100))
        count, logs = means.shape[1], np.log(np.maximum(variances, 1e-100))
        centre, spread = self.posterior.average(np.hstack([means, logs]))
        log_variances = centre[count:, None] + np.sqrt(spread[count:, None]) * _NODES
        return Mixture(_WEIGHTS, centre[:count, None], np.exp(log_variances) + spread[:count, None])
