"""Lasting effects of each site's own."""

from filtercore import tuning
from filtercore.model.components.base import Block, Component, Loading, Values
from filtercore.model.prior import Hyperparameters
from filtercore.numerics.arrays import Floats


class SiteLevels(Component):
    """A level for each site. Their mean stands in for the intercept, if the model has none."""

    name, typical, scope, term = "levels", tuning.LEVEL_VARIANCE, "site", "site"
    outlier_share, takes_shifts = tuning.OWN_OUTLIER_SHARE, True

    def prior(self, values: Values, hyper: Hyperparameters, step: int) -> tuple[Block, Block]:
        return 0.0 if "intercept" in self.coefficients else hyper.level, values[self.name]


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
