"""The field at unmonitored places, given what is known of it at the sites.

Space and time separate in this model. So a place's anomaly x* - G* beta is the kriged anomaly of
the sites in the same period, plus an autoregression that is independent of all the data.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from filtercore.engine import Period
from filtercore.model import Model, ModelError, Places
from filtercore.model.covariates import Design
from filtercore.model.space import Correlation, Shape, span
from filtercore.numerics.arrays import Floats, Integers

# A target is at a site's place within this share of the shortest range, which allows for rounding.
_SAME_PLACE = 1e-5
_ALL = slice(None)


class OwnPlaces(NamedTuple):
    """Targets that each stand on k sites. Sites that share a place are twins."""

    targets: Integers
    sites: Integers
    """(targets, k)."""


def check_targets(model: Model, targets: Places) -> None:
    """Raises ModelError for places that the model cannot be mapped at."""
    points = targets.coordinates
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise ModelError("the targets' coordinates must be finite, of shape (targets, 2)")
    if targets.on_globe != model.sites.on_globe:
        raise ModelError("the targets and the sites must both be on the globe, or neither")


class Kriging:
    """Predicts a model's field at fixed targets."""

    def __init__(self, model: Model, correlation: Correlation, targets: Places) -> None:
        check_targets(model, targets)
        self._correlation, self._design = correlation, Design(model, targets)
        self.distances = correlation.distances_to(targets)
        self._nearest = self.distances.argmin(axis=1)
        self.drift, self.site_drift = _fixed(model, targets), _fixed(model, model.sites)
        """The covariates that differ by place and not in time: the targets', and the sites'."""
        self.own_places = self._own_places(_SAME_PLACE * span(model.sites)[0])
        # The shapes in use seldom change, and there are at most this many.
        self._factor = lru_cache(maxsize=8)(self._factorise)

    def covariates(self, step: int, period: Period) -> Floats:
        """G*, (targets, m). A covariate that arrives with the readings is the nearest site's."""
        varying = None if period.varying is None else period.varying[self._nearest]
        return self._design.matrix(step, period.day, varying)

    def weights(self, shape: Shape, rows: slice = _ALL) -> tuple[Floats, Floats]:
        """The kriging weights (targets, n), and the share of the variance that they leave."""
        cross, root = self._correlation.cross(self.distances[rows], shape), self._factor(shape)
        whitened = cross @ root.T
        return whitened @ root, np.maximum(1 - np.einsum("tn,tn->t", whitened, whitened), 0)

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

    def _factorise(self, shape: Shape) -> Floats:
        """The inverse of R's Cholesky factor."""
        lower = np.linalg.cholesky(self._correlation.matrix(shape))
        return np.asarray(linalg.solve_triangular(lower, np.eye(len(lower)), lower=True))

    def _own_places(self, reach: float) -> list[OwnPlaces]:
        """A target with other covariates than the site's, such as a height, is another place."""
        targets, sites = np.nonzero(self.distances <= reach)
        alike = np.isclose(self.drift[targets], self.site_drift[sites], rtol=1e-4).all(axis=1)
        targets, sites = targets[alike], sites[alike]
        counts = np.bincount(targets)[targets]
        return [
            OwnPlaces(targets[counts == k][::k], sites[counts == k].reshape(-1, k))
            for k in np.unique(counts)
        ]


def _fixed(model: Model, places: Places) -> Floats:
    design = Design(model, places)
    matrix = design.matrix(0, 0.0, np.zeros((len(places), len(model.varying))))
    fixed = {"distance", *model.sites.columns}.intersection(model.covariates)
    return matrix[:, [name in fixed for name in design.names]]
