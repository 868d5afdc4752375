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

__all__ = ["FAMILIES", "Binomial", "Family", "Gamma", "Gaussian", "Poisson", "family_of"]

FAMILIES: dict[str, type[Family]] = {
    "poisson": Poisson,
    "binomial": Binomial,
    "gaussian": Gaussian,
    "gamma": Gamma,
}
"""Add at the end: a family's place here is its `kind`, which snapshots store."""

for _kind, _family in enumerate(FAMILIES.values()):
    _family.kind = _kind


def family_of(model: Model) -> Family:
    """The model's family. Raises ModelError if its dispersion is missing or out of place."""
    family = entry(FAMILIES, "model.family", model.family)
    if family.dispersion_is is None:
        if model.dispersion is not None:
            raise ModelError(f"model.dispersion: the {model.family} family has none; remove it")
        return family()
    if model.dispersion is None or not 0 < model.dispersion < math.inf:
        raise ModelError(
            f"model.dispersion: the {model.family} family needs it; "
            f"set it to one reading's {family.dispersion_is}"
        )
    return family(model.dispersion)
