"""Lasting effects of each site's own."""

from filtercore import tuning
from filtercore.model import Model
from filtercore.model.components.base import Block, Component, Loading, Values
from filtercore.model.prior import Hyperparameters
from filtercore.numerics.arrays import Floats


class SiteLevels(Component):
    """A level for each site. Their mean stands in for the intercept, if the model has none."""

    name, typical, scope, term = "levels", tuning.LEVEL_VARIANCE, "site", "site"
    outlier_share, takes_shifts = tuning.OWN_OUTLIER_SHARE, True

    @classmethod
    def is_in(cls, model: Model) -> bool:
        return cls.term in model.covariates and cls.correlated == (model.noise == "robust")

    def prior(self, values: Values, hyper: Hyperparameters, step: int) -> tuple[Block, Block]:
        mean = 0.0 if "intercept" in self.coefficients else hyper.level
        return mean, values[self.name] + step * self.variance(values)


class DriftingLevels(SiteLevels):
    """With robust noise the levels are a second, slow field: l_t = l_(t-1) + N(0, drift sigma^2 R).

    The anomalies are then free to be short-lived, while a region's level moves for good.
    """

    correlated, ratios = True, {"drift": tuning.DRIFT_RATIO}

    def variance(self, values: Values) -> Block:
        return values["drift"] * values["sigma2"]


class SiteWeekdays(Component):
    """An effect for each site and day of the week."""

    name, typical, least = "weekly", tuning.WEEKDAY_VARIANCE, tuning.LEAST_WEEKDAY_VARIANCE
    scope, term, needs_weekday = "site", "site:weekday", True

    def size(self) -> int:
        return 7 * len(self.model.sites)

    def prior(self, values: Values, hyper: Hyperparameters, step: int) -> tuple[Block, Block]:
        return 0.0, values[self.name]

    def loading(self, covariates: Floats, weekday: int) -> Loading:
        columns, weights = super().loading(covariates, weekday)
        return Loading(columns + weekday * len(covariates), weights)
