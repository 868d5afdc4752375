"""The parameters psi: their unbounded coordinates, and their prior."""

import numpy as np
from scipy import special

from filtercore import tuning
from filtercore.model import Model
from filtercore.model.families import TYPICAL_DISPERSION, family_of
from filtercore.model.likelihood import has_unit
from filtercore.model.prior import Hyperparameters
from filtercore.model.space import range_grid
from filtercore.model.state_space import StateSpace
from filtercore.numerics.arrays import Floats

_LARGEST_ALPHA = 1 - 1e-9
_LEAST_DISPERSION = 1e-5  # In units. Readings that tie would otherwise take it to 0.


class ParameterSpace:
    """The parameters that a model learns, in the order of `names`.

    The paper's model keeps the paper's prior. With further components, sigma^2 is only one small
    variance among several, so it scales only those parts of the prior that the model states.
    """

    def __init__(self, model: Model, space: StateSpace) -> None:
        self.candidates = {
            "phi": range_grid(model),
            "nugget": np.unique(np.array(model.nugget, dtype=float)),
            "smoothness": np.unique(np.array(model.smoothness, dtype=float)),
        }
        self._variances = {c.name: (c.least, c.typical, c.most) for c in space.components if c.name}
        family = family_of(model)
        if family.learnt:
            self._variances["dispersion"] = _LEAST_DISPERSION, TYPICAL_DISPERSION, np.inf
        self._logs = not has_unit(family.kind)
        sigma2, *others = self._variances
        noise = ("noise", "tails") if model.noise == "robust" else ()
        learnt = (name for name, values in self.candidates.items() if len(values) > 1)
        self._ratios = {name: x for c in space.components for name, x in c.ratios.items()}
        self.names = (*learnt, "alpha", sigma2, *noise, *others, *self._ratios)
        self._variances["noise"] = 0.0, tuning.NOISE_VARIANCE, np.inf
        self._conjugate_alpha = space.plain or (model.prior.a0, model.prior.s0) != (None, None)
        self._conjugate_sigma2 = space.plain or (model.prior.c0, model.prior.r0) != (None, None)
        self._alpha, self._sigma2 = self.names.index("alpha"), self.names.index("sigma2")
        self.prior_sds = np.where(
            np.isin(self.names, [*self._variances, *self._ratios]), tuning.PRIOR_LOG_SD, 1.0
        )
        """Of the coordinates; rough for those whose prior is not normal."""
        if self._conjugate_sigma2:
            self.prior_sds[self._sigma2] = 1.0
        self._prior_means: Floats = np.zeros(len(self.names))
        if noise and self._logs:
            place = self.names.index("noise")
            self._prior_means[place] = np.log(tuning.LOG_NOISE_VARIANCE / tuning.NOISE_VARIANCE)
            self.prior_sds[place] = tuning.LOG_NOISE_PRIOR_LOG_SD

    def start(self, hyper: Hyperparameters) -> Floats:
        """Coordinates in the middle of the prior."""
        centre = self._prior_means.copy()
        if self._conjugate_sigma2:
            typical = hyper.unit * tuning.ANOMALY_VARIANCE
            centre[self._sigma2] = np.log(hyper.r0 / hyper.c0 / typical)
        return centre

    def value(self, name: str, coordinate: Floats, unit: float) -> Floats:
        """A parameter with candidates is uniform over them and the values in between."""
        if name == "alpha":
            return _LARGEST_ALPHA * np.tanh(coordinate)
        if name in self._variances:
            (least, typical, most), size = self._variances[name], np.exp(coordinate)
            return unit * (least + typical * size / (1 + self._logs * typical * size / most))
        if name in self._ratios:
            return self._ratios[name] * np.exp(coordinate)
        share: Floats = special.ndtr(coordinate)
        if name == "tails":
            return share
        values = self.candidates[name]
        return np.asarray(np.interp(share * (len(values) - 1), np.arange(len(values)), values))

    def values(self, points: Floats, unit: float) -> dict[str, Floats]:
        """Every parameter at each of the points, (P, d)."""
        found = {name: np.full(len(points), each[0]) for name, each in self.candidates.items()}
        for name, column in zip(self.names, points.T, strict=True):
            found[name] = self.value(name, column, unit)
        return found

    def log_prior(self, points: Floats, hyper: Hyperparameters) -> Floats:
        """(P,), as a density of the coordinates."""
        terms = -(((points - self._prior_means) / self.prior_sds) ** 2) / 2
        angle = points[:, self._alpha]
        sigma2 = self.value("sigma2", points[:, self._sigma2], hyper.unit)
        terms[:, self._alpha] = -2 * np.logaddexp(angle, -angle)
        if self._conjugate_alpha:
            square = hyper.alpha_precision * (np.tanh(angle) - hyper.alpha_mean) ** 2
            terms[:, self._alpha] -= (square / sigma2 + np.log(sigma2)) / 2
        if self._conjugate_sigma2:
            terms[:, self._sigma2] = -(hyper.c0 * np.log(sigma2) + hyper.r0 / sigma2) / 2
        return np.asarray(terms.sum(axis=1))
