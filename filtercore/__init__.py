"""Online Bayesian filtering of a field that is measured at fixed sites: arrays in, arrays out.

The names in `__all__` are the public ones. The modules under this package may change.
"""

from filtercore.engine import Diagnostics, Estimate, Field, Forecast, Summary
from filtercore.filter import Filter
from filtercore.model import Model, ModelError, Outputs, Places, Prior, Range
from filtercore.options import Moment, Particle

__all__ = [
    "Diagnostics",
    "Estimate",
    "Field",
    "Filter",
    "Forecast",
    "Model",
    "ModelError",
    "Moment",
    "Outputs",
    "Particle",
    "Places",
    "Prior",
    "Range",
    "Summary",
]
