"""Data drawn from the model (the paper's equations 1 and 2)."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filtercore.engine import Period
from filtercore.model import Model, ModelError
from filtercore.model.covariates import Design
from filtercore.model.families import family_of
from filtercore.model.space import Correlation, Shape
from filtercore.numerics.arrays import Floats


@dataclass(frozen=True)
class Truth:
    """The parameters to draw with. A coefficient that `beta` leaves out is 0."""

    alpha: float
    sigma2: float
    phi: float
    beta: Mapping[str, float]
    nugget: float | None = None
    """None takes the model's first, as does `smoothness`."""
    smoothness: float | None = None


class Draw(NamedTuple):
    """One period at the n sites."""

    state: Floats
    rate: Floats
    y: Floats
    """0 where the exposure is 0."""


def simulate(
    model: Model, truth: Truth, periods: Iterable[Period], rng: Generator
) -> Iterator[Draw]:
    """A draw for each period's exposure, day and covariates. Its `y` is not read."""
    family, design = family_of(model), Design(model)
    if unknown := set(truth.beta) - set(design.names):
        raise ModelError(
            f"there is no coefficient {min(unknown)!r}; the model has {', '.join(design.names)}"
        )
    if not (abs(truth.alpha) < 1 and 0 <= truth.sigma2 < np.inf and 0 <= truth.phi < np.inf):
        raise ModelError("keep alpha between -1 and 1, and sigma2 and phi at 0 or more")
    beta = np.array([truth.beta.get(name, 0.0) for name in design.names])
    shape = Shape(
        truth.phi,
        model.nugget[0] if truth.nugget is None else truth.nugget,
        truth.smoothness or model.smoothness[0],
    )
    root = np.sqrt(truth.sigma2) * np.linalg.cholesky(Correlation(model).matrix(shape))
    anomaly = np.zeros(len(model.sites))
    for step, period in enumerate(periods):
        anomaly = truth.alpha * anomaly + root @ rng.standard_normal(len(anomaly))
        state = design.matrix(step, period.day, period.varying) @ beta + anomaly
        exposure = np.asarray(period.exposure, dtype=float)
        yield Draw(state, family.rate(state), family.draw(state, exposure, rng))
