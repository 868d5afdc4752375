"""The latent variables, and how each site's predictor is made of them."""

from typing import NamedTuple

import numpy as np

from filtercore.model import Model
from filtercore.model.covariates import Design, weekday
from filtercore.numerics.arrays import Floats, Integers

OUTLIER_SHARES = (0.1, 1.5, 1.5, 0.1)
"""Of the anomalies, shock, tide and levels. Only later periods tell whether it lasts, and where.

The shared parts get ample room, or the first reading would still pass for an outlier.
"""


class Predictor(NamedTuple):
    """Each (n, k): a site's x is the sum of the variables in `columns` times `loadings`."""

    columns: Integers
    loadings: Floats


class Layout:
    """In order: the sites' anomalies, beta, the shock, the tide, the sites' levels and weekdays.

    The whole network shares the shock, which is new in each period, and the tide, a random walk.
    A part that the model lacks is an empty slice.
    """

    def __init__(self, model: Model) -> None:
        self.covariates, self.sites = Design(model), len(model.sites)
        has_levels, has_weekdays = "site" in model.covariates, "site:weekday" in model.covariates
        robust = model.noise == "robust"
        sizes = (
            self.sites,
            len(self.covariates.names),
            robust,
            robust,
            self.sites * has_levels,
            7 * self.sites * has_weekdays,
        )
        ends = np.cumsum(sizes).tolist()
        parts = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        self.anomaly, self.beta, self.shock, self.tide, self.level, self.weekly = parts
        self.size: int = ends[-1]
        self.lasting: int = (self.level if has_levels else self.anomaly).start
        """Where the n variables start that take up a lasting change at one site."""

        anomaly, shock, tide, level = OUTLIER_SHARES
        shares = np.repeat([[0, 0, shock, tide, 0, 0], [anomaly, 0, 0, 0, level, 0]], sizes, axis=1)
        self.shares: Floats = shares if robust and shares.any() else np.empty((0, 0))

        shared = np.tile(np.arange(self.beta.start, self.tide.stop), (self.sites, 1))
        self._columns = []
        for day in range(7):
            starts = [self.anomaly.start]
            starts += [self.level.start] * has_levels
            starts += [self.weekly.start + day * self.sites] * has_weekdays
            self._columns.append(np.hstack([shared, np.arange(self.sites)[:, None] + starts]))

    def predictor(self, step: int, day: float, varying: Floats | None) -> Predictor:
        """For the period with this number that starts on this day."""
        columns = self._columns[weekday(day)]
        loadings = np.ones(columns.shape)
        loadings[:, : len(self.covariates.names)] = self.covariates.matrix(step, day, varying)
        return Predictor(columns, loadings)
