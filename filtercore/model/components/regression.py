"""The covariates' coefficients."""

import numpy as np

from filtercore import tuning
from filtercore.model.components.base import Block, Component, Loading, Values
from filtercore.model.prior import Hyperparameters
from filtercore.numerics.arrays import Floats


class Regression(Component):
    """G_t beta."""

    scope = "network"

    def size(self) -> int:
        return len(self.coefficients)

    def prior(self, values: Values, hyper: Hyperparameters, step: int) -> tuple[Block, Block]:
        if self.plain or (self.model.prior.b0, self.model.prior.q0) != (None, None):
            return hyper.beta_mean, values["sigma2"] / hyper.beta_precision
        calendar, others = (
            list(self.coefficients.values()),
            tuning.BETA_SCALE / hyper.beta_precision,
        )
        return hyper.beta_mean, hyper.unit * np.where(calendar, tuning.CALENDAR_VARIANCE, others)

    def loading(self, covariates: Floats, weekday: int) -> Loading:
        return Loading(np.indices(covariates.shape)[1], covariates)
