"""The field at unmonitored places, given what is known of it at the sites.

Space and time separate in this model. So a place's anomaly x* - G* beta is the kriged anomaly of
the sites in the same period, plus an autoregression that is independent of all the data.
"""

import numpy as np
from scipy import linalg

from filtercore.arrays import Floats
from filtercore.covariates import Design
from filtercore.engine import Period
from filtercore.model import Model, ModelError, Places
from filtercore.space import Correlation, Shape, distances


def accumulated(alpha: Floats | float, periods: int) -> Floats:
    """1 + alpha^2 + alpha^4 + ...: the variance that so many unit innovations build up."""
    log_square = np.log(np.clip(np.square(alpha), 1e-300, 1 - 1e-16))
    return np.asarray(np.expm1(periods * log_square) / np.expm1(log_square))


class Kriging:
    """Predicts a model's field at fixed targets."""

    def __init__(self, model: Model, correlation: Correlation, targets: Places) -> None:
        points = targets.coordinates
        if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
            raise ModelError("the targets' coordinates must be finite, of shape (targets, 2)")
        if targets.on_globe != model.sites.on_globe:
            raise ModelError("the targets and the sites must both be on the globe, or neither")
        self._correlation, self._design = correlation, Design(model, targets)
        self._distances = correlation.distances_to(targets)
        self._nearest = distances(targets, model.sites).argmin(axis=1)

    def covariates(self, step: int, period: Period) -> Floats:
        """G*, (targets, m). A covariate that arrives with the readings is the nearest site's."""
        varying = None if period.varying is None else period.varying[self._nearest]
        return self._design.matrix(step, period.day, varying)

    def weights(self, shape: Shape) -> tuple[Floats, Floats]:
        """The kriging weights (targets, n), and the share of the variance that they leave."""
        cross = self._correlation.cross(self._distances, shape)
        factor = linalg.cho_factor(self._correlation.matrix(shape), check_finite=False)
        weights = linalg.cho_solve(factor, cross.T, check_finite=False).T
        return weights, np.maximum(1 - np.einsum("tn,tn->t", weights, cross), 0)

    def predict(
        self, shape: Shape, covariates: Floats, mean: Floats, covariance: Floats, variance: float
    ) -> tuple[Floats, Floats]:
        """The mean and variance of x at the targets.

        `mean` and `covariance` are those of the sites' n anomalies and then beta. `variance` is an
        anomaly's before any data: sigma^2 times `accumulated(alpha, t + 1)`.
        """
        weights, left = self.weights(shape)
        loadings = np.hstack([weights, covariates])
        spread = np.einsum("tk,tk->t", loadings @ covariance, loadings)
        return loadings @ mean, spread + variance * left
