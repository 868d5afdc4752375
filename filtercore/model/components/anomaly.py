"""The paper's field: an autoregression at each site, with innovations correlated in space."""

import numpy as np

from filtercore import tuning
from filtercore.model.components.base import Block, Component, Values
from filtercore.model.prior import Hyperparameters
from filtercore.numerics.arrays import Floats


def accumulated(alpha: Floats | float, periods: int) -> Floats:
    """1 + alpha^2 + alpha^4 + ...: the variance that so many unit innovations build up."""
    log_square = np.log(np.clip(np.square(alpha), 1e-300, 1 - 1e-16))
    return np.asarray(np.expm1(periods * log_square) / np.expm1(log_square))


class Anomaly(Component):
    """a_t = alpha a_(t-1) + N(0, sigma^2 R)."""

    name, typical, scope = "sigma2", tuning.ANOMALY_VARIANCE, "field"
    outlier_share, takes_shifts = tuning.OWN_OUTLIER_SHARE, True
    correlated = True

    def transition(self, values: Values) -> Block:
        return values["alpha"]

    def variance(self, values: Values) -> Block:
        return values[self.name]

    def prior(self, values: Values, hyper: Hyperparameters, step: int) -> tuple[Block, Block]:
        return 0.0, values[self.name] * accumulated(values["alpha"], step)
