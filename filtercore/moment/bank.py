"""The filters at the design's points, run side by side."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from filtercore.engine import Period
from filtercore.model import Model
from filtercore.model.families import family_of
from filtercore.model.noise import no_noise, scale_mixture
from filtercore.model.prior import Hyperparameters
from filtercore.model.space import Correlation, Shape
from filtercore.model.state_space import StateSpace
from filtercore.moment.noise import first_probabilities
from filtercore.moment.parameters import ParameterSpace
from filtercore.moment.screening import Verdicts
from filtercore.moment.update import Gaussians, Observations, Transition, filtered
from filtercore.numerics.arrays import Floats


class Dynamics(NamedTuple):
    """The model at each of P points."""

    values: dict[str, Floats]
    """Each parameter's, (P,)."""
    shapes: list[Shape]
    """Each distinct one."""
    transition: Transition


def known_terms(period: Period) -> tuple[Floats, Floats]:
    """The period's offset and extra variance, which are 0 where it has none."""
    none = np.zeros(len(period.y))
    offset, extra = (none if part is None else part for part in period[4:6])
    return offset, extra


class Bank:
    """A model's constants, and its filters at any points."""

    def __init__(self, model: Model) -> None:
        self.family, self.space = family_of(model), StateSpace(model)
        self.correlation, self.parameters = Correlation(model), ParameterSpace(model, self.space)
        self.prior, self.robust = model.prior, model.noise == "robust"
        shared = self.space.scopes == "network"
        self._shares = self.space.outlier_shares * np.array([shared, ~shared]) * self.robust
        # The points seldom move, and their matrices can cost more than a step.
        self._remembered = lru_cache(maxsize=1)(self._dynamics)

    def dynamics(self, points: Floats, hyper: Hyperparameters) -> Dynamics:
        """At the points, (P, d). The result is shared, and must not be changed."""
        return self._remembered(points.tobytes(), float(hyper.unit))

    def _dynamics(self, points: bytes, unit: float) -> Dynamics:
        size = len(self.parameters.names)
        values = self.parameters.values(np.frombuffer(points).reshape(-1, size), unit)
        each = [Shape(*row) for row in np.column_stack([values[k] for k in Shape._fields]).tolist()]
        shapes, noise = list(dict.fromkeys(each)), no_noise(len(each))
        if self.robust:
            noise = scale_mixture(self.family.kind, values["noise"], values["tails"], unit)
        transition = Transition(
            *self.space.transition(values),
            np.array([self.correlation.matrix(shape) for shape in shapes]),
            np.array([shapes.index(shape) for shape in each], dtype=np.int64),
            noise,
            self._shares if self._shares.any() else self._shares[:0],
            self.space.shifted,
        )
        return Dynamics(values, shapes, transition)

    def first(self, dynamics: Dynamics, hyper: Hyperparameters, step: int) -> Gaussians:
        """The distributions after `step` periods with no readings."""
        sites, transition = self.space.sites, dynamics.transition
        mean, variances = self.space.prior(dynamics.values, hyper, step)
        lower = np.tri(self.space.size, dtype=bool)
        triangles = np.empty((len(mean), lower.sum()))
        for point, shape in enumerate(transition.shape):
            matrix = np.diag(variances[point])
            matrix[:sites, :sites] = variances[point, 0] * transition.correlations[shape]
            triangles[point] = matrix[lower]
        probabilities = np.tile(first_probabilities(transition.noise), (len(mean), sites, 1))
        return Gaussians(mean, triangles, probabilities)

    def run(
        self,
        before: Gaussians,
        dynamics: Dynamics,
        step: int,
        periods: Sequence[tuple[Period, Verdicts]],
    ) -> tuple[Gaussians, Floats]:
        """As `filtered`, over periods of which the first has the number `step`."""
        rows = [
            (
                *self.family.coefficients(period.y, period.exposure),
                *known_terms(period),
                *verdicts,
                *self.space.loading(step + t, period.day, period.varying),
            )
            for t, (period, verdicts) in enumerate(periods)
        ]
        observations = Observations(*(np.array(part) for part in zip(*rows, strict=True)))
        return filtered(self.family.kind, before, dynamics.transition, observations)
