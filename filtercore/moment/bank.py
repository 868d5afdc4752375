"""The filters at a design's points, run side by side."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from filtercore.engine import Period
from filtercore.model import Model
from filtercore.model.families import family_of
from filtercore.model.space import Correlation, Shape
from filtercore.moment.layout import Layout
from filtercore.moment.noise import no_noise, scale_mixture
from filtercore.moment.parameters import Hyperparameters, ParameterSpace
from filtercore.moment.screening import Verdicts
from filtercore.moment.update import Gaussians, Observations, Transition, filtered
from filtercore.numerics.arrays import Floats
from filtercore.predict.kriging import accumulated


class Dynamics(NamedTuple):
    """The model at each of P points."""

    values: dict[str, Floats]
    """Each parameter's, (P,)."""
    shapes: list[Shape]
    """Each distinct one."""
    transition: Transition


class Bank:
    """A model's constants, and its filters at any points."""

    def __init__(self, model: Model) -> None:
        self.family, self.layout = family_of(model), Layout(model)
        self.correlation, self.parameters = Correlation(model), ParameterSpace(model)
        self.robust = model.noise == "robust"
        # The points seldom move, and their matrices can cost more than a step.
        self._remembered = lru_cache(maxsize=1)(self._dynamics)

    def dynamics(self, points: Floats, hyper: Hyperparameters) -> Dynamics:
        """At the points, (P, d). The result is shared, and must not be changed."""
        return self._remembered(points.tobytes(), float(hyper.unit))

    def _dynamics(self, points: bytes, unit: float) -> Dynamics:
        layout, size = self.layout, len(self.parameters.names)
        values = self.parameters.values(np.frombuffer(points).reshape(-1, size), unit)
        each = [Shape(*row) for row in np.column_stack([values[k] for k in Shape._fields]).tolist()]
        shapes, count = list(dict.fromkeys(each)), len(each)
        decay, renewal = np.ones((count, layout.size)), np.zeros((count, layout.size))
        decay[:, layout.anomaly], decay[:, layout.shock] = values["alpha"][:, None], 0
        renewal[:, layout.shock] = values["shock"][:, None]
        renewal[:, layout.tide] = values["tide"][:, None]
        noise = no_noise(count)
        if self.robust:
            noise = scale_mixture(self.family.kind, values["noise"], values["tails"], unit)
        transition = Transition(
            decay,
            renewal,
            values["sigma2"],
            np.array([self.correlation.matrix(shape) for shape in shapes]),
            np.array([shapes.index(shape) for shape in each], dtype=np.int64),
            noise,
            layout.shares,
        )
        return Dynamics(values, shapes, transition)

    def first(self, dynamics: Dynamics, hyper: Hyperparameters, step: int) -> Gaussians:
        """The gaussians after `step` periods with no readings."""
        layout, (values, _, transition) = self.layout, dynamics
        mean = np.zeros(transition.decay.shape)
        mean[:, layout.beta], mean[:, layout.level] = hyper.beta_mean, self.usual_level(hyper)
        lower = np.tri(layout.size, dtype=bool)
        triangles = np.empty((len(mean), lower.sum()))
        built_up = transition.sigma2 * accumulated(values["alpha"], step)
        for point, shape in enumerate(transition.shape):
            variances = np.zeros(layout.size)
            variances[layout.beta] = self.parameters.beta_variance(
                layout.covariates.names, transition.sigma2[point], hyper
            )
            variances[layout.level] = values["levels"][point]
            variances[layout.weekly] = values["weekly"][point]
            matrix = np.diag(variances)
            matrix[layout.anomaly, layout.anomaly] = (
                built_up[point] * transition.correlations[shape]
            )
            triangles[point] = matrix[lower]
        probabilities = np.tile(
            transition.noise.first_probabilities(), (len(mean), layout.sites, 1)
        )
        return Gaussians(mean, triangles, probabilities)

    def usual_level(self, hyper: Hyperparameters) -> float:
        """The prior mean of a site's level, which stands in for an intercept if there is none."""
        return 0.0 if "intercept" in self.layout.covariates.names else hyper.level

    def run(
        self,
        gaussians: Gaussians,
        dynamics: Dynamics,
        step: int,
        periods: Sequence[tuple[Period, Verdicts]],
    ) -> tuple[Gaussians, Floats]:
        """As `filtered`, over periods of which the first has the number `step`."""
        rows = [
            (
                *self.family.coefficients(period.y, period.exposure),
                *verdicts,
                *self.layout.predictor(step + t, period.day, period.varying),
            )
            for t, (period, verdicts) in enumerate(periods)
        ]
        readings = Observations(*(np.array(part) for part in zip(*rows, strict=True)))
        return filtered(
            self.family.kind, gaussians, dynamics.transition, readings, self.layout.lasting
        )
