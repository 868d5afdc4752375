"""The exponential families: the distribution of a period's sum y, given the field x and exposure.

Nothing here loads Numba, so any part of the product may ask a family for its traits.
"""

import math

from filtercore.model import Model, ModelError, entry
from filtercore.model.families.base import Family
from filtercore.model.families.binomial import Binomial
from filtercore.model.families.gamma import Gamma
from filtercore.model.families.gaussian import Gaussian
from filtercore.model.families.poisson import Poisson
from filtercore.model.families.skewed import Skewed

__all__ = ["FAMILIES", "Binomial", "Family", "Gamma", "Gaussian", "Poisson", "Skewed", "family_of"]

FAMILIES: dict[str, type[Family]] = {
    "poisson": Poisson,
    "binomial": Binomial,
    "gaussian": Gaussian,
    "gamma": Gamma,
    "skewed": Skewed,
}
"""Add at the end: a family's place here is its `kind`, which snapshots store."""

TYPICAL_DISPERSION = 0.01
"""The prior median of one that is learnt, in the units of `filtercore.tuning`."""

for _kind, _family in enumerate(FAMILIES.values()):
    _family.kind = _kind


def family_of(model: Model) -> Family:
    """The model's family. Raises ModelError if one of its settings is wrong or out of place."""
    family = entry(FAMILIES, "model.family", model.family)
    if family is not Skewed and (model.knee != 1 or model.limit):
        key = "limit" if model.limit else "knee"
        raise ModelError(f"model.{key}: only the skewed family has one; remove it")
    if family.dispersion_is is None:
        if model.dispersion is not None:
            raise ModelError(f"model.dispersion: the {model.family} family has none; remove it")
        return family()
    learnt = model.dispersion is None
    dispersion = family.negligible if model.dispersion is None else model.dispersion
    if not 0 < dispersion < math.inf:
        raise ModelError(
            f"model.dispersion: it is {dispersion}; "
            f"set it to one reading's {family.dispersion_is}, or remove it to have it learnt"
        )
    if family is not Skewed:
        return family(dispersion, learnt=learnt)
    if not 0 < model.knee < math.inf:
        raise ModelError(f"model.knee: it is {model.knee}; give a finite amount above 0")
    if not 0 <= model.limit < math.inf:
        raise ModelError(f"model.limit: it is {model.limit}; give a finite amount, 0 or more")
    return Skewed(dispersion, model.knee, model.limit, learnt=learnt)
