"""The filters at the design's points, run side by side."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from filtercore.engine import Period
from filtercore.model import Model
from filtercore.model.families import family_of
from filtercore.model.noise import no_noise, scale_mixture
from filtercore.model.prior import Hyperparameters
from filtercore.model.space import Correlation, Shape, some
from filtercore.model.state_space import StateSpace
from filtercore.moment.noise import first_probabilities
from filtercore.moment.parameters import ParameterSpace
from filtercore.moment.screening import SHARED, Verdicts
from filtercore.moment.tiles import Tile, Tiling
from filtercore.moment.update import Gaussians, Observations, Transition, filtered
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import on_all_cores

# Fewer readings than this, over all points, are filtered sooner than a thread is woken.
_WORTH_THREADS = 16_000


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


def within(dynamics: Dynamics, tile: Tile) -> Transition:
    """The transition of one tile's variables, with its correlations."""
    whole, variables = dynamics.transition, tile.variables
    return whole._replace(
        decay=whole.decay.take(variables, axis=1),
        variance=whole.variance.take(variables, axis=1),
        fields=variables.searchsorted(whole.fields),
        correlations=np.array([tile.correlation.matrix(shape) for shape in dynamics.shapes]),
        shares=whole.shares.take(variables, axis=1),
        shifted=int(variables.searchsorted(whole.shifted)),
    )


class Bank:
    """A model's constants, and its filters at any points."""

    def __init__(self, model: Model, parameters: ParameterSpace | None = None) -> None:
        self.model, self.family, self.space = model, family_of(model), StateSpace(model)
        self.correlation = Correlation(model)
        self.parameters: ParameterSpace = parameters or ParameterSpace(model, self.space)
        self.prior, self.robust = model.prior, model.noise == "robust"
        self.is_sample = parameters is not None
        shared = self.space.scopes == "network"
        self._shares = self.space.outlier_shares * np.array([shared, ~shared]) * self.robust
        # The points seldom move, and their matrices can cost more than a step.
        self._remembered = lru_cache(maxsize=1)(self._dynamics)

    @cached_property
    def tiling(self) -> Tiling:
        """All the sites, as one tile."""
        return Tiling(self.model, self.space, np.zeros(self.space.sites, dtype=np.int64))

    def of(self, rows: Integers) -> "Bank":
        """That of some of the sites, with the same parameters."""
        return Bank(replace(self.model, sites=some(self.model.sites, rows)), self.parameters)

    def dynamics(self, points: Floats, hyper: Hyperparameters) -> Dynamics:
        """At the points, (P, d). The result is shared, and must not be changed."""
        return self._remembered(points.tobytes(), float(hyper.unit))

    def _dynamics(self, points: bytes, unit: float) -> Dynamics:
        size = len(self.parameters.names)
        values = self.parameters.values(np.frombuffer(points).reshape(-1, size), unit)
        dynamics = self.uncorrelated(values, unit)
        return dynamics._replace(transition=within(dynamics, self.tiling.tiles[0]))

    def uncorrelated(self, values: dict[str, Floats], unit: float) -> Dynamics:
        """At these values, with the correlation matrices left for `within` to make."""
        each = [Shape(*row) for row in np.column_stack([values[k] for k in Shape._fields]).tolist()]
        shapes, noise = list(dict.fromkeys(each)), no_noise(len(each))
        if self.robust:
            noise = scale_mixture(self.family.kind, values["noise"], values["tails"], unit)
        transition = Transition(
            *self.space.transition(values),
            self.space.fields,
            np.empty((0, 0, 0)),
            np.array([shapes.index(shape) for shape in each], dtype=np.int64),
            noise,
            self.family.dispersion / values["dispersion"]
            if self.family.learnt
            else np.ones(len(each)),
            self._shares if self._shares.any() else self._shares[:0],
            int(self.space.shifted),
        )
        return Dynamics(values, shapes, transition)

    def first(
        self, dynamics: Dynamics, hyper: Hyperparameters, step: int, tiling: Tiling | None = None
    ) -> Gaussians:
        """The distributions after `step` periods with no readings."""
        tiling, transition = tiling or self.tiling, dynamics.transition
        mean, variances = self.space.prior(dynamics.values, hyper, step)
        triangles = np.empty((len(mean), tiling.size))
        for tile in tiling.tiles:
            sites, lower = len(tile.sites), np.tri(len(tile.variables), dtype=bool)
            correlations = [tile.correlation.matrix(shape) for shape in dynamics.shapes]
            for point, shape in enumerate(transition.shape):
                matrix = np.diag(variances[point, tile.variables])
                matrix[:sites, :sites] = variances[point, 0] * correlations[shape]
                triangles[point, tile.span] = matrix[lower]
        unheard = first_probabilities(transition.noise)
        return Gaussians(mean, triangles, np.tile(unheard, (len(mean), self.space.sites, 1)))

    def observations(self, step: int, periods: Sequence[tuple[Period, Verdicts]]) -> Observations:
        """Of periods of which the first has the number `step`."""
        rows = [
            (
                *self.family.coefficients(period.y, period.exposure, period.below),
                *known_terms(period),
                *verdicts,
                *self.space.loading(step + t, period.day, period.varying),
            )
            for t, (period, verdicts) in enumerate(periods)
        ]
        parts = [np.array(part) for part in zip(*rows, strict=True)]
        return Observations._make([*parts, np.empty((0, 2)), np.empty(0, dtype=np.int64)])

    def run(
        self,
        before: Gaussians,
        dynamics: Dynamics,
        step: int,
        periods: Sequence[tuple[Period, Verdicts]],
    ) -> tuple[Gaussians, Floats]:
        """The distributions after the periods, and each reading's log Z, (P, T, n)."""
        data = self.observations(step, periods)
        after, evidence = self._filtered(before, dynamics.transition, data)
        if self.family.learnt:
            evidence += self._heights(dynamics.values["dispersion"], periods)
        return after, evidence

    def _heights(self, dispersions: Floats, periods: Sequence[tuple[Period, Verdicts]]) -> Floats:
        """What log Z leaves out: each likelihood's log at its peak. Equation 4 of models.md."""
        y, exposure = np.array([period[:2] for period, _ in periods]).swapaxes(0, 1)
        counted = (exposure > 0) & [verdicts.treatment == SHARED for _, verdicts in periods]
        for row, (period, _) in zip(counted, periods, strict=True):
            row &= True if period.below is None else ~period.below
        distinct, which = np.unique(dispersions, return_inverse=True)
        heights, y, exposure = np.zeros((len(distinct), *y.shape)), y[counted], exposure[counted]
        peaks = self.family.crude(y, exposure)[0]
        for own, value in zip(heights, distinct, strict=True):
            own[counted] = self.family.at({"dispersion": value}).log_density(y, exposure, peaks)
        return heights[which]

    def _filtered(
        self, before: Gaussians, whole: Transition, data: Observations
    ) -> tuple[Gaussians, Floats]:
        if (points := len(whole.shape)) == 1 or points * data.linear.size < _WORTH_THREADS:
            return filtered(self.family.kind, before, whole, data)[:2]

        def at(point: int) -> tuple[Floats, ...]:
            own, start = slice(point, point + 1), min(point, len(before.mean) - 1)
            first = Gaussians(*(part[start : start + 1] for part in before))
            after, evidence, _ = filtered(self.family.kind, first, whole.at(own), data)
            return *after, evidence

        *after, evidence = map(np.concatenate, zip(*on_all_cores(at, range(points)), strict=True))
        return Gaussians(*after), evidence
