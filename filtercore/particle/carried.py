"""All that the engine carries from one period to the next."""

from typing import NamedTuple

from filtercore.numerics.arrays import Floats
from filtercore.numerics.packing import Flattener
from filtercore.particle.laplace import Observed
from filtercore.particle.population import Population
from filtercore.particle.posterior import Posterior


class Pending(NamedTuple):
    """The latest period, which the settled samples will take in once the next is known."""

    covariates: Floats
    data: Observed


class Carried(NamedTuple):
    """Until there are data, only the step is set."""

    step: int
    """The number of the next period."""
    settled: Population | None = None
    pending: Pending | None = None
    posterior: Posterior | None = None


STORED = Flattener(Carried, {})
"""Snapshots store each field's path. To rename a field, map that path to the new name here."""
