"""The parts that the field is a sum of. docs/extending.md says how to add one."""

from filtercore.model.components.anomaly import Anomaly
from filtercore.model.components.base import Component
from filtercore.model.components.common import CommonNoise, CommonWalk
from filtercore.model.components.regression import Regression
from filtercore.model.components.site import DriftingLevels, SiteLevels, SiteWeekdays

COMPONENTS: tuple[type[Component], ...] = (
    Anomaly,
    Regression,
    CommonNoise,
    CommonWalk,
    SiteLevels,
    DriftingLevels,
    SiteWeekdays,
)
"""Saved states keep their variables in this order, so a new one goes last."""

SITE_TERMS = {kind.term: kind for kind in COMPONENTS if kind.term}
"""The names in `model.covariates` that ask for a component, and not for a column of G."""
